"""Two scans behind one layer. Giving napari new data makes it rebuild every slider."""

from typing import Any

import numpy as np
import numpy.typing as npt


class Flicker:
    """An array, as far as napari needs one: the later scan, or if `flicked` the earlier."""

    def __init__(self, earlier: np.ndarray, later: np.ndarray) -> None:
        self._scans, self.flicked = (later, earlier), False
        self.shape, self.dtype = later.shape, later.dtype
        self.ndim, self.size = later.ndim, later.size

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: npt.DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self[...], dtype, copy=copy)

    def __getitem__(self, key: Any) -> np.ndarray:
        return self._scans[self.flicked][key]
