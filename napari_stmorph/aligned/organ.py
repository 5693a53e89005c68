"""The main organ: the largest thick piece of tissue that is as bright as the deepest tissue."""

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.body import Levels, enclosed
from napari_stmorph.aligned.lattice import Lattice
from napari_stmorph.model.filters import nearest_on

CELLS = 96  # along the longest side of the lattice
RANGE = 1.4  # the factor by which an organ's brightness may vary
THICKNESS = 2  # cells: the depth of its core


def main_organ(values: np.ndarray, spacing: np.ndarray, levels: Levels) -> np.ndarray:
    """A mask on the scan's grid. It is empty if the scan shows nothing thick."""
    pixels = Lattice.of(values.shape, spacing)
    cell = max(spacing.min(), max(pixels.grid.lengths) / CELLS)
    lattice = pixels.coarsened(cell)
    brightness = levels.brightness(pixels.smooth(values, cell / 2, lattice))
    depth = ndimage.distance_transform_edt(enclosed(brightness, spacing), lattice.spacing)
    level = np.median(brightness[depth >= depth.max() / 2])
    like = (brightness > level / RANGE) & (brightness < level * RANGE)
    core = ndimage.distance_transform_edt(like, lattice.spacing) > THICKNESS * cell
    pieces, count = ndimage.label(core)
    if not count:
        return np.zeros(values.shape, bool)
    core = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    near = ndimage.distance_transform_edt(~core, lattice.spacing) <= (THICKNESS + 1) * cell
    return nearest_on(like & near, pixels.grid)
