"""Checks on a finished registration."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from napari_stmorph.aligned.body import is_hounsfield
from napari_stmorph.aligned.pair import AlignedSequence
from napari_stmorph.findings.phases import phase_warnings
from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.model.affine import transformed
from napari_stmorph.result.left_out import coverage_warnings

if TYPE_CHECKING:
    from napari_stmorph.result.solution import Solution

SAMPLES = 1 << 15
ACROSS_CONTRASTS = CodedWarning(
    "different_contrasts",
    "The scans differ in contrast, so their intensities cannot be compared: they are aligned, "
    "but change is zero and there are no findings.",
)


@dataclass(frozen=True)
class Quality:
    """Figures over the pixels that count; in a large image, over an even sample of them.

    Attributes
    ----------
    folded_fraction : float
        The share of all pixels at which the map folds.
    residual_before, residual_after : float
        The root mean square difference of the scans as given and once registered, in the units
        of `fixed`.
    inverse_error : float
        How far a pixel ends from itself, on average, when carried to `moving` and back.
    """

    folded_fraction: float
    residual_before: float
    residual_after: float
    inverse_error: float


def assess(solution: "Solution") -> Quality:
    window = sparse_window(solution.counted.shape, SAMPLES)
    counted = solution.counted[window]
    nodes = [
        np.arange(n, dtype=np.float32)[s]
        for n, s in zip(solution.counted.shape, window, strict=True)
    ]
    points = np.array(np.meshgrid(*nodes, indexing="ij"))[:, counted]
    as_given = solution.reader(solution.moving.values)(transformed(solution.placement, points))
    before = solution.fixed.values[window][counted] - (solution.gain * as_given + solution.offset)
    there = solution.to_moving(points)
    back = _read_from_inverse_field(solution, there)
    count = max(1, len(before))
    return Quality(
        folded_fraction=float(np.mean(solution.inverse_jacobian <= 0)),
        residual_before=float(np.linalg.norm(before.astype(float)) / count**0.5),
        residual_after=float(
            np.linalg.norm(solution.change[window][counted].astype(float)) / count**0.5
        ),
        inverse_error=float(np.linalg.norm(back - points, axis=0).sum() / count),
    )


def _read_from_inverse_field(solution: "Solution", points: np.ndarray) -> np.ndarray:
    """Where linear interpolation of the inverse displacement takes points, without making it."""
    last = np.array(solution.moving.values.shape, np.float32)[:, None] - 1
    within = points if solution.flow.grid.periodic else points.clip(0, last)
    lower, back = np.floor(within), points.copy()
    for corner in itertools.product((0, 1), repeat=len(points)):
        nodes = lower + np.array(corner, np.float32)[:, None]
        back += np.prod(1 - np.abs(within - nodes), axis=0) * (solution.to_fixed(nodes) - nodes)
    return back


def all_warnings(solution: "Solution") -> tuple[CodedWarning, ...]:
    """Those of the registration, and those that its maps give."""
    contrasts = [] if solution.comparable else [ACROSS_CONTRASTS]
    if is_hounsfield(later := solution.fixed.values):
        arrays = later, solution.change, solution.counted, solution.later.spacing
        contrasts += phase_warnings(AlignedSequence("", *arrays))
    return (*solution.warnings, *contrasts, *coverage_warnings(solution), *_fold_warnings(solution))


def _fold_warnings(solution: "Solution") -> list[CodedWarning]:
    if folded := np.count_nonzero(solution.inverse_jacobian <= 0):
        text = (
            f"The map folds at {folded:,} pixels, where its inverse and Jacobian mean nothing. "
            "Raise length_scale or time_steps, or lower change_penalty."
        )
        return [CodedWarning("folds", text)]
    return []
