"""The rigid alignment of two sequences of one visit, between which the patient may have moved."""

import math
from dataclasses import replace

import numpy as np

from napari_stmorph.inputs.scan import Scan
from napari_stmorph.model.affine import scaling
from napari_stmorph.model.filters import slopes, sum_of_squares
from napari_stmorph.model.grid import Grid
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.pose_fit import PoseFit
from napari_stmorph.search.tuning import SEARCH

PIXELS = 100_000  # on the finest level


def align_rigidly(
    leading: Scan, other: Scan, spacing: np.ndarray, placement: np.ndarray
) -> np.ndarray:
    """Improve `placement`, the matrix from an index of `leading` to one of `other`.

    The two may differ in contrast, so their edges are matched. `spacing` is that of `leading`.
    """
    lengths = (np.array(leading.values.shape) - 1) * spacing
    grid = Grid(leading.values.shape, tuple((lengths / lengths.max()).tolist()))
    scans = leading, other
    target, template = (scan.scaled(*scan.span(), clip=True) for scan in scans)
    weights = (None if scan.valid is None else scan.valid.astype(np.float32) for scan in scans)
    to_template = placement @ scaling(1 / np.array(grid.spacing))
    cell = (math.prod(grid.lengths) / PIXELS) ** (1 / grid.ndim)
    fine = Pair(target, template, grid, to_template, *weights).coarsened(cell)
    pose = still = np.eye(grid.ndim + 1)
    for pair in (fine.coarsened(2**halvings * cell) for halvings in (2, 1, 0)):
        edges = _edges(pair.target, pair.grid), _edges(pair.template, pair.template_grid)
        fit = PoseFit(replace(pair, target=edges[0], template=edges[1]), SEARCH)
        pose = fit.best((still, pose)[fit.misfits(still, pose).argmin()], "rigid")
    if fit.motion(pose) < min(grid.spacing) / 2:
        return placement
    return to_template @ pose @ scaling(grid.spacing)


def _edges(image: np.ndarray, grid: Grid) -> np.ndarray:
    return np.sqrt(np.sqrt(sum_of_squares(slopes(image, grid))))
