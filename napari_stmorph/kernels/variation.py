"""The smoothed total variation of a vector field, and its derivative."""

import numpy as np

from napari_stmorph.kernels.compiler import kernel
from napari_stmorph.kernels.lanes import lane, lanes, load, store, totals


@kernel
def total_variation(
    field: np.ndarray, spacing: np.ndarray, corner: float, weight: np.ndarray, by_field: np.ndarray
) -> float:
    """Return the sum of `weight (sqrt(|grad field|^2 + corner^2) - corner)`; add its derivative.

    `field` is `(planes, lines, nodes, 4)`, and each component counts its own axis's cells.
    `spacing`, `(2, 4)`, holds a cell's length for each lane, and then for each of the three axes.
    Differences look forward, and are zero at the end of an axis.
    """
    real, (planes, lines, nodes, _) = field.dtype.type, field.shape
    lengths, zero, total = load(spacing, 0), lanes(field, 0, 0, 0, 0), 0.0
    squares = lengths * lengths
    per_z, per_y = squares * spacing[1, 0] ** -2, squares * spacing[1, 1] ** -2
    per_x = squares * spacing[1, 2] ** -2
    for z in range(planes):
        for y in range(lines):
            for x in range(nodes):
                here = 4 * ((z * lines + y) * nodes + x)
                next_z = here + 4 * lines * nodes * (z + 1 < planes)
                next_y, next_x = here + 4 * nodes * (y + 1 < lines), here + 4 * (x + 1 < nodes)
                value = load(field, here)
                dz, dy = load(field, next_z) - value, load(field, next_y) - value
                dx = load(field, next_x) - value
                pz, py, px = per_z * dz, per_y * dy, per_x * dx
                slope = lane(totals(pz * dz + py * dy + px * dx, zero, zero, zero), 0)
                size = np.sqrt(slope + real(corner * corner))
                total += weight[z, y, x] * slope / (size + real(corner))
                pull = weight[z, y, x] / size
                store(by_field, next_z, load(by_field, next_z) + pull * pz)
                store(by_field, next_y, load(by_field, next_y) + pull * py)
                store(by_field, next_x, load(by_field, next_x) + pull * px)
                store(by_field, here, load(by_field, here) - pull * (pz + py + px))
    return total
