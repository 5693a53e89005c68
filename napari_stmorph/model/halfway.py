"""The smooth flow and the fine velocity as one flow, which has no preferred end.

Tissue is named by its place x at the middle time. At time t it is at S_t(x + (1 - 2 t) d(x)), where
S_t is the smooth flow from the middle time to t, and d is half the fine velocity's move. Every map
between two times undoes one of these and follows another.

The search may have run on the moving scan's grid, from the fixed scan to the moving one. The same
flow then runs backwards, and is read through the matrix between the two grids.
"""

import functools
from dataclasses import dataclass

import numpy as np

from napari_stmorph.kernels.lanes import WIDTH, interleaved, separated
from napari_stmorph.model.affine import scaling, transformed
from napari_stmorph.model.fields import composed, moves_on_knots, origins, read
from napari_stmorph.model.filters import nearest_on
from napari_stmorph.model.fine import FineVelocity, in_lanes
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.knots import basis_matrix, knot_shape
from napari_stmorph.model.motion import Motion, Window, jacobian_determinant
from napari_stmorph.model.particles import node_list
from napari_stmorph.model.splines import reached


@dataclass(frozen=True, eq=False)
class Reversal:
    """The fixed scan's `grid`, and the homogeneous matrix from its indices to the moving scan's."""

    grid: Grid
    to_moving: np.ndarray


@dataclass(frozen=True, eq=False)
class HalfwayFlow(Motion):
    smooth: Flow
    fine: FineVelocity
    reversal: Reversal | None = None

    def __post_init__(self) -> None:
        mesh = self.fine.mesh
        if self.reversal is not None:
            cells = np.linalg.norm(self._to_knots_from(self.grid)[:-1, :-1], axis=0)
            spacing = float(np.min(np.divide(self.grid.spacing, cells)))
            mesh = self.grid.coarsened(spacing, fewest_cells=3)
        object.__setattr__(self, "mesh", mesh)

    @property
    def grid(self) -> Grid:
        return self.smooth.grid if self.reversal is None else self.reversal.grid

    def raising(self, grid: Grid) -> list[np.ndarray]:
        return [basis_matrix(*sizes) for sizes in zip(self.mesh.shape, grid.shape, strict=True)]

    def between(
        self, start: float, stop: float, window: Window = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """Gamma takes the log of the whole Jacobian to change steadily along each path."""
        ndim, shape = self.mesh.ndim, knot_shape(self.mesh)
        moves, gamma = np.zeros((ndim, *shape), np.float32), np.zeros(shape, np.float32)
        if start == stop:
            return moves, gamma
        _, parts = reached(self.raising(self.grid), window)
        to_knots, linear = self._to_knots_from(self.mesh), np.zeros((WIDTH, WIDTH), np.float32)
        linear[:ndim, :ndim] = to_knots[:-1, :-1].T
        offset = in_lanes(to_knots[:-1, -1] + 1 - to_knots[:-1, :-1].sum(axis=1))
        knots = node_list(shape, np.float32).reshape(*shape, WIDTH)[tuple(parts)]
        points = knots.reshape(-1, WIDTH) @ linear + offset
        middles = origins(self._from_middle(start), points)
        # The residual of the inversion is left out, so that it cannot roughen the Jacobian.
        moved = read(self._from_middle(stop), middles) - read(self._from_middle(start), middles)
        linear[:ndim, :ndim] = np.linalg.inv(to_knots[:-1, :-1].T)
        in_cells = separated((moved @ linear).reshape(knots.shape), ndim)
        growth = np.log(jacobian_determinant(in_cells).clip(1e-3)) + np.float32(1e-9)
        gamma[tuple(parts)] = -abs(stop - start) * np.expm1(-growth) / growth
        for axis, pixels in enumerate(np.divide(self.mesh.spacing, self.grid.spacing)):
            np.multiply(in_cells[axis], np.float32(pixels), out=moves[axis][tuple(parts)])
        return moves, gamma

    def sizes_in(self, region: np.ndarray) -> np.ndarray:
        earlier, later = (jacobian_determinant(separated(end, region.ndim)) for end in self._ends)
        inner = (slice(1, -1),) * region.ndim
        sizes = (earlier / later)[inner][nearest_on(region, self.fine.mesh)]
        return sizes if self.reversal is None else 1 / sizes

    def knots_of(self, nodes: np.ndarray, grid: Grid) -> np.ndarray:
        """The fine knots that name the tissue which ends at `(ndim, n)` nodes of a grid."""
        points = transformed(self._to_knots_from(grid), nodes.astype(np.float32)) + 1
        return separated(origins(self._from_middle(1), interleaved(points)), grid.ndim)

    def _to_knots_from(self, grid: Grid) -> np.ndarray:
        """The matrix from the nodes of a grid over the fixed scan to those of the fine mesh."""
        between = np.eye(grid.ndim + 1) if self.reversal is None else self.reversal.to_moving
        to_mesh = scaling(np.divide(self.smooth.grid.spacing, self.fine.mesh.spacing))
        return to_mesh @ between @ scaling(np.divide(grid.spacing, self.grid.spacing))

    def _from_middle(self, time: float) -> np.ndarray:
        """On the fine knots, the moves from the middle time to this one."""
        time = time if self.reversal is None else 1 - time
        return self._ends[int(time)] if time in (0, 1) else self._traced(time)

    @functools.cached_property
    def _ends(self) -> list[np.ndarray]:
        return [self._traced(time) for time in (0, 1)]

    def _traced(self, time: float) -> np.ndarray:
        mesh = self.fine.mesh
        smooth = moves_on_knots(self.smooth, self.smooth.between(0.5, time)[0], mesh)
        return composed(smooth, self.fine.half * in_lanes((1 - 2 * time) / np.array(mesh.spacing)))
