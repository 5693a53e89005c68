"""The inner problem, solved at the middle time, so that neither scan is the one that stays still.

The flow found so far has brought both scans there. A change u of the steady velocity then brings
the tissue at x from x - u / 2 in the earlier one, and takes it to x + u / 2 in the later. That is
exact to first order in u and in the flow's strain, and each level starts from the true flow again.
"""

import numpy as np

from napari_stmorph.kernels.lanes import interleaved, separated
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.knots import fitting_matrix
from napari_stmorph.model.measure import Measure
from napari_stmorph.model.splines import along_axes


class HalfwaySolver:
    """An `InnerSolver`. `measure` takes half a move, in the pixels of `grid`.

    `velocity`, `(1, ndim, *mesh.shape)`, is that under which the scans have met.
    """

    def __init__(self, measure: Measure, velocity: np.ndarray, mesh: Grid, grid: Grid) -> None:
        self.times, self.points = np.array([0.5]), mesh.nodes
        self._measure, self._velocity = measure, velocity
        self._fitting = [fitting_matrix(size, velocity.dtype) for size in mesh.shape]
        self._to_pixels = (-0.5 / np.array(grid.spacing, velocity.dtype)).reshape(
            -1, *[1] * grid.ndim
        )

    def evaluate(self, velocity: np.ndarray) -> tuple[float, np.ndarray]:
        moves = self._to_pixels * (velocity - self._velocity)[0]
        mismatch, by_field = self._measure(interleaved(along_axes(self._fitting, moves)))
        by_moves = along_axes([each.T for each in self._fitting], separated(by_field, len(moves)))
        return mismatch, (self._to_pixels * by_moves)[None]
