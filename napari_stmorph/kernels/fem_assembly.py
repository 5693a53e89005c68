"""The element matrices of |b . grad I|^2, from which SciPy assembles the sparse matrix."""

import numpy as np

from napari_stmorph.kernels.compiler import kernel


@kernel
def element_matrices(
    crossed: np.ndarray, weight: np.ndarray, slopes: np.ndarray, matrices: np.ndarray
) -> None:
    """Add to `matrices`, `(cells, corners, corners)`, the terms of the quadrature points.

    `crossed` is `(points, ndim, cells)`: the cells that the flow crosses in one time step.
    `slopes` is `(points, 1 + ndim, corners)`: the derivatives of the basis functions, time first.
    """
    corners = slopes.shape[2]
    along_flow = np.empty(corners)
    for cell in range(len(weight)):
        for point in range(len(slopes)):
            for i in range(corners):
                along_flow[i] = slopes[point, 0, i]
                for axis in range(crossed.shape[1]):
                    along_flow[i] += crossed[point, axis, cell] * slopes[point, 1 + axis, i]
            for i in range(corners):
                for j in range(corners):
                    matrices[cell, i, j] += weight[cell] * along_flow[i] * along_flow[j]
