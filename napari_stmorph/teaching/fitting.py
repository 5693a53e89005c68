"""Fit the weights of a judge to examples, and write it."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np
from scipy import optimize, sparse, special

from napari_stmorph.atomic import atomic_file
from napari_stmorph.findings.judge import Judge
from napari_stmorph.teaching.examples import Examples

LEAF_PRIOR = 2  # how far, in log odds, the leaves together may be expected to move
BIAS_PRIOR = 1.5


def logistic_fit(
    terms: sparse.csr_array, offsets: np.ndarray, examples: Examples, priors: np.ndarray
) -> np.ndarray:
    """The likeliest weights of `terms` in the log odds, under normal priors of these widths."""

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds = offsets + terms @ (priors * scaled)
        errors = examples.weights * (special.expit(log_odds) - examples.real)
        total = examples.weights @ surprise(log_odds, examples.real) + scaled @ scaled / 2
        return total, priors * (terms.T @ errors) + scaled

    return priors * optimize.minimize(loss, np.zeros(len(priors)), jac=True, method="L-BFGS-B").x


def surprise(log_odds: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Minus the log of the chance that was given to the truth."""
    return np.logaddexp(0, np.where(real, -log_odds, log_odds))


def adapted(judge: Judge, examples: Examples, name: str) -> Judge:
    """The same trees, with leaves moved as far towards the examples as their number warrants."""
    reached = judge.reached(examples.features).T
    count, trees = reached.shape
    columns = np.column_stack([reached, np.full(count, judge.leaves.size)])  # the last is the bias
    starts = np.arange(count + 1) * (trees + 1)
    terms = sparse.csr_array((np.ones(columns.size), columns.ravel(), starts))
    priors = np.r_[np.full(judge.leaves.size, LEAF_PRIOR / np.sqrt(trees)), BIAS_PRIOR]
    offsets = judge.log_odds(examples.features, examples.support)
    moves = logistic_fit(terms, offsets, examples, priors)
    leaves = judge.leaves + moves[:-1].reshape(judge.leaves.shape).astype(np.float32)
    return replace(
        judge, name=name, leaves=leaves, bias=judge.bias + float(moves[-1]), optimism=0.0
    )


def save_judge(judge: Judge, path: Path) -> None:
    with atomic_file(path) as file:
        np.savez_compressed(
            file, **{each.name: getattr(judge, each.name) for each in fields(judge)}
        )
