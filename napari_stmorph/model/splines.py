"""Raise a smooth field from a mesh to a finer grid, with one matrix for each axis."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from napari_stmorph.model.grid import Grid


def along_axis(matrix: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """Multiply one axis of `values` by `matrix`."""
    before, size, after = values.shape[:axis], values.shape[axis], values.shape[axis:][1:]
    if after:
        product = matrix @ values.reshape(math.prod(before), size, -1)
    else:
        product = values.reshape(-1, size) @ matrix.T
    return product.reshape(*before, len(matrix), *after)


def along_axes(matrices: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Multiply each of the last axes of `values` by its matrix, those that shrink it first."""
    axes = range(-len(matrices), 0)
    for axis in sorted(axes, key=lambda k: matrices[k].shape[0] / matrices[k].shape[1]):
        values = along_axis(matrices[axis], values, axis)
    return values


def along_node_axes(matrices: Sequence[np.ndarray], field: np.ndarray) -> np.ndarray:
    """Multiply each axis of a field `(*shape, lanes)` by its matrix."""
    for axis, matrix in enumerate(matrices):
        field = along_axis(matrix, field, axis)
    return field


def reached(
    matrices: Sequence[np.ndarray], window: Sequence[slice]
) -> tuple[list[np.ndarray], list[slice]]:
    """Cut each axis's matrix to the rows in a window, and to the columns that those reach."""
    cut, parts = list(matrices), [slice(None)] * len(matrices)
    for axis, rows in enumerate(window):
        columns = np.flatnonzero(matrices[axis][rows].any(axis=0))
        parts[axis] = slice(columns[0], columns[-1] + 1)
        cut[axis] = np.ascontiguousarray(matrices[axis][rows, parts[axis]])
    return cut, parts


@functools.lru_cache(maxsize=64)
def spline_matrix(
    nodes: int, points: int, periodic: bool, dtype: type, order: int = 0
) -> np.ndarray:
    """The cubic spline through `nodes` even nodes on [0, 1], or a derivative, at even `points`."""
    spline = CubicSpline(np.linspace(0, 1, nodes), np.eye(nodes))
    matrix = spline(np.linspace(0, 1, points, endpoint=not periodic), order)
    matrix[np.abs(matrix) < 1e-10] = 0  # the far tails would be slow denormal numbers in products
    return matrix.astype(dtype)


def raising_matrices(coarse: Grid, fine: Grid, dtype: type = np.float32) -> list[np.ndarray]:
    """The matrices that raise a smooth field from a grid with both end nodes to a finer one."""
    sizes = zip(coarse.shape, fine.shape, strict=True)
    return [spline_matrix(nodes, points, fine.periodic, dtype) for nodes, points in sizes]
