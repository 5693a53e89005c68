"""Move values between grids and points: blur and shrink, raise by splines, read off linearly."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from napari_stmorph.kernels.filters import filter_axis
from napari_stmorph.kernels.particles import interpolate
from napari_stmorph.kernels.threads import map_pieces, split
from napari_stmorph.model.grid import Grid

PIXELS_PER_PIECE = 1 << 15  # smaller pieces stay in cache; larger ones spend less time in Python

Taps = tuple[np.ndarray, np.ndarray]  # for each output along an axis: its sources and their weights


def slabs(shape: Sequence[int]) -> list[slice]:
    """Cut the first axis into pieces for the threads."""
    return split(shape[0], math.prod(shape) // PIXELS_PER_PIECE)


def along_axis(matrix: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """Multiply one axis of `values` by `matrix`."""
    before, size, after = values.shape[:axis], values.shape[axis], values.shape[axis:][1:]
    if after:
        product = matrix @ values.reshape(math.prod(before), size, -1)
    else:
        product = values.reshape(-1, size) @ matrix.T
    return product.reshape(*before, len(matrix), *after)


def along_axes(matrices: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Multiply each of the last axes of `values` by its matrix, those that shrink it first."""
    axes = range(-len(matrices), 0)
    for axis in sorted(axes, key=lambda k: matrices[k].shape[0] / matrices[k].shape[1]):
        values = along_axis(matrices[axis], values, axis)
    return values


@functools.lru_cache(maxsize=64)
def spline_matrix(
    nodes: int, points: int, periodic: bool, dtype: type, order: int = 0
) -> np.ndarray:
    """The cubic spline through `nodes` even nodes on [0, 1], or a derivative, at even `points`."""
    spline = CubicSpline(np.linspace(0, 1, nodes), np.eye(nodes))
    matrix = spline(np.linspace(0, 1, points, endpoint=not periodic), order)
    matrix[np.abs(matrix) < 1e-10] = 0  # the far tails would be slow denormal numbers in products
    return matrix.astype(dtype)


def raising_matrices(coarse: Grid, fine: Grid, dtype: type = np.float32) -> list[np.ndarray]:
    """The matrices that raise a smooth field from a grid with both end nodes to a finer one."""
    sizes = zip(coarse.shape, fine.shape, strict=True)
    return [spline_matrix(nodes, points, fine.periodic, dtype) for nodes, points in sizes]


def filtered(values: np.ndarray, taps: Sequence[Taps]) -> np.ndarray:
    """Apply a banded matrix along each axis."""
    values = np.ascontiguousarray(values)
    for axis, (sources, weights) in enumerate(taps):
        values = _filter(values, axis, sources, weights.astype(values.dtype, copy=False))
    return values


def within(sources: np.ndarray, size: int, periodic: bool) -> np.ndarray:
    """Indices beyond an axis take its edge, or wrap round."""
    return (sources % size if periodic else sources.clip(0, size - 1)).astype(np.uint32)


def _filter(values: np.ndarray, axis: int, sources: np.ndarray, weights: np.ndarray) -> np.ndarray:
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    blocks = values.reshape(math.prod(before), values.shape[axis], -1)
    out = np.empty((len(blocks), len(sources), blocks.shape[2]), values.dtype)

    def run(piece: slice) -> None:
        if axis == 0:
            filter_axis(blocks, sources[piece], weights[piece], out[:, piece])
        else:
            filter_axis(blocks[piece], sources, weights, out[piece])

    map_pieces(run, split(len(blocks if axis else sources), values.size // (2 * PIXELS_PER_PIECE)))
    return out.reshape(*before, len(sources), *after)


def slopes(values: np.ndarray, grid: Grid) -> list[np.ndarray]:
    """What `np.gradient` gives along each axis, on all threads."""
    values, found = np.ascontiguousarray(values), []
    for axis, (size, spacing) in enumerate(zip(grid.shape, grid.spacing, strict=True)):
        sources = (np.arange(size)[:, None] + [-1, 1]).clip(0, size - 1)
        weights = [-1, 1] / (spacing * np.diff(sources))
        found.append(_filter(values, axis, sources.astype(np.uint32), weights.astype(values.dtype)))
    return found


def blurred(values: np.ndarray, grid: Grid, width: float, onto: Grid | None = None) -> np.ndarray:
    """Blur by a Gaussian of deviation `width`, in domain lengths; read it on a coarser grid."""
    return filtered(values, _gaussian_taps(grid, width, onto or grid))


@functools.lru_cache(maxsize=64)
def _gaussian_taps(grid: Grid, width: float, onto: Grid) -> list[Taps]:
    taps = []
    for nodes, spacing, size in zip(onto.nodes, grid.spacing, grid.shape, strict=True):
        centres = nodes[:, None] / spacing
        # Between nodes, a narrower Gaussian would snap to the nearest one.
        deviation = max(width / spacing, 1e-3 if len(nodes) == size else 0.5)
        reach = round(3 * deviation)
        sources = np.rint(centres).astype(int) + np.arange(-reach, reach + 1)
        weights = np.exp(-0.5 * ((sources - centres) / deviation) ** 2)
        weights /= weights.sum(axis=1, keepdims=True)
        taps.append((within(sources, size, grid.periodic), weights))
    return taps


def transformed(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a homogeneous matrix to `(ndim, ...)` points."""
    matrix = matrix.astype(points.dtype)
    moved = matrix[:-1, :-1] @ points.reshape(len(points), -1)
    moved += matrix[:-1, -1:]
    return moved.reshape(points.shape)


def scaling(factors: Sequence[float] | np.ndarray) -> np.ndarray:
    """The homogeneous matrix that scales each axis."""
    return np.diag([*factors, 1.0])


def indices(shape: Sequence[int], rows: slice = slice(None)) -> np.ndarray:
    """The index of each pixel in some rows of an image, `(ndim, rows, ...)`, as float32."""
    first, stop, _ = rows.indices(shape[0])
    points = np.indices((stop - first, *shape[1:]), np.float32)
    points[0] += first
    return points


def by_slabs(
    compute: Callable[[slice], np.ndarray], shape: tuple[int, ...], *channels: int
) -> np.ndarray:
    """Fill a float32 array `(*channels, *shape)` slab by slab, with little memory to spare."""
    out = np.empty((*channels, *shape), np.float32)

    def fill(rows: slice) -> None:
        out[(*[slice(None)] * len(channels), rows)] = compute(rows)

    map_pieces(fill, slabs(shape))
    return out


class Linear:
    """Reads the last `ndim` axes of an array at any points, by linear interpolation."""

    def __init__(self, values: np.ndarray, ndim: int, periodic: bool = False) -> None:
        self._channels = values.shape[:-ndim]
        if periodic:
            values = np.pad(values, [(0, 0)] * len(self._channels) + [(0, 1)] * ndim, mode="wrap")
        self._shape = np.array(values.shape[-ndim:], np.int64)
        self._field = np.require(values, np.float32, ("C", "W")).reshape(-1, self._shape.prod())
        self._periodic = periodic

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the values at `(ndim, ...)` points, given in node indices."""
        flat = np.require(points, np.float32, ("C", "W")).reshape(len(points), -1)
        out = np.empty((len(self._field), flat.shape[1]), np.float32)
        interpolate(self._field, self._shape, self._periodic, flat, out)
        return out.reshape((*self._channels, *points.shape[1:]))
