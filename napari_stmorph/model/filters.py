"""Separable filters: blur, shrink and differentiate an image."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from napari_stmorph.kernels.filters import filter_axis
from napari_stmorph.kernels.threads import map_pieces, split
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.slabs import PIXELS_PER_PIECE, by_slabs

Taps = tuple[np.ndarray, np.ndarray]  # for each output along an axis: its sources and their weights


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


def sum_of_squares(images: Sequence[np.ndarray]) -> np.ndarray:
    def rows_of(rows: slice) -> np.ndarray:
        return functools.reduce(np.add, (np.square(image[rows]) for image in images))

    return by_slabs(rows_of, images[0].shape)


def sharpened(values: np.ndarray, amount: float) -> np.ndarray:
    """Take `amount` of the second difference away along each axis."""
    weights, steps = [-amount, 1 + 2 * amount, -amount], np.arange(-1, 2)
    taps = [
        (within(np.arange(size)[:, None] + steps, size, False), np.tile(weights, (size, 1)))
        for size in values.shape
    ]
    return filtered(values, taps) if amount else values


def resampled(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate linearly onto another number of nodes over the same domain."""
    if values.shape == shape:
        return values
    taps = []
    for old, new in zip(values.shape, shape, strict=True):
        at = np.linspace(0, old - 1, new)[:, None]
        sources = np.floor(at) + np.arange(2)
        taps.append((within(sources, old, False), 1 - np.abs(at - sources)))
    return filtered(values, taps)


def nearest_on(values: np.ndarray, grid: Grid) -> np.ndarray:
    """Give each node of `grid` the value of the nearest one of `values`, over the same domain."""
    for axis in reversed(range(grid.ndim)):
        nearest = np.linspace(0, values.shape[axis] - 1, grid.shape[axis]).round().astype(int)
        values = values.take(nearest, axis)
    return values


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
