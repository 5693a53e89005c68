"""Work through an image in slabs along its first axis, on all threads and in little memory."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from napari_stmorph.kernels.threads import map_pieces, split

PIXELS_PER_PIECE = 1 << 15  # smaller pieces stay in cache; larger ones spend less time in Python


def slabs(shape: Sequence[int]) -> list[slice]:
    """Cut the first axis into pieces for the threads."""
    return split(shape[0], math.prod(shape) // PIXELS_PER_PIECE)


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
