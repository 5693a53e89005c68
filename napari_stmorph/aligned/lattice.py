"""Filters on an image of any dimension, with lengths in place of pixel counts."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.boxes import Box, box_around
from napari_stmorph.kernels.quantiles import window_quantiles
from napari_stmorph.kernels.threads import map_pieces, split
from napari_stmorph.model.filters import Taps, blurred, filtered
from napari_stmorph.model.grid import Grid

SAMPLES_ACROSS = {1: 31, 2: 13, 3: 7}  # a running quantile's window, by dimension
FEWEST_SAMPLES = 8


@dataclass(frozen=True)
class Lattice:
    """A grid, and the filters on it. Coarser lattices keep its first and last nodes."""

    grid: Grid

    @classmethod
    def of(cls, shape: tuple[int, ...], spacing: np.ndarray) -> "Lattice":
        return cls(Grid(shape, tuple(((np.array(shape) - 1) * spacing).tolist())))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape

    @functools.cached_property
    def spacing(self) -> np.ndarray:
        return np.array(self.grid.spacing)

    @functools.cached_property
    def in_plane(self) -> np.ndarray:
        """A spacing under which distances stay within a slice, if slices are thick."""
        return np.where(self.spacing > 2 * self.spacing.min(), 1e3, self.spacing)

    def width(self, nodes: np.ndarray) -> float:
        """The side of a cube, or a square, of the size of these nodes."""
        return float((nodes.size * self.grid.cell_volume) ** (1 / self.grid.ndim))

    def coarsened(self, spacing: float) -> "Lattice":
        return Lattice(self.grid.coarsened(spacing))

    def with_cells(self, most: int) -> tuple["Lattice", float]:
        """Coarsened to at most so many cells along its longest side, and the length of a cell."""
        cell = max(self.spacing.min(), max(self.grid.lengths) / most)
        return self.coarsened(cell), cell

    def around(self, nodes: np.ndarray, margin: float) -> tuple[Box, np.ndarray]:
        return box_around(nodes, self.shape, margin / self.spacing)

    def smooth(self, values: np.ndarray, width: float, onto: "Lattice | None" = None) -> np.ndarray:
        """Blur by a Gaussian of deviation `width`, and read that on a coarser lattice."""
        values = values.astype(np.float32, copy=False)
        return blurred(values, self.grid, float(width), (onto or self).grid)

    def read(self, values: np.ndarray) -> np.ndarray:
        """Interpolate an image from any other lattice on the same domain."""
        if values.shape == self.shape:
            return values
        sizes = zip(values.shape, self.shape, strict=True)
        return interpolated(values, [np.linspace(0, old - 1, new) for old, new in sizes])

    def slope(self, values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The most that a value alters under a shift of this length along one of the axes."""
        most = np.zeros_like(values)
        for axis, share in enumerate((shifts / self.spacing).tolist()):
            steps = np.moveaxis(np.abs(np.diff(values, axis=axis)), axis, 0)
            steps *= share
            for side in np.moveaxis(most, axis, 0)[1:], np.moveaxis(most, axis, 0)[:-1]:
                np.maximum(side, steps, out=side)
        return most

    def highest(self, values: np.ndarray, reach: float | np.ndarray) -> np.ndarray:
        """The greatest value within `reach` along every axis. For a mask, that dilates it."""
        for axis, count in enumerate(np.rint(reach / self.spacing).astype(int)):
            for _ in range(count):
                source, values = np.moveaxis(values, axis, 0), values.copy()
                out = np.moveaxis(values, axis, 0)
                np.maximum(out[1:], source[:-1], out=out[1:])
                np.maximum(out[:-1], source[1:], out=out[:-1])
        return values

    def quantile(
        self, values: np.ndarray, where: np.ndarray, radius: float, share: float = 0.5
    ) -> np.ndarray:
        """A running quantile of the values in `where`; far from any, that of the nearest."""
        across = SAMPLES_ACROSS[values.ndim]
        strides = np.rint(2 * radius / across / self.spacing).clip(1, None).astype(int)
        strides = np.minimum(strides, np.maximum(np.array(self.shape) // 3, 1))
        window = tuple(
            slice((n - 1) % s // 2, None, s) for n, s in zip(self.shape, strides, strict=True)
        )
        samples = np.where(where[window], values[window], np.float32(np.nan))
        bounds = [np.array([[0, 1]])] * (3 - values.ndim)
        for size, cell in zip(samples.shape, strides * self.spacing, strict=True):
            reach = max(1, round(radius / cell))
            centres = np.linspace(0, size - 1, math.ceil((size - 1) / max(1, reach / 1.5)) + 1)
            bounds.append(
                (np.rint(centres).astype(int)[:, None] + [-reach, reach + 1]).clip(0, size)
            )
        planes, rows, columns = bounds
        out = np.empty([len(along) for along in bounds], np.float32)
        volume = np.ascontiguousarray(samples, np.float32).reshape(-1, *((1, *samples.shape)[-2:]))

        def fill(some: slice) -> None:
            window_quantiles(volume, planes[some], rows, columns, share, FEWEST_SAMPLES, out[some])

        map_pieces(fill, split(len(out), out.size // 1000))
        found = out.reshape(out.shape[3 - values.ndim :])
        if (empty := np.isnan(found)).all():
            found[...] = np.quantile(values[where] if where.any() else values, share)
        elif empty.any():
            found = found[tuple(ndimage.distance_transform_edt(empty, None, False, True))]
        return self.read(found)


def interpolated(values: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
    """Linear interpolation at every combination of these indices along each axis."""
    taps: list[Taps] = []
    for size, along in zip(values.shape, places, strict=True):
        along = along.clip(0, size - 1)
        below = along.astype(int)
        sources = np.column_stack([below, np.minimum(below + 1, size - 1)]).astype(np.uint32)
        taps.append((sources, np.column_stack([1 - (along - below), along - below])))
    return filtered(values.astype(np.float32, copy=False), taps)
