"""The paper's energy of a finished map, with no robust weights and no shading.

The fine velocity pays the paper's norm at a length scale of its own, as in a sum of kernels.
"""

from collections.abc import Sequence

import numpy as np

from napari_stmorph.appearance.scale import spans
from napari_stmorph.appearance.tuning import EPSILON
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.model.affine import transformed
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.motion import Motion


def change_energy(
    scans: Sequence[tuple[Scan, Scan]],
    motion: Motion,
    prealignment: np.ndarray,
    weight: np.ndarray | None,
    match: bool,
) -> float:
    """|b . grad I|^2 of the best film, summed over the (fixed, moving) sequences.

    It is the integral of (template - target)^2 / gamma, here from an even sample of the pixels.
    """
    grid, total = motion.grid, 0.0
    window = sparse_window(grid.shape)
    nodes = (np.arange(n, dtype=np.float32)[s] for n, s in zip(grid.shape, window, strict=True))
    points = np.array(np.meshgrid(*nodes, indexing="ij"))
    points = transformed(prealignment, points + motion.backward_in(window))
    density = 1 / np.maximum(motion.on_pixels(motion.gamma_on_mesh, window), EPSILON)
    if weight is not None:
        density *= weight[window]
    for index, size in zip(points, scans[0][1].values.shape, strict=True):
        density *= grid.periodic | (np.abs(index - (size - 1) / 2) <= size / 2)
    for fixed, moving in scans:
        (fixed_low, fixed_high), (low, high) = spans(fixed, moving, match)
        template = Linear(moving.values, grid.ndim, grid.periodic)(points)
        target = (fixed.values[window] - fixed_low) / (fixed_high - fixed_low)
        squares = density * ((template - low) / (high - low) - target) ** 2
        if fixed.valid is not None:
            squares *= fixed.valid[window]
        if moving.valid is not None:
            nearest = np.ravel_multi_index(
                tuple(np.rint(points).astype(int)), moving.valid.shape, "clip"
            )
            squares *= moving.valid.take(nearest)
        total += float(squares.mean())
    return total * float(np.prod(grid.lengths))
