"""The flow of a solved velocity, as maps between the pixels of any two times."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_stmorph.model.grid import Grid
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.particles import Particles
from napari_stmorph.model.slabs import by_slabs, indices
from napari_stmorph.model.splines import along_axes, raising_matrices
from napari_stmorph.model.velocity import VelocitySpace, smoother_on

INVERSE_TOLERANCE = 2e-3  # pixels
INVERSE_ITERATIONS = 20


@dataclass(frozen=True, eq=False)
class Flow:
    """Particles on `mesh` follow the control's velocity in `steps` steps. Lengths are pixels."""

    space: VelocitySpace
    control: np.ndarray
    mesh: Grid
    steps: int

    @property
    def grid(self) -> Grid:
        return self.space.grid

    @property
    def energy(self) -> float:
        """The energy of the motion, |v|^2 / 2."""
        return float(np.vdot(self.control, self.control)) / 2

    @property
    def strain(self) -> float:
        """The steepest slope of the velocity on the mesh."""
        times = (np.arange(len(self.control)) + 0.5) / len(self.control)
        velocity = smoother_on(self.space, tuple(times), self.mesh)(self.control)
        return max(
            float(np.abs(np.diff(velocity, axis=2 + axis)).max()) / spacing
            for axis, spacing in enumerate(self.mesh.spacing)
        )

    def between(self, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """On the mesh: how far the tissue there at `start` has moved by `stop`, and its gamma."""
        particles = Particles(self.mesh, self.grid.periodic, self.steps, start, stop)
        smoother = smoother_on(self.space, tuple(particles.times), self.mesh)
        paths = particles.trace(smoother(self.control))
        moves = paths.end - indices(self.mesh.shape)
        for axis, move in enumerate(moves):
            move *= self.mesh.spacing[axis] / self.grid.spacing[axis]
        return moves, paths.gamma

    def ends(self, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On the mesh at `time`: the moves to template and target, and gamma_t / gamma_1."""
        to_template, gamma_before = self.between(time, 0)
        to_target, gamma_after = self.between(time, 1)
        return to_template, to_target, gamma_before / (gamma_before + gamma_after)

    def on_pixels(self, field: np.ndarray, window: Sequence[slice] = ()) -> np.ndarray:
        """Raise a field from the mesh to the pixels, or to a window of them."""
        matrices = raising_matrices(self.mesh, self.grid)
        for axis, rows in enumerate(window):
            matrices[axis] = np.ascontiguousarray(matrices[axis][rows])
        return along_axes(matrices, field)

    def displacement(self, start: float, stop: float) -> np.ndarray:
        """On the pixels: how far the tissue there at `start` has moved by `stop`."""
        moves, _ = self.between(start, stop)
        return by_slabs(lambda rows: self.on_pixels(moves, [rows]), self.grid.shape, len(moves))

    @functools.cached_property
    def backward(self) -> np.ndarray:
        """The displacement from the target to the template."""
        return self.displacement(1, 0)

    @functools.cached_property
    def shrinkage(self) -> np.ndarray:
        """det(1 + grad backward), which is zero or less where the map folds."""
        backward, axes = self.backward, range(self.grid.ndim)

        def rows_of(rows: slice) -> np.ndarray:
            first = max(rows.start - 1, 0)
            slab = backward[:, first : rows.stop + 1]
            matrix = [[np.gradient(slab[i], axis=j) + (i == j) for j in axes] for i in axes]
            return _determinant(matrix)[rows.start - first : rows.stop - first]

        return by_slabs(rows_of, self.grid.shape)

    @functools.cached_property
    def _read_backward(self) -> Linear:
        return Linear(self.backward, self.grid.ndim, self.grid.periodic)

    @functools.cached_property
    def _read_forward(self) -> Linear:
        return Linear(self.displacement(0, 1), self.grid.ndim, self.grid.periodic)

    def to_template(self, points: np.ndarray) -> np.ndarray:
        """Carry `(ndim, ...)` points from the target to the template."""
        return points + self._read_backward(points)

    def to_target(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `to_template`: the forward flow, corrected until the two agree."""
        wanted = points.reshape(len(points), -1)
        guess = wanted + self._read_forward(wanted)
        found = guess.copy()
        best, least = guess.copy(), np.full(wanted.shape[1], np.inf)
        open_ = np.arange(wanted.shape[1])
        for _ in range(INVERSE_ITERATIONS):
            reached = self.to_template(found)
            error = np.abs(reached - wanted).max(axis=0)
            better = error < least[open_]
            best[:, open_[better]], least[open_[better]] = found[:, better], error[better]
            still = error > INVERSE_TOLERANCE
            if not still.any():
                break
            open_, wanted, guess, found, reached = (
                array[..., still] for array in (open_, wanted, guess, found, reached)
            )
            found += guess - reached - self._read_forward(reached)
        return best.reshape(points.shape)

    def track(self, points: np.ndarray, time: float) -> np.ndarray:
        """Where the tissue at `(ndim, ...)` points of the target is at `time`."""
        moves, _ = self.between(1, time)
        if self.grid.periodic:
            read = Linear(self.on_pixels(moves), self.grid.ndim, periodic=True)
            return points + read(points)
        # Splines on a finer mesh are as good as on every pixel, and far cheaper in a volume.
        finer = self.grid.coarsened(min(self.mesh.spacing) / 3, fewest_cells=max(self.mesh.shape))
        read = Linear(along_axes(raising_matrices(self.mesh, finer), moves), self.grid.ndim)
        return points + read((points.T * np.divide(self.grid.spacing, finer.spacing)).T)


def _determinant(matrix: list[list[np.ndarray]]) -> np.ndarray:
    """By cofactors, for every pixel at once; many times faster than a LAPACK call for each."""
    if len(matrix) == 1:
        return matrix[0][0]
    terms = (
        (-1) ** j * entry * _determinant([row[:j] + row[j + 1 :] for row in matrix[1:]])
        for j, entry in enumerate(matrix[0])
    )
    return functools.reduce(np.add, terms)
