"""A film that computes only the frames and planes that are asked for, and remembers the latest."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

Window = tuple[slice, ...]
MOST_REMEMBERED_BYTES = 2**28


class LazyFilm:
    """An array of shape `(len(times), *shape)`, as far as napari needs one.

    `render(times, window)` gives those frames, within a window on the axes longer than 1. The
    attribute `window` is the one last asked for, which is the plane on screen.
    """

    def __init__(
        self,
        render: Callable[[np.ndarray, Window], np.ndarray],
        times: np.ndarray,
        shape: tuple[int, ...],
        dtype: npt.DTypeLike,
    ) -> None:
        self._render, self._times = render, times
        self.shape = (len(times), *shape)
        self.dtype = np.dtype(dtype)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.window: Window = tuple(slice(0, length) for length in shape if length > 1)
        self._remembered: dict[tuple[int, str], np.ndarray] = {}

    def __len__(self) -> int:
        return len(self._times)

    def __array__(self, dtype: npt.DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        key = list(key) if isinstance(key, tuple) else [key]
        at = next((place for place, item in enumerate(key) if item is ...), len(key))
        given = len(key) - (at < len(key))
        key[at : at + 1] = [slice(None)] * (self.ndim - given)

        (frames, *spans), within = zip(*map(_bounds, key, self.shape), strict=True)
        window = tuple(span for span, n in zip(spans, self.shape[1:], strict=True) if n > 1)
        if frames.stop - frames.start == 1:
            self.window = window
            block = self.prepare(frames.start).copy()
        else:
            block = self._render(self._times[frames], window)
        block = block.reshape([span.stop - span.start for span in (frames, *spans)])
        return block.astype(self.dtype, copy=False)[within]

    def is_ready(self, frame: int) -> bool:
        return (frame, repr(self.window)) in self._remembered

    def prepare(self, frame: int) -> np.ndarray:
        """One frame within `window`. Another thread may call this ahead of the GUI's need."""
        window = self.window
        key = frame, repr(window)  # slices have no hash before Python 3.12
        if (block := self._remembered.get(key)) is None:
            block = self._render(self._times[frame : frame + 1], window)
            count = max(1, MOST_REMEMBERED_BYTES // block.nbytes)
            latest = list(self._remembered.items())[-count:]
            self._remembered = dict([*latest, (key, block)])  # replaced whole, so it needs no lock
        return block


def _bounds(item: Any, length: int) -> tuple[slice, Any]:
    """The span of an axis that `item` touches, and `item` as an index into that span."""
    picked = np.arange(length)[item]
    if picked.size == 0:
        return slice(0, 1), slice(0, 0)
    span = slice(int(picked.min()), int(picked.max()) + 1)
    return span, slice(None, None, item.step) if isinstance(item, slice) else picked - span.start
