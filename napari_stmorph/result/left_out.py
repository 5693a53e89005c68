"""Say how much of one scan's anatomy the other has no data for."""

from typing import TYPE_CHECKING

import numpy as np

from napari_stmorph.inputs.blanks import RULES
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.inputs.warnings import CodedWarning

if TYPE_CHECKING:
    from napari_stmorph.result.solution import Solution

BEYOND_BORDER = 0.2  # of the tissue: two visits seldom cover quite the same, so less is ordinary
IN_BLANK = 0.03


def coverage_warnings(solution: "Solution") -> list[CodedWarning]:
    if solution.flow.grid.periodic or solution.extends_moving:
        return []
    warnings = []
    for name, other, scan, counterpart, carry in (
        ("fixed", "moving", solution.fixed, solution.moving, solution.to_moving),
        ("moving", "fixed", solution.moving, solution.fixed, solution.to_fixed),
    ):
        points = _tissue(scan)
        if not points.size:
            continue
        beyond, blank = _shares_missing(counterpart, carry(points))
        causes = {
            f"lies beyond the border of {other}": beyond * (beyond > BEYOND_BORDER),
            f"lies where {other} is filled with a constant": blank * (blank > IN_BLANK),
        }
        warnings += [
            CodedWarning(
                "partial_coverage",
                f"About {share:.0%} of the anatomy in {name} {cause}. That part is left out: it "
                "has no change, findings or growth.",
            )
            for cause, share in causes.items()
            if share
        ]
    return warnings


def _tissue(scan: Scan) -> np.ndarray:
    """The indices of an even sample of the pixels that are not background."""
    window, (black, white) = sparse_window(scan.values.shape), scan.span()
    is_tissue = scan.values[window] > black + RULES.tissue * (white - black)
    if scan.valid is not None:
        is_tissue &= scan.valid[window]
    sides = zip(np.nonzero(is_tissue), window, strict=True)
    return np.array([rows.start + rows.step * index for index, rows in sides], np.float32)


def _shares_missing(scan: Scan, points: np.ndarray) -> tuple[float, float]:
    """The shares of the points that lie beyond the scan, and in its blank parts."""
    nearest = np.rint(points).astype(int)
    inside = ((nearest.T >= 0) & (scan.values.shape > nearest.T)).all(axis=1)
    index, blank = tuple(nearest[:, inside]), 0
    if scan.valid is not None:
        # Gaps of NaN have a warning of their own, and took the varied values around them.
        blank = np.unique(scan.values[index][~scan.valid[index]], return_counts=True)[1].max(
            initial=0
        )
    return float(1 - inside.mean()), blank / len(inside)
