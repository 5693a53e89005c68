"""Q1 elements on a space-time grid, and the energy |b . grad I - f|^2 on them.

A field is `(time_steps + 1, nodes)`: each plane is flat, and on a periodic grid every axis ends
with a copy of its first node. Each node starts a cell, so that the kernels see one long row. The
cells that start at the end of an axis lie outside the domain, and have no weight;
they read the velocity where their neighbours do.
"""

import functools
import itertools
import math

import numpy as np

from napari_stmorph.kernels.fem_operator import sweep
from napari_stmorph.kernels.threads import map_pieces, split
from napari_stmorph.model.grid import Grid

# The reduced rule keeps this share of the variance of b . grad I within a cell. More charges for
# sharp edges that merely move; less lets a checkerboard pattern through the film.
VARIANCE_SHARE = 0.1

# The least weight, against the greatest. It keeps the film defined where change is free.
_WEIGHT_FLOOR = 1e-6

# Work is cut into pieces of about this many quadrature points. Threads do not pay on fewer.
_PIECE_SIZE = 150_000


class Elements:
    """The elements of `grid` times `time_steps`, with a quadrature rule and a nodal weight."""

    def __init__(
        self,
        grid: Grid,
        time_steps: int,
        quadrature: str = "full",
        dtype: np.typing.DTypeLike = np.float64,
        weight: np.ndarray | None = None,
    ) -> None:
        self.grid, self.time_steps, self.dtype = grid, time_steps, np.dtype(dtype)
        self.shape = tuple(cells + 1 for cells in grid.cells)
        self.node_count = math.prod(self.shape)
        self.stride = self.shape[1] if grid.ndim == 2 else 0
        self.to_cells = (1 / (time_steps * np.array(grid.spacing))).astype(dtype)

        self.offsets = np.array([-1, 1]) / math.sqrt(3) if quadrature == "full" else np.zeros(1)
        points = np.array(list(itertools.product(self.offsets, repeat=grid.ndim + 1)), dtype)
        self.point_count = len(points)
        self.moments = self.gauss = None
        if quadrature == "full":  # nothing in a signal depends on the middle coordinate
            self.gauss = np.ascontiguousarray(points[:, [0, 1, -1]])
        else:
            self.moments = np.array([VARIANCE_SHARE / 3, VARIANCE_SHARE / 9], dtype)

        fractions = (1 + self.offsets[:, None]) / 2
        self.times = ((np.arange(time_steps) + fractions) / time_steps).ravel()
        self.points = tuple(
            ((np.minimum(np.arange(cells + 1), cells - 1) + fractions) * spacing).ravel()
            for cells, spacing in zip(grid.cells, grid.spacing, strict=True)
        )
        self.weight = self._cell_weights(weight)
        size = self.weight.size * self.point_count
        self.pieces = split(self.node_count, 2 ** int(math.log2(max(size / _PIECE_SIZE, 1))))

    def in_double_precision(self) -> "Elements":
        precise = Elements(self.grid, self.time_steps, "reduced" if self.gauss is None else "full")
        precise.weight = self.weight.astype(precise.dtype)
        return precise

    def _cell_weights(self, nodal: np.ndarray | None) -> np.ndarray:
        weight = np.zeros((self.time_steps, *self.shape), self.dtype)
        inside = weight[(slice(None), *(slice(-1),) * self.grid.ndim)]
        if nodal is None:
            inside[...] = 1
        else:
            mean = self.unflatten(self.flatten(nodal), repeat=True)
            for axis in range(mean.ndim):
                before = (slice(None),) * axis
                mean = mean[*before, 1:] + mean[*before, :-1]
            mean /= 2**mean.ndim
            np.maximum(mean, _WEIGHT_FLOOR * (mean.max() or _WEIGHT_FLOOR), out=inside)
        # The kernels' z is 4 / time_steps times b . grad I.
        weight *= self.grid.cell_volume * self.time_steps / (16 * self.point_count)
        return weight.reshape(self.time_steps, -1)

    @functools.cached_property
    def line_stiffness(self) -> np.ndarray:
        """How strongly each node is tied to itself a step later: the weight of its cells."""
        stiffness = self.weight.copy()
        stiffness[:, 1:] += self.weight[:, :-1]
        if self.stride:
            stiffness[:, self.stride :] += stiffness[:, : -self.stride]
        self.fold_last(stiffness)
        self.repeat_first(stiffness)
        return stiffness

    def flatten(self, nodal: np.ndarray) -> np.ndarray:
        """Copy `(planes, *grid.shape)` values into a field."""
        field = np.empty((len(nodal), self.node_count), self.dtype)
        self.unflatten(field)[...] = nodal
        self.repeat_first(field)
        return field

    def unflatten(self, field: np.ndarray, repeat: bool = False) -> np.ndarray:
        """View a field as `(planes, *grid.shape)`, or with its repeated nodes too."""
        planes = field.reshape(len(field), *self.shape)
        return planes if repeat else planes[:, *map(slice, self.grid.shape)]

    def _seams(self, field: np.ndarray) -> list[np.ndarray]:
        """A view of the field for each periodic axis, with that axis first."""
        axes = range(1, self.grid.ndim + 1) if self.grid.periodic else ()
        return [self.unflatten(field, repeat=True).swapaxes(0, axis) for axis in axes]

    def repeat_first(self, field: np.ndarray) -> None:
        """Copy the first node of each periodic axis to its last."""
        for seam in self._seams(field):
            seam[-1] = seam[0]

    def fold_last(self, field: np.ndarray) -> None:
        """The transpose of `repeat_first`."""
        for seam in self._seams(field):
            seam[0] += seam[-1]
            seam[-1] = 0

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """Turn `(len(times), parts, *map(len, points))` into `(steps, points, parts, nodes)`."""
        rule = len(self.offsets)
        axes = (size for count in self.shape for size in (rule, count))
        parts = values.reshape(rule, self.time_steps, values.shape[1], *axes)
        ordered = np.ascontiguousarray(parts.transpose(self._order()), self.dtype)
        return ordered.reshape(self.time_steps, self.point_count, -1, self.node_count)

    def by_axis(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `by_cell`."""
        rules = (len(self.offsets),) * (self.grid.ndim + 1)
        parts = values.reshape(self.time_steps, *rules, values.shape[2], *self.shape)
        ordered = parts.transpose(np.argsort(self._order()))
        return ordered.reshape(len(self.times), -1, *map(len, self.points))

    def _order(self) -> tuple[int, ...]:
        return (1, 0, 3, 2, 4) if self.grid.ndim == 1 else (1, 0, 3, 5, 2, 4, 6)

    def energy(
        self,
        image: np.ndarray,
        velocity: np.ndarray,
        *,
        forcing: np.ndarray | None = None,
        by_image: np.ndarray | None = None,
        by_velocity: np.ndarray | None = None,
    ) -> float:
        """Return the energy of a field, for a velocity and a forcing ordered `by_cell`.

        `by_image` receives half its derivative by the field, which without forcing is the matrix
        times the field. `by_velocity` receives its derivative by the velocity, and must be zero
        on entry.
        """
        self.repeat_first(image)
        if forcing is not None:
            forcing = forcing[:, :, 0] * (4 / self.time_steps)
        problem = (image, velocity, self.to_cells, self.weight, forcing, self.moments, self.gauss)
        outputs = (
            np.empty((0, 0), self.dtype) if by_image is None else by_image,
            np.empty((0, 0, 0, 0), self.dtype) if by_velocity is None else by_velocity,
        )
        parts = map_pieces(
            lambda piece: sweep(*problem, self.stride, piece.start, piece.stop, *outputs),
            self.pieces,
        )
        if by_image is not None:
            self.fold_last(by_image)
        return sum(parts)
