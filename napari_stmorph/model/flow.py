"""The flow of the smooth velocity."""

import functools
from dataclasses import dataclass

import numpy as np

from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.affine import scaling, transformed
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.motion import Motion, Window
from napari_stmorph.model.particles import Particles
from napari_stmorph.model.slabs import indices
from napari_stmorph.model.splines import raising_matrices
from napari_stmorph.model.velocity import Smoother, VelocitySpace, smoother_on


@dataclass(frozen=True, eq=False)
class Flow(Motion):
    """Particles on `mesh` follow the control's velocity in `steps` steps."""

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

    def between(
        self, start: float, stop: float, window: Window = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        if start == stop:
            still = np.zeros((self.grid.ndim, *self.mesh.shape), np.float32)
            return still, still[0]
        particles = Particles(self.mesh, self.grid.periodic, self.steps, start, stop)
        paths = particles.trace(self._velocity(particles.times))
        moves = paths.end - indices(self.mesh.shape)
        for axis, move in enumerate(moves):
            move *= self.mesh.spacing[axis] / self.grid.spacing[axis]
        return moves, paths.gamma

    @functools.cached_property
    def halves(self) -> list[np.ndarray]:
        """Where the tissue at each node at the middle time starts and ends, in domain lengths."""
        nodes = transformed(scaling(self.mesh.spacing), indices(self.mesh.shape))
        to_lengths = scaling(self.grid.spacing)
        return map_pieces(
            lambda t: nodes + transformed(to_lengths, self.between(0.5, t)[0]), (0, 1)
        )

    def raising(self, grid: Grid) -> list[np.ndarray]:
        return raising_matrices(self.mesh, grid)

    def _velocity(self, times: np.ndarray) -> np.ndarray:
        if len(self.control) == 1:
            return np.broadcast_to(self._steady, (len(times), *self._steady.shape))
        return Smoother(self.space, times, self.mesh.nodes)(self.control)

    @functools.cached_property
    def _steady(self) -> np.ndarray:
        return smoother_on(self.space, (0.5,), self.mesh)(self.control)[0]
