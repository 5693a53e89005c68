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
    window, most = sparse_window(image.shape, tuning.appearance.shading_samples), 0.0
    for axis, cell in enumerate(grid.spacing):
        steps = np.diff(image[(*window[:axis], slice(None), *window[axis + 1 :])], axis=axis)
        steps = steps.astype(float)  # the scan may be in any unit
        bends = np.diff(steps, axis=axis)
        sharpness = float(np.vdot(bends, bends)) / (float(np.vdot(steps, steps)) or 1)
        most = max(most, math.sqrt(sharpness / tuning.usual_sharpness) / cell)
    return most
