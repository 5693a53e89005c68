"""The sparse matrix A with I . A I = |b . grad I|^2, one time step at a time."""

import functools
import itertools
import math

import numpy as np
from scipy import sparse

from napari_stmorph.kernels.fem_assembly import element_matrices
from napari_stmorph.model.fem.space import VARIANCE_SHARE, Elements


def basis(ndim: int) -> tuple[np.ndarray, np.ndarray]:
    """The Q1 basis at the Gauss points of the unit cell.

    Returns its values, `(points, corners)`, and its slopes, `(points, ndim, corners)`.
    """
    value = (1 + np.array([[1, -1], [-1, 1]]) / math.sqrt(3)) / 2
    slope = np.array([[-1.0, 1.0], [-1.0, 1.0]])
    tables = [
        functools.reduce(np.kron, [slope if axis == along else value for axis in range(ndim)])
        for along in range(-1, ndim)
    ]
    return tables[0], np.stack(tables[1:], axis=1)


class Assembler:
    """Builds matrices on the nodes of the grid, in C order and with no node repeated."""

    def __init__(self, elements: Elements, velocity: np.ndarray) -> None:
        """`velocity` is ordered by `elements.by_cell`."""
        self.elements, self._velocity = elements, velocity
        grid = elements.grid
        self.size = math.prod(grid.shape)
        origins = np.indices(grid.cells).reshape(grid.ndim, -1)
        self._cells = np.ravel_multi_index(tuple(origins), elements.shape)
        self.corners = np.stack(
            [
                np.ravel_multi_index(tuple((origins.T + corner).T), grid.shape, mode="wrap")
                for corner in itertools.product((0, 1), repeat=grid.ndim)
            ],
            axis=1,
        ).astype(np.int32)
        self._slopes = basis(grid.ndim + 1)[1]

    def weight(self, step: int) -> np.ndarray:
        """The factor on each cell's mean of (b . grad I)^2, with the unit cell's lengths."""
        return (
            16.0 * self.elements.point_count * self.elements.weight[step, self._cells].astype(float)
        )

    def crossed(self, step: int) -> np.ndarray:
        """The cells that the flow crosses in this step, `(points, ndim, cells)`."""
        velocity = np.take(self._velocity[step], self._cells, axis=-1)
        return velocity * self.elements.to_cells[:, None].astype(float)

    def step_matrices(self, step: int) -> np.ndarray:
        """The element matrices of a step. The first half of the corners are the earlier ones."""
        crossed, weight, slopes = self.crossed(step), self.weight(step), self._slopes
        matrices = np.zeros((len(weight), len(slopes), len(slopes)))
        if self.elements.gauss is None:  # the reduced rule mixes the centre with the Gauss points
            centre = slopes.mean(axis=0, keepdims=True)
            element_matrices(crossed, (1 - VARIANCE_SHARE) * weight, centre, matrices)
            crossed, weight = np.repeat(crossed, len(slopes), axis=0), VARIANCE_SHARE * weight
        element_matrices(crossed, weight / len(slopes), slopes, matrices)
        return matrices

    def plane_matrix(self, matrices: np.ndarray) -> sparse.csc_array:
        """Sum `(cells, corners, corners)` matrices that couple one plane to one plane."""
        rows, columns = np.broadcast_arrays(self.corners[:, :, None], self.corners[:, None, :])
        entries = (matrices.ravel(), (rows.ravel(), columns.ravel()))
        return sparse.csc_array(entries, shape=(self.size, self.size))

    def matrix(self) -> sparse.csr_array:
        """The whole matrix, with the nodes of the first plane first and the ends included."""
        steps, half = self.elements.time_steps, self.corners.shape[1]
        blocks = np.full((steps + 1, steps + 1), None)
        for step in range(steps):
            parts = self.step_matrices(step).reshape(-1, 2, half, 2, half)
            for row, column in itertools.product((0, 1), repeat=2):
                block = self.plane_matrix(parts[:, row, :, column])
                known = blocks[step + row, step + column]
                blocks[step + row, step + column] = block if known is None else known + block
        return sparse.block_array(blocks, format="csr")
