"""A film that computes only the frames and planes that are asked for."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

Render = Callable[[np.ndarray, tuple[slice, ...]], np.ndarray]


class LazyFilm:
    """An array of shape `(len(times), *shape)`, as far as napari needs one.

    `render(times, window)` gives those frames, within a window on the axes longer than 1.
    """

    def __init__(
        self, render: Render, times: np.ndarray, shape: tuple[int, ...], dtype: npt.DTypeLike
    ) -> None:
        self._render, self._times = render, times
        self.shape = (len(times), *shape)
        self.dtype = np.dtype(dtype)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)

    def __len__(self) -> int:
        return len(self._times)

    def __array__(self, dtype: npt.DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        key = list(key) if isinstance(key, tuple) else [key]
        at = next((place for place, item in enumerate(key) if item is ...), len(key))
        given = len(key) - (at < len(key))
        key[at : at + 1] = [slice(None)] * (self.ndim - given)

        window, within = zip(*map(_bounds, key, self.shape), strict=True)
        wide = zip(window[1:], self.shape[1:], strict=True)
        block = self._render(self._times[window[0]], tuple(span for span, n in wide if n > 1))
        block = block.reshape([span.stop - span.start for span in window])
        return block.astype(self.dtype, copy=False)[within]


def _bounds(item: Any, length: int) -> tuple[slice, Any]:
    """The span of an axis that `item` touches, and `item` as an index into that span."""
    picked = np.arange(length)[item]
    if picked.size == 0:
        return slice(0, 1), slice(0, 0)
    span = slice(int(picked.min()), int(picked.max()) + 1)
    return span, slice(None, None, item.step) if isinstance(item, slice) else picked - span.start
