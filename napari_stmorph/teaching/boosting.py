"""Grow the judge's trees. This is the one part of teaching that needs scikit-learn."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from napari_stmorph.findings.features import RINGS
from napari_stmorph.findings.judge import SUPPORT_TERMS, Judge
from napari_stmorph.findings.places import PLACES
from napari_stmorph.teaching.examples import Examples
from napari_stmorph.teaching.fitting import logistic_fit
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


def left_out_judges(examples: Examples) -> dict[str, Judge]:
    """For each real patient, a judge that has not seen them."""
    patients = [name for name in dict.fromkeys(examples.patients) if name != SIMULATED]
    judges: dict[str, Judge] = {}
    for group in (patients[fold::FOLDS] for fold in range(FOLDS)):
        others = examples[~np.isin(examples.patients, group)]
        judges |= dict.fromkeys(group, boosted(others, "left out"))
    return judges


def optimism(examples: Examples, judges: dict[str, Judge]) -> float:
    """The shift of the log odds that best fits each patient under the judge that left them out."""
    parts = [examples[examples.patients == patient] for patient in judges]
    pairs = zip(judges.values(), parts, strict=True)
    log_odds = np.concatenate(
        [judge.log_odds(part.features, part.support) for judge, part in pairs]
    )
    ones = sparse.csr_array(np.ones((len(log_odds), 1)))
    return -float(logistic_fit(ones, log_odds, Examples.joined(parts), np.ones(1))[0])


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
