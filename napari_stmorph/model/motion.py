"""What every kind of flow offers: maps between the pixels of any two times. Lengths are pixels."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from napari_stmorph.kernels.jacobian import determinants
from napari_stmorph.kernels.lanes import WIDTH, interleaved, separated
from napari_stmorph.kernels.particles import invert
from napari_stmorph.model.filters import nearest_on
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.slabs import by_slabs
from napari_stmorph.model.splines import along_axes, reached

INVERSE_TOLERANCE = 2e-3  # pixels
INVERSE_ITERATIONS = 30
MOST_TABLE_NODES = 8_000_000  # points in a larger image are carried by a coarser table of the map

Window = Sequence[slice]  # of pixels, along the first few axes


class Motion(ABC):
    """The flow is traced on the nodes or knots of `mesh`, and splines raise it to the pixels."""

    mesh: Grid

    @property
    @abstractmethod
    def grid(self) -> Grid:
        """That of the target's pixels."""

    @abstractmethod
    def between(
        self, start: float, stop: float, window: Window = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """On the mesh: how far the tissue there at `start` has moved by `stop`, and its gamma.

        With a window, they may hold only what `on_pixels` needs for that window.
        """

    @abstractmethod
    def raising(self, grid: Grid) -> list[np.ndarray]:
        """For each axis, the matrix from the mesh to the nodes of `grid`."""

    def ends(self, time: float, window: Window = ()) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On the mesh at `time`: the moves to template and target, and gamma_t / gamma_1."""
        to_template, gamma_before = self.between(time, 0, window)
        to_target, gamma_after = self.between(time, 1, window)
        gamma = gamma_before + gamma_after
        return to_template, to_target, np.divide(gamma_before, gamma, gamma, where=gamma > 0)

    def on_pixels(
        self, field: np.ndarray, window: Window = (), grid: Grid | None = None
    ) -> np.ndarray:
        """Raise a field from the mesh to the pixels, or to a window of them, or to another grid."""
        matrices, parts = reached(self.raising(grid or self.grid), window)
        channels = [slice(None)] * (field.ndim - len(parts))
        return along_axes(matrices, field[tuple(channels + parts)])

    def backward_in(self, window: Window) -> np.ndarray:
        """A window of `backward`, without the rest."""
        return self.on_pixels(self.backward_on_mesh, window)

    @functools.cached_property
    def backward(self) -> np.ndarray:
        """The displacement from the target to the template."""
        return self._raised(self.backward_on_mesh, self.grid)

    def inverse_jacobian_in(self, rows: slice) -> np.ndarray:
        """Some rows of `inverse_jacobian`, without the rest."""
        start, stop, _ = rows.indices(self.grid.shape[0])
        wider = slice(max(start - 1, 0), stop + 1)
        if "backward" in vars(self) or self._table_grid == self.grid:
            return jacobian_determinant(self.backward, rows)
        slab = self.backward_in([wider])
        return jacobian_determinant(slab, slice(start - wider.start, stop - wider.start))

    @functools.cached_property
    def inverse_jacobian(self) -> np.ndarray:
        """det(1 + grad backward), which is zero or less where the map folds."""
        self.inverse_jacobian_in(slice(0, 1))  # traces the flow once, before threads share it
        return by_slabs(self.inverse_jacobian_in, self.grid.shape)

    def inverse_jacobian_on(self, grid: Grid) -> np.ndarray:
        """The same on the nodes of a coarser grid."""
        if grid == self.grid:
            return self.inverse_jacobian
        moves = self._raised(self._in_cells(self.backward_on_mesh, grid), grid)
        return by_slabs(lambda rows: jacobian_determinant(moves, rows), grid.shape)

    def sizes_in(self, region: np.ndarray) -> np.ndarray:
        """Samples of `inverse_jacobian` in a region, given on any grid over the search's domain."""
        grid = self.grid.coarsened(min(self.mesh.spacing), fewest_cells=2)
        return self.inverse_jacobian_on(grid)[nearest_on(region, grid)]

    def to_template(self, points: np.ndarray) -> np.ndarray:
        """Carry `(ndim, ...)` points from the target to the template."""
        return points + self._read_backward(self._in_cells(points, self._table_grid))

    def to_target(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `to_template`: the forward flow, corrected until the two agree."""
        flat = np.require(points, np.float32, ("C", "W")).reshape(len(points), -1)
        moves = interleaved(self._read_forward(self._in_cells(flat, self.mesh)))
        table, cells = self._table_in_lanes, np.zeros(WIDTH, np.float32)
        cells[: len(flat)] = np.divide(self.grid.spacing, self._table_grid.spacing)
        accuracy, ends = (INVERSE_TOLERANCE, INVERSE_ITERATIONS), interleaved(flat)
        invert(table, table.shape[:-1], self.grid.periodic, cells, *accuracy, ends, moves)
        return points + separated(moves, len(flat)).reshape(points.shape)

    def track(self, points: np.ndarray, time: float) -> np.ndarray:
        """Where the tissue at `(ndim, ...)` points of the target is at `time`."""
        # Splines on a finer mesh are as good as on every pixel, and far cheaper in a volume.
        finer = self.grid.coarsened(min(self.mesh.spacing) / 3, fewest_cells=max(self.mesh.shape))
        finer = self.grid if self.grid.periodic else min(finer, self._table_grid, key=_size)
        read = Linear(self._raised(self.between(1, time)[0], finer), finer.ndim, finer.periodic)
        return points + read(self._in_cells(points, finer))

    def _raised(self, moves: np.ndarray, grid: Grid) -> np.ndarray:
        return by_slabs(lambda rows: self.on_pixels(moves, [rows], grid), grid.shape, len(moves))

    def _in_cells(self, points: np.ndarray, grid: Grid) -> np.ndarray:
        if grid == self.grid:
            return points
        return (points.T * np.divide(self.grid.spacing, grid.spacing).astype(points.dtype)).T

    @property
    def backward_on_mesh(self) -> np.ndarray:
        return self._whole_way_back[0]

    @property
    def gamma_on_mesh(self) -> np.ndarray:
        """The time integral of 1 / det J along each path, with J taken from the target back."""
        return self._whole_way_back[1]

    @functools.cached_property
    def _whole_way_back(self) -> tuple[np.ndarray, np.ndarray]:
        return self.between(1, 0)

    @functools.cached_property
    def _table_grid(self) -> Grid:
        grid, spacing = self.grid, min(self.grid.spacing)
        while _size(grid) > MOST_TABLE_NODES and not grid.periodic:
            spacing *= 1.05
            grid = self.grid.coarsened(spacing)
        return grid

    @functools.cached_property
    def _table(self) -> np.ndarray:
        """The backward displacement, which points read by linear interpolation."""
        if self._table_grid == self.grid:
            return self.backward
        return self._raised(self.backward_on_mesh, self._table_grid)

    @functools.cached_property
    def _table_in_lanes(self) -> np.ndarray:
        if self.grid.periodic:
            return interleaved(np.pad(self._table, [(0, 0)] + [(0, 1)] * self.grid.ndim, "wrap"))
        return interleaved(self._table)

    @functools.cached_property
    def _read_backward(self) -> Linear:
        return Linear(self._table, self.grid.ndim, self.grid.periodic)

    @functools.cached_property
    def _read_forward(self) -> Linear:
        ndim, periodic = self.grid.ndim, self.grid.periodic
        moves = self.on_pixels(self.between(0, 1)[0], grid=self.mesh)
        return Linear(moves[(..., *[slice(-1 if periodic else None)] * ndim)], ndim, periodic)


def _size(grid: Grid) -> int:
    return math.prod(grid.shape)


def jacobian_determinant(displacement: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
    """det(1 + grad displacement) in some rows of `(ndim, *shape)`."""
    ndim, shape = len(displacement), displacement.shape[1:]
    start, stop, _ = rows.indices(shape[0])
    padded = (*shape, 1, 1)[:3]
    parts = [np.require(part, np.float32, ("C", "W")).reshape(padded) for part in displacement]
    z, y, x = parts + [np.zeros(padded, np.float32)] * (3 - ndim)
    out = np.empty((stop - start, *padded[1:]), np.float32)
    determinants(z, y, x, start, out)
    return out.reshape(stop - start, *shape[1:])
