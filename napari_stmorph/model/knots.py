"""Fields as cubic B-splines, and how the kernels raise them to the pixels.

A mesh of n nodes along an axis has n + 2 knots: one more beyond each end.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from napari_stmorph.kernels.lanes import WIDTH, Precision
from napari_stmorph.kernels.pixels import Axes
from napari_stmorph.kernels.threads import map_pieces, split
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.slabs import PIXELS_PER_PIECE
from napari_stmorph.model.splines import spline_matrix

Answer = TypeVar("Answer")
MOST_SLABS = 8  # each sums into its own copy of the knots at its borders


def knot_shape(mesh: Grid) -> tuple[int, ...]:
    return tuple(nodes + 2 for nodes in mesh.shape)


def as_three(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Any shape as planes, lines and points. A slice has one line in each plane."""
    return {1: (1, 1, *shape), 2: (shape[0], 1, shape[-1]), 3: shape}[len(shape)]


def _taps(nodes: int, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For points given in node indices: the first knot in reach, and the weights of four."""
    first = np.floor(at).clip(0, nodes - 2)
    after = at - first
    before = 1 - after
    inner = [4 - 6 * near**2 + 3 * near**3 for near in (after, before)]
    return first.astype(np.int64), np.column_stack([before**3, *inner, after**3]) / 6


def basis_at(nodes: int, at: np.ndarray) -> np.ndarray:
    """The matrix from the knots of one axis to points given in node indices."""
    first, weights = _taps(nodes, at)
    matrix = np.zeros((len(at), nodes + 2))
    np.put_along_axis(matrix, first[:, None] + np.arange(4), weights, axis=1)
    return matrix


@functools.lru_cache(maxsize=64)
def basis_matrix(nodes: int, points: int, dtype: type = np.float32) -> np.ndarray:
    """The matrix from the knots of one axis to even points, of which the last is its last node."""
    return basis_at(nodes, np.linspace(0, nodes - 1, points)).astype(dtype)


@functools.lru_cache(maxsize=64)
def fitting_matrix(nodes: int, dtype: Precision = np.float32) -> np.ndarray:
    """The matrix from values at the nodes to the knots of the spline through them."""
    # The values fix all but two knots, and the slopes at the ends fix those.
    ends = np.zeros((2, nodes + 2))
    ends[0, :3] = ends[1, -3:] = (-0.5, 0, 0.5)
    slopes = spline_matrix(nodes, 2, False, np.float64, 1) / (nodes - 1)
    conditions = np.vstack([basis_at(nodes, np.arange(nodes)), ends])
    matrix = np.linalg.solve(conditions, np.vstack([np.eye(nodes), slopes]))
    matrix[np.abs(matrix) < 1e-10] = 0  # the far tails would be slow denormal numbers in products
    return matrix.astype(dtype)


@dataclass(frozen=True)
class Slab:
    """Some planes of pixels, the planes of knots that they reach, and the taps from those."""

    pixels: slice
    knots: slice
    first: Axes
    taps: Axes


class Raising:
    """From the knots of `mesh` to the pixels of `grid`, in slabs for the threads."""

    def __init__(self, mesh: Grid, grid: Grid, dtype: Precision) -> None:
        self.shape, self._dtype = (*as_three(knot_shape(mesh)), WIDTH), dtype
        axes = [
            _taps(nodes, np.linspace(0, nodes - 1, size, endpoint=not grid.periodic))
            for nodes, size in zip(mesh.shape, grid.shape, strict=True)
        ]
        for _ in range(3 - grid.ndim):
            axes.insert(-1, (np.zeros(1, np.int64), np.ones((1, 1))))
        first = [indices for indices, _ in axes]
        taps: list[np.ndarray] = [weights.astype(dtype) for _, weights in axes]
        count = min(max(math.prod(grid.shape) // PIXELS_PER_PIECE, 1), MOST_SLABS)
        self.slabs = []
        for rows in split(len(first[0]), 2 ** int(math.log2(count))):
            own = first[0][rows]
            knots = slice(own[0], own[-1] + taps[0].shape[1])
            starts = (own - own[0], first[1], first[2])
            self.slabs.append(Slab(rows, knots, starts, (taps[0][rows], taps[1], taps[2])))

    def summed(
        self, add: Callable[[int, np.ndarray], Answer], fields: int = 1
    ) -> tuple[list[Answer], np.ndarray]:
        """Let `add(index, knots)` add to each slab's knots; return its answers and the sum.

        Several `fields` follow each other along the lines.
        """
        shape = (*self.shape[:2], fields * self.shape[2], WIDTH)

        def run(index: int) -> tuple[Answer, np.ndarray]:
            rows = self.slabs[index].knots
            knots: np.ndarray = np.zeros((rows.stop - rows.start, *shape[1:]), self._dtype)
            return add(index, knots), knots

        answers, parts = zip(*map_pieces(run, range(len(self.slabs))), strict=True)
        if len(parts) == 1 and parts[0].shape == shape:
            return list(answers), parts[0]
        total: np.ndarray = np.zeros(shape, self._dtype)
        for slab, part in zip(self.slabs, parts, strict=True):
            total[slab.knots] += part
        return list(answers), total


raising = functools.lru_cache(maxsize=32)(Raising)  # successive levels share one


def by_planes(image: np.ndarray) -> np.ndarray:
    """An image as the kernels take it."""
    return np.ascontiguousarray(image).reshape(as_three(image.shape))


def spans_of(weight: np.ndarray) -> np.ndarray:
    """For each line of `by_planes`, where the pixels that have weight start and stop."""
    counts = weight != 0
    start, stop = counts.argmax(axis=-1), counts.shape[-1] - counts[..., ::-1].argmax(axis=-1)
    return np.stack([start, stop * counts.any(axis=-1)], axis=-1)
