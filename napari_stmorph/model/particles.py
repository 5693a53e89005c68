"""Particles that follow a velocity from one time to another, with the Jacobian along their paths.

    dx/dt = u(x, t),    d(log det J)/dt = div u(x, t),    gamma = integral of 1 / det J dt.

All three use the midpoint rule, so they are second order in the step.
"""

from dataclasses import dataclass

import numpy as np

from napari_stmorph.kernels.particles import trace, trace_adjoint
from napari_stmorph.kernels.threads import map_pieces, split
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.slabs import indices
from napari_stmorph.model.splines import along_axis, spline_matrix

# From each of these counts on, particles go in twice as many pieces. Below the first, waking a
# thread costs more than it saves; and each piece sums into its own copy of the velocity.
SPLIT_AT = (6_000, 100_000)


@dataclass(frozen=True)
class Paths:
    """Where each particle ended, in mesh indices, its gamma, and what the adjoint needs."""

    end: np.ndarray
    gamma: np.ndarray
    fields: np.ndarray
    positions: list[np.ndarray]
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
        self._shape = np.array(mesh.shape, np.int64)
        self._nodes = indices(mesh.shape).reshape(mesh.ndim, -1)
        count = self._nodes.shape[1]
        self._pieces = split(count, 2 ** sum(count >= least for least in SPLIT_AT))
        self._to_cells = [self._step / spacing for spacing in mesh.spacing]
        self._derivatives = [
            spline_matrix(size, size, False, dtype, 1) * (self._step / length)
            for size, length in zip(mesh.shape, mesh.lengths, strict=True)
        ]
        # log det J at a midpoint is the sum of the earlier steps, and half of this one.
        self._running_sum: np.ndarray = (np.tri(steps) - np.eye(steps) / 2).astype(dtype)

    def trace(self, velocity: np.ndarray) -> Paths:
        """Follow a velocity that is given at `times` on the nodes of the mesh."""
        steps, ndim = velocity.shape[:2]
        fields: np.ndarray = np.zeros((steps, ndim + 1, *self.mesh.shape), self._dtype)
        for axis in range(ndim):
            np.multiply(velocity[:, axis], self._to_cells[axis], out=fields[:, axis])
            fields[:, ndim] += along_axis(self._derivatives[axis], velocity[:, axis], axis + 1)
        fields = fields.reshape(steps, ndim + 1, -1)
        # The threads run the kernel and nothing else: between NumPy calls they queue for the GIL.
        positions = [self._by_piece(2 * steps + 1, ndim, piece) for piece in self._pieces]
        moves = [self._by_piece(steps, ndim + 1, piece) for piece in self._pieces]
        for path, piece in zip(positions, self._pieces, strict=True):
            path[0] = self._nodes[:, piece]
        map_pieces(
            lambda k: trace(fields, self._shape, self._periodic, positions[k], moves[k]),
            range(len(positions)),
        )
        log_jacobian = self._running_sum @ np.concatenate([move[:, ndim] for move in moves], axis=1)
        # Squared twice, since a fourth power is ten times slower.
        excess = np.square(np.square((log_jacobian / self._swelling_limit).clip(-1e6, 1e6)))
        softening = 1 / np.sqrt(np.sqrt(1 + excess))
        integrand = abs(self._step) * np.exp(-log_jacobian * softening)
        end = np.concatenate([path[-1] for path in positions], axis=1)
        return Paths(
            end.reshape(ndim, *self.mesh.shape),
            integrand.sum(axis=0).reshape(self.mesh.shape),
            fields,
            positions,
            sensitivity=-integrand * softening / (1 + excess),
        )

    def _by_piece(self, rows: int, channels: int, piece: slice) -> np.ndarray:
        return np.empty((rows, channels, piece.stop - piece.start), self._dtype)

    def adjoint(self, paths: Paths, by_end: np.ndarray, by_gamma: np.ndarray) -> np.ndarray:
        """Return the derivative by the velocity, given those by `paths.end` and `paths.gamma`."""
        steps, ndim = len(self.times), self.mesh.ndim
        by_divergence = self._running_sum.T @ (paths.sensitivity * by_gamma.ravel())
        pulls = [by_end.reshape(ndim, -1)[:, piece].copy() for piece in self._pieces]
        by_moves = [self._by_piece(steps, ndim + 1, piece) for piece in self._pieces]
        for by_move, piece in zip(by_moves, self._pieces, strict=True):
            by_move[:, ndim] = by_divergence[:, piece]

        def follow_back(k: int) -> np.ndarray:
            by_fields: np.ndarray = np.zeros(paths.fields.shape, self._dtype)
            grid = self._shape, self._periodic
            trace_adjoint(paths.fields, *grid, paths.positions[k], pulls[k], by_moves[k], by_fields)
            return by_fields

        by_fields, *others = map_pieces(follow_back, range(len(self._pieces)))
        for other in others:
            by_fields += other
        by_fields = by_fields.reshape(steps, ndim + 1, *self.mesh.shape)
        by_velocity: np.ndarray = np.empty((steps, ndim, *self.mesh.shape), self._dtype)
        for axis in range(ndim):
            np.multiply(by_fields[:, axis], self._to_cells[axis], out=by_velocity[:, axis])
            by_velocity[:, axis] += along_axis(
                self._derivatives[axis].T, by_fields[:, ndim], axis + 1
            )
        return by_velocity
