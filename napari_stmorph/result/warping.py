"""Carry an image or a label map along a displacement, keeping its type."""

import itertools
import math
import numbers
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.slabs import indices, slabs

SPLINE_MARGIN = 12  # edge values around a cubic spline: its border effect falls 3.7 times a pixel


def carried(
    image: np.ndarray,
    displacement: np.ndarray,
    periodic: bool = False,
    labels: bool = False,
    order: int = 1,
    fill: float | None = None,
) -> np.ndarray:
    """Return `image[x + displacement]`, as `resampled` does."""
    shape = displacement.shape[1:]

    def arrivals(rows: slice) -> np.ndarray:
        return indices(shape, rows) + displacement[:, rows]

    return resampled(image, arrivals, shape, periodic, labels, order, fill)


def resampled(
    image: np.ndarray,
    arrivals: Callable[[slice], np.ndarray],
    shape: tuple[int, ...],
    periodic: bool = False,
    labels: bool = False,
    order: int = 1,
    fill: float | None = None,
) -> np.ndarray:
    """Read `image` at the indices that `arrivals` gives for rows of `shape`.

    Beyond its border lies `fill`: by default its edge values, or a label map's background.
    """
    if isinstance(order, bool) or order not in (0, 1, 3):
        raise ValueError(f"order must be 0 (nearest), 1 (linear) or 3 (cubic), not {order!r}.")
    dtype = image.dtype.newbyteorder("=")
    _check_fill(fill, dtype)
    if labels and fill is None:
        # An outline must not run on beyond the last slice, nor the map gain a label that it lacks.
        fill = image.min() if image.all() else 0
    mode = "grid-wrap" if periodic else "nearest"
    by_vote = labels or dtype.kind == "b" or order == 0
    margin = SPLINE_MARGIN if order == 3 and not by_vote and not periodic else 0
    source = image if by_vote else image.astype(np.result_type(dtype, np.float32))
    if order == 3 and not by_vote:
        if not np.isfinite(source).all():
            raise ValueError(
                "image holds NaN or infinity, which order=3 would spread. Use order=1."
            )
        source = ndimage.spline_filter(np.pad(source, margin, mode="edge"), mode=mode)
    out = np.empty(shape, dtype)

    def fill_rows(rows: slice) -> None:
        points = arrivals(rows)
        if by_vote:
            out[rows] = _voted(source, np.floor(points + 0.5) if order == 0 else points, periodic)
        else:
            values = ndimage.map_coordinates(
                source, points + margin, order=order, mode=mode, prefilter=False
            )
            out[rows] = values if dtype.kind == "f" else _rounded(values, dtype)
        if fill is not None and not periodic:
            for index, size in zip(points, image.shape, strict=True):
                out[rows][np.abs(index - (size - 1) / 2) > size / 2] = fill

    map_pieces(fill_rows, slabs(shape))
    return out


def _check_fill(fill: float | None, dtype: np.dtype) -> None:
    if fill is None:
        return
    if not isinstance(fill, numbers.Real | np.bool_):
        raise TypeError(f"fill must be a number or None, not {fill!r}.")
    if dtype.kind != "f":
        low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        if not (low <= fill <= high and fill == math.floor(fill)):
            raise ValueError(
                f"fill must be a whole number from {low} to {high} for {dtype} values."
            )


def _rounded(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    limits = np.iinfo(dtype)
    highest = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return values.round().clip(limits.min, highest)


def _voted(labels: np.ndarray, points: np.ndarray, periodic: bool) -> np.ndarray:
    """The label with the largest linear weight among the corners of each point's cell."""
    lower = np.floor(points)
    sides = []
    for below, point, size in zip(lower.astype(np.intp), points - lower, labels.shape, strict=True):
        nodes = [node % size if periodic else node.clip(0, size - 1) for node in (below, below + 1)]
        sides.append(list(zip(nodes, (1 - point, point), strict=True)))
    corners = [tuple(zip(*corner, strict=True)) for corner in itertools.product(*sides)]
    candidates = np.array([labels[nodes] for nodes, _ in corners])
    winners = candidates[0]
    mixed = (candidates != winners).any(axis=0)
    weights = np.array([math.prod(share[mixed] for share in shares) for _, shares in corners])
    rivals = candidates[:, mixed]
    votes = [
        np.maximum(((rivals == rival) * weights).sum(axis=0), own)
        for rival, own in zip(rivals, weights, strict=True)
    ]
    winners[mixed] = rivals[np.argmax(votes, axis=0), np.arange(rivals.shape[1])]
    return winners
