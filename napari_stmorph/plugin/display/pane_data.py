"""The pixels behind a pane. Giving napari new data would make it rebuild every slider."""

from typing import Any

import numpy as np
import numpy.typing as npt


class PaneData:
    """An array, as far as napari needs one: `gain * values + offset`, a slice at a time."""

    dtype = np.dtype(np.float32)

    def __init__(self, values: np.ndarray, gain: float = 1.0, offset: float = 0.0) -> None:
        self._values, self._match = values, (gain, offset)
        self.shape, self.ndim, self.size = values.shape, values.ndim, values.size

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: npt.DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        gain, offset = self._match
        return np.asarray(gain * self._values[key].astype(self.dtype) + offset, self.dtype)

    def become(self, other: "PaneData") -> bool:
        """Take the pixels of another of the same shape. Return whether they differ."""
        before = self._values.__array_interface__, self._match
        self._values, self._match = other._values, other._match
        return before != (self._values.__array_interface__, self._match)
