"""Homogeneous matrices."""

from collections.abc import Sequence

import numpy as np


def transformed(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a homogeneous matrix to `(ndim, ...)` points."""
    matrix = matrix.astype(points.dtype)
    moved = matrix[:-1, :-1] @ points.reshape(len(points), -1)
    moved += matrix[:-1, -1:]
    return moved.reshape(points.shape)


def scaling(factors: Sequence[float] | np.ndarray) -> np.ndarray:
    """The homogeneous matrix that scales each axis."""
    return np.diag([*factors, 1.0])
