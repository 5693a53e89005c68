"""The velocity u = (1 - alpha^2 Laplacian)^-3 v, with the control v in a few smooth modes.

The modes are orthonormal over space and time, so the energy of motion |v|^2 / 2 is half the sum
of the squared coefficients. They do not depend on a mesh, so one control serves every level.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_stmorph.kernels.smoother import smooth, smooth_adjoint
from napari_stmorph.model.grid import Grid


@dataclass(frozen=True)
class VelocitySpace:
    """A control is `(time_modes, ndim, *modes)`. `grid` is the finest mesh."""

    grid: Grid
    boundary: str
    length_scale: float
    modes: tuple[int, ...]
    time_modes: int

    @classmethod
    def up_to(
        cls, wavenumber: float, grid: Grid, boundary: str, length_scale: float, time_modes: int
    ) -> "VelocitySpace":
        """The space of the modes up to `wavenumber` along each axis that the grid can hold."""
        modes = []
        for length, size in zip(grid.lengths, grid.shape, strict=True):
            wanted = 2 * int(wavenumber * length / math.pi / 2) + 1
            modes.append(max(1, min(max(wanted, 3), size - 2 if boundary == "zero" else size)))
        return cls(grid, boundary, length_scale, tuple(modes), time_modes)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.time_modes, self.grid.ndim, *self.modes)

    def wavenumbers(self, axis: int) -> np.ndarray:
        index = np.arange(self.modes[axis])
        half_waves = {"free": index, "zero": index + 1, "periodic": index + index % 2}
        return half_waves[self.boundary] * math.pi / self.grid.lengths[axis]

    def basis(self, axis: int, points: np.ndarray) -> np.ndarray:
        """The modes of one axis at `points`, as `(points, modes)`."""
        wavenumbers = self.wavenumbers(axis)
        index = np.arange(len(wavenumbers))
        is_sine = {"free": False, "zero": True, "periodic": (index % 2 == 0) & (index > 0)}
        waves = np.cos(np.outer(points, wavenumbers) - is_sine[self.boundary] * (math.pi / 2))
        return waves * np.sqrt(np.where(wavenumbers > 0, 2, 1) / self.grid.lengths[axis])

    @functools.cached_property
    def eigenvalues(self) -> np.ndarray:
        """Those of -Laplacian on Q1 elements, so that `gains` equals the paper's three solves."""
        by_axis = []
        for axis, spacing in enumerate(self.grid.spacing):
            cosine = np.cos(self.wavenumbers(axis) * spacing)
            by_axis.append(6 * (1 - cosine) / (2 + cosine) / spacing**2)
        return functools.reduce(np.add.outer, by_axis)

    @functools.cached_property
    def gains(self) -> np.ndarray:
        """What the smoother multiplies each spatial mode by."""
        return (1 + self.length_scale**2 * self.eigenvalues) ** -3

    def modes_up_to(self, wavenumber: float) -> np.ndarray:
        """Mark the entries of a control whose wavenumber is at most this, and the first always."""
        return np.broadcast_to(
            self.eigenvalues - self.eigenvalues.min() <= wavenumber**2, self.shape
        )


@functools.lru_cache(maxsize=16)
def smoother_on(space: VelocitySpace, times: tuple[float, ...], mesh: Grid) -> "Smoother":
    """The smoother to the nodes of a mesh, which successive levels share."""
    return Smoother(space, np.array(times), mesh.nodes)


class Smoother:
    """The linear map from a control to its velocity at some times, on a tensor grid of points."""

    def __init__(
        self,
        space: VelocitySpace,
        times: np.ndarray,
        points: Sequence[np.ndarray],
        dtype: type = np.float32,
    ) -> None:
        order = np.arange(space.time_modes)
        in_time = np.cos(math.pi * np.outer(times, order)) * np.sqrt(np.where(order > 0, 2, 1))
        each_component = in_time[:, None, :, None] * np.eye(space.grid.ndim)[:, None]
        bases = [each_component.reshape(len(times) * space.grid.ndim, -1)]
        bases += [space.basis(axis, coordinates) for axis, coordinates in enumerate(points)]
        self._bases: tuple[np.ndarray, ...] = tuple(
            np.ascontiguousarray(basis, dtype) for basis in bases
        )
        gains = np.broadcast_to(space.gains, space.shape)
        self._gains: np.ndarray = gains.astype(dtype, order="C").ravel()
        self._control_shape = space.shape
        self._velocity_shape = (len(times), space.grid.ndim, *map(len, points))

    def __call__(self, control: np.ndarray) -> np.ndarray:
        flat = control.astype(self._gains.dtype).ravel()
        return smooth(flat, self._gains, self._bases).reshape(self._velocity_shape)

    def adjoint(self, by_velocity: np.ndarray) -> np.ndarray:
        """Turn a derivative by the velocity into the derivative by the control."""
        flat = np.ascontiguousarray(by_velocity, self._gains.dtype).ravel()
        return smooth_adjoint(flat, self._gains, self._bases).reshape(self._control_shape)
