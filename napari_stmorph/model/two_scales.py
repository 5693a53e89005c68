"""The smooth flow and a steady fine velocity w as one flow, as results of format 2 hold them.

The tissue that ends at x is at S_t(exp((1 - t) w)(x)) at time t, where S_t is the smooth flow from
time 1 back to t. That is the flow of a sum of two velocities: the smooth one, and w carried along
by it. Every map between two times is a composition of invertible maps. The exponential is
taken by scaling and squaring.
"""

import functools
from dataclasses import dataclass

import numpy as np

from napari_stmorph.kernels.lanes import WIDTH, interleaved
from napari_stmorph.model.fields import composed, moves_on_knots, on_knots, read
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.knots import basis_matrix, knot_shape
from napari_stmorph.model.motion import Motion, Window
from napari_stmorph.model.particles import node_list
from napari_stmorph.model.splines import reached

KEYS = 4  # the fine flow is kept at this many even times, and is linear between them


@dataclass(frozen=True, eq=False)
class TwoScaleFlow(Motion):
    """`velocity` is `(ndim, *knots)`, and each component counts the cells of `mesh`."""

    smooth: Flow
    mesh: Grid
    velocity: np.ndarray
    squarings: int

    @property
    def grid(self) -> Grid:
        return self.smooth.grid

    def raising(self, grid: Grid) -> list[np.ndarray]:
        return [basis_matrix(*sizes) for sizes in zip(self.mesh.shape, grid.shape, strict=True)]

    def between(
        self, start: float, stop: float, window: Window = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """The smooth flow's moves, and what the fine one adds. Gamma is the smooth flow's."""
        smooth, mesh, shape = self.smooth, self.mesh, knot_shape(self.mesh)
        _, parts = reached(self.raising(self.grid), window)
        smooth_moves, smooth_gamma = smooth.between(start, stop)
        moves = moves_on_knots(smooth, smooth_moves, mesh, parts)

        points = node_list(shape, np.float32).reshape(*shape, WIDTH)[tuple(parts)]
        if stop == 1:
            points = points + moves
        elif start != 1:
            points = points + moves_on_knots(smooth, smooth.between(start, 1)[0], mesh, parts)
        points = np.ascontiguousarray(points)
        fine = self._fine_moves(points, start - stop)
        moves += fine
        if stop != 1:
            back = self._smooth_back if stop == 0 else self._smooth_back_to(stop)
            moves += read(back, points + fine) - read(back, points)

        found = np.zeros((mesh.ndim + 1, *shape), np.float32)
        for axis, pixels in enumerate(np.divide(mesh.spacing, self.grid.spacing)):
            np.multiply(moves[..., axis], np.float32(pixels), out=found[axis][tuple(parts)])
        found[-1][tuple(parts)] = on_knots(smooth, smooth_gamma, mesh, parts).clip(0)
        return found[:-1], found[-1]

    def _fine_moves(self, points: np.ndarray, time: float) -> np.ndarray:
        """How far exp(time w) moves points that are given in knot indices."""
        if time == 1:
            return read(self._steps[-1], points)
        keys = self._keys if time >= 0 else self._inverse_keys
        before = min(int(abs(time) * KEYS), KEYS - 1)
        share = np.float32(abs(time) * KEYS - before)
        moves = share * read(keys[before], points)
        return moves + (1 - share) * read(keys[before - 1], points) if before else moves

    def _smooth_back_to(self, time: float) -> np.ndarray:
        return moves_on_knots(self.smooth, self.smooth.between(1, time)[0], self.mesh)

    @functools.cached_property
    def _smooth_back(self) -> np.ndarray:
        return self._smooth_back_to(0)

    @functools.cached_property
    def _steps(self) -> list[np.ndarray]:
        return _last_steps(self.velocity, self.squarings)

    @functools.cached_property
    def _keys(self) -> list[np.ndarray]:
        return _quarters(*self._steps)

    @functools.cached_property
    def _inverse_keys(self) -> list[np.ndarray]:
        return _quarters(*_last_steps(-self.velocity, self.squarings))


def _quarters(quarter: np.ndarray, half: np.ndarray, whole: np.ndarray) -> list[np.ndarray]:
    return [quarter, half, composed(quarter, half), whole]


def _last_steps(velocity: np.ndarray, squarings: int) -> list[np.ndarray]:
    """The moves after a quarter, half and all of the time."""
    steps = [interleaved(velocity / 2**squarings)]
    for _ in range(squarings):
        steps.append(composed(steps[-1], steps[-1]))
    return steps[-3:]
