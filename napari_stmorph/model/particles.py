"""Particles that follow a velocity from one time to another, with the Jacobian along their paths.

    dx/dt = u(x, t),    d(log det J)/dt = div u(x, t),    gamma = integral of 1 / det J dt.

All three use the midpoint rule, so they are second order in the step.
"""

import functools
from dataclasses import dataclass

import numpy as np

from napari_stmorph.kernels.lanes import WIDTH, Precision, interleaved
from napari_stmorph.kernels.particles import advance, advance_adjoint
from napari_stmorph.kernels.threads import map_pieces, split
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.slabs import indices
from napari_stmorph.model.splines import along_axis, spline_matrix

# From each of these counts on, points go in twice as many pieces. Below the first, waking a
# thread costs more than it saves; and each piece sums into its own copy of the field.
SPLIT_AT = (8_000, 200_000)


def pieces_of(count: int) -> list[slice]:
    """Cut a list of points for the threads."""
    return split(count, 2 ** sum(count >= least for least in SPLIT_AT))


@functools.lru_cache(maxsize=8)
def node_list(shape: tuple[int, ...], dtype: Precision) -> np.ndarray:
    """The index of each node, `(nodes, 4)`."""
    return interleaved(indices(shape).astype(dtype)).reshape(-1, WIDTH)


@dataclass(frozen=True)
class Paths:
    """Where each particle ended, in mesh indices, its gamma, and what the adjoint needs.

    `moves` holds how far each has come after each half step, with log det J in the last lane.
    """

    end: np.ndarray
    gamma: np.ndarray
    fields: np.ndarray
    moves: np.ndarray
    sensitivity: np.ndarray


class Particles:
    """One particle on each node of `mesh`, which holds both ends of every axis even if periodic.

    In gamma, log det J levels off smoothly at `swelling_limit`.
    """

    def __init__(
        self,
        mesh: Grid,
        periodic: bool,
        steps: int,
        start: float = 1.0,
        stop: float = 0.0,
        dtype: type = np.float32,
        swelling_limit: float = 20.0,
    ) -> None:
        self.mesh, self._periodic, self._dtype = mesh, periodic, dtype
        self._swelling_limit = swelling_limit
        self._step = (stop - start) / steps
        self.times = start + self._step * (np.arange(steps) + 0.5)
        self._nodes = node_list(mesh.shape, dtype)
        self._pieces = pieces_of(len(self._nodes))
        self._to_cells = [self._step / spacing for spacing in mesh.spacing]
        self._derivatives = [
            spline_matrix(size, size, False, dtype, 1) * (self._step / length)
            for size, length in zip(mesh.shape, mesh.lengths, strict=True)
        ]

    def trace(self, velocity: np.ndarray) -> Paths:
        """Follow a velocity that is given at `times` on the nodes of the mesh."""
        (steps, ndim), shape = velocity.shape[:2], self.mesh.shape
        fields: np.ndarray = np.zeros((steps, *shape, WIDTH), self._dtype)
        for axis in range(ndim):
            np.multiply(velocity[:, axis], self._to_cells[axis], out=fields[..., axis])
            fields[..., -1] += along_axis(self._derivatives[axis], velocity[:, axis], axis + 1)
        fields = fields.reshape(steps, -1, WIDTH)
        moves: np.ndarray = np.empty((2 * steps + 1, *self._nodes.shape), self._dtype)
        moves[0] = 0

        def follow(piece: slice) -> None:
            grid = shape, self._periodic, self._nodes[piece]
            for step, field in enumerate(fields):
                start, middle, stop = moves[2 * step : 2 * step + 3, piece]
                advance(field, *grid, start, start, 0.5, middle)
                advance(field, *grid, middle, start, 1.0, stop)

        map_pieces(follow, self._pieces)
        log_jacobian = (moves[:-1:2, :, -1] + moves[2::2, :, -1]) / 2  # at the midpoints
        # Squared twice, since a fourth power is ten times slower.
        excess = 1 + np.square(np.square((log_jacobian / self._swelling_limit).clip(-1e6, 1e6)))
        softening = 1 / np.sqrt(np.sqrt(excess))
        integrand = abs(self._step) * np.exp(-log_jacobian * softening)
        return Paths(
            (self._nodes + moves[-1]).T[:ndim].reshape(ndim, *shape),
            integrand.sum(axis=0).reshape(shape),
            fields,
            moves,
            sensitivity=integrand * softening / (-2 * excess),
        )

    def adjoint(self, paths: Paths, by_end: np.ndarray, by_gamma: np.ndarray) -> np.ndarray:
        """Return the derivative by the velocity, given those by `paths.end` and `paths.gamma`."""
        steps, ndim, shape = len(self.times), self.mesh.ndim, self.mesh.shape
        by_log_jacobian = paths.sensitivity * by_gamma.ravel()  # at either end of each step
        pulls = interleaved(by_end.reshape(ndim, -1))

        def follow_back(piece: slice) -> np.ndarray:
            by_fields: np.ndarray = np.zeros(paths.fields.shape, self._dtype)
            grid, pull = (shape, self._periodic, self._nodes[piece]), pulls[piece]
            for step in reversed(range(steps)):
                field, (start, middle) = paths.fields[step], paths.moves[2 * step :][:2, piece]
                by_middle: np.ndarray = np.zeros(pull.shape, self._dtype)
                pull[:, -1] += by_log_jacobian[step, piece]
                advance_adjoint(field, *grid, middle, 1.0, pull, by_fields[step], by_middle)
                advance_adjoint(field, *grid, start, 0.5, by_middle, by_fields[step], pull)
                pull += by_middle
                pull[:, -1] += by_log_jacobian[step, piece]
            return by_fields

        by_fields, *others = map_pieces(follow_back, self._pieces)
        for other in others:
            by_fields += other
        by_fields = by_fields.reshape(steps, *shape, WIDTH)
        by_divergence = np.ascontiguousarray(by_fields[..., -1])
        by_velocity: np.ndarray = np.empty((steps, ndim, *shape), self._dtype)
        for axis in range(ndim):
            np.multiply(by_fields[..., axis], self._to_cells[axis], out=by_velocity[:, axis])
            by_velocity[:, axis] += along_axis(self._derivatives[axis].T, by_divergence, axis + 1)
        return by_velocity
