"""How much detail a scan holds, which an enlarged copy of it holds too."""

import math

import numpy as np

from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.model.grid import Grid
from napari_stmorph.search.tuning import SearchTuning


def resolved_cells(image: np.ndarray, grid: Grid, tuning: SearchTuning) -> float:
    """The number of cells along the longest side on which the image would be as sharp as a scan.

    The power of its second differences over that of its first falls as the square of the cell.
    """
    window, most = sparse_window(image.shape, 2048), 0.0
    for axis, cell in enumerate(grid.spacing):
        steps = np.diff(image[(*window[:axis], slice(None), *window[axis + 1 :])], axis=axis)
        bends = np.diff(steps, axis=axis)
        sharpness = float(np.vdot(bends, bends) / (np.vdot(steps, steps) + 1e-12))
        most = max(most, math.sqrt(sharpness / tuning.usual_sharpness) / cell)
    return max(most, tuning.fewest_resolved_cells)
