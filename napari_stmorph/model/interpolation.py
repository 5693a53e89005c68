"""Read an array at any points."""

import math

import numpy as np

from napari_stmorph.kernels.particles import interpolate


class Linear:
    """Reads the last `ndim` axes of an array at any points, by linear interpolation."""

    def __init__(self, values: np.ndarray, ndim: int, periodic: bool = False) -> None:
        self._channels = values.shape[:-ndim]
        if periodic:
            values = np.pad(values, [(0, 0)] * len(self._channels) + [(0, 1)] * ndim, mode="wrap")
        self._shape = values.shape[-ndim:]
        self._field = np.require(values, np.float32, ("C", "W")).reshape(-1, math.prod(self._shape))
        self._periodic = periodic

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the values at `(ndim, ...)` points, given in node indices."""
        flat = np.require(points, np.float32, ("C", "W")).reshape(len(points), -1)
        out = np.empty((len(self._field), flat.shape[1]), np.float32)
        interpolate(self._field, self._shape, self._periodic, flat, out)
        return out.reshape((*self._channels, *points.shape[1:]))
