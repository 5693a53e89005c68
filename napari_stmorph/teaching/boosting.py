"""Grow the judge's trees. This is the one part of teaching that needs scikit-learn."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse, special

from napari_stmorph.findings.features import RINGS
from napari_stmorph.findings.judge import SUPPORT_TERMS, Judge
from napari_stmorph.findings.places import PLACES
from napari_stmorph.teaching.examples import Examples
from napari_stmorph.teaching.fitting import logistic_fit, save_judge
from napari_stmorph.teaching.lessons import SIMULATED

TREES, DEPTH = 500, 5
FOLDS = 3
# More of these never makes a proposal less likely, which keeps the trees sane on unseen scans.
RISING = (
    *("peak_evidence", "evidence", "total_evidence", "height", "width", "shortest", "nodes"),
    *("over_noise", "over_clutter", "over_edges", "over_texture", "counts", "compactness"),
    *(f"{ring}_{what}" for ring in RINGS for what in ("growth", "least_change", "counts")),
    *PLACES,
)
# And more of these never makes it likelier.
FALLING = (
    *("elongation", "flatness", "far_most_change", "far_change_spread", "far_unrest"),
    *("middle_unrest", "middle_change_spread", "far_strain", "far_texture", "middle_texture"),
)


def boosted(examples: Examples, name: str) -> Judge:
    """Trees on each proposal's own sequence, and then the weight of the other sequences."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    names = tuple(examples.features)
    rows = np.column_stack([examples.features[name] for name in names])
    model = HistGradientBoostingClassifier(
        learning_rate=0.05,
        max_iter=TREES,
        max_depth=DEPTH,
        max_leaf_nodes=None,
        min_samples_leaf=40,
        l2_regularization=5,
        max_features=0.2,
        max_bins=63,
        monotonic_cst=[(name in RISING) - (name in FALLING) for name in names],
        early_stopping=False,
        random_state=0,
    ).fit(rows, examples.real, examples.weights)

    # scikit-learn has no public view of these trees, so the copy is checked against its answers.
    heaps = zip(*(_heap(tree.nodes) for (tree,) in model._predictors), strict=True)
    columns, thresholds, leaves = map(np.stack, heaps)
    judge = Judge(name, names, columns, thresholds, leaves, 0, np.zeros(SUPPORT_TERMS, np.float32))
    log_odds = judge.log_odds(examples.features, examples.support)
    gaps = model.decision_function(rows[::10]) - log_odds[::10]
    bias = float(np.median(gaps))
    if np.quantile(np.abs(gaps - bias), 0.99) > 1e-2:
        raise RuntimeError("This version of scikit-learn stores its trees in another way.")
    terms = sparse.csr_array(examples.support)
    support = logistic_fit(terms, log_odds + bias, examples, np.ones(SUPPORT_TERMS))
    return replace(judge, bias=bias, support=support.astype(np.float32))


def left_out_lines(examples: Examples, folder: Path) -> list[str]:
    """Write each real patient a judge that has not seen them, and say how true its chances are."""
    patients = [name for name in dict.fromkeys(examples.patients) if name != SIMULATED]
    chances = np.full(len(examples), np.nan)
    for fold in range(FOLDS):
        rows = np.isin(examples.patients, patients[fold::FOLDS])
        judge = boosted(examples[~rows], "left out")
        chances[rows] = special.expit(
            judge.log_odds(examples[rows].features, examples.support[rows])
        )
        for patient in patients[fold::FOLDS]:
            save_judge(judge, folder / f"{patient}.npz")
    lines = ["Proposals in patients that were left out, by their chance:"]
    for low, high in itertools.pairwise([0.02, 0.2, 0.5, 0.8, 0.95, 1]):
        if (rows := (chances > low) & (chances <= high)).any():
            given, real = (
                np.average(each[rows], weights=examples.weights[rows])
                for each in (chances, examples.real)
            )
            lines.append(
                f"  {low:.2f} to {high:.2f}: {rows.sum():5}, given {given:.2f}, real {real:.2f}"
            )
    return lines


def _heap(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A tree's columns, thresholds and leaves. A leaf that is not deepest is repeated below."""
    places = np.zeros(2 ** (DEPTH + 1) - 1, int)
    for place in range(2**DEPTH - 1):
        node = nodes[places[place]]
        below = (places[place],) * 2 if node["is_leaf"] else (node["left"], node["right"])
        places[2 * place + 1 : 2 * place + 3] = below
    inner, last = nodes[places[: 2**DEPTH - 1]], nodes[places[2**DEPTH - 1 :]]
    columns = inner["feature_idx"].astype(np.int32)
    return columns, inner["num_threshold"].astype(np.float32), last["value"].astype(np.float32)
