"""Multilinear interpolation, and particles carried by the midpoint rule, with the exact adjoint.

A field is `(channels, nodes)`, flat in C order over a grid of `shape`, and points are
`(ndim, count)` in node indices. Beyond the grid a field keeps its edge values, or with `periodic`
repeats, its last node standing for the first.

Points go in blocks, and each loop over a block does one thing. So the loops vectorise, and the
same compiled code serves every dimension.
"""

import numpy as np

from napari_stmorph.kernels.compiler import kernel

BLOCK = 256  # points at a time: enough to fill vectors, few enough to stay in the first cache


@kernel
def _locate(
    points: np.ndarray,
    first: int,
    count: int,
    shape: np.ndarray,
    periodic: bool,
    cell: np.ndarray,
    fraction: np.ndarray,
) -> None:
    """Find the flat index of each point's cell, and how far along each axis it lies in it."""
    real = points.dtype.type
    for p in range(count):
        cell[p] = 0
    for axis in range(shape.size):
        size, last = np.uint32(shape[axis]), real(shape[axis] - 1)
        for p in range(count):
            x = points[axis, np.uint64(first + p)]
            if periodic:
                x -= last * np.floor(x / last)
            x = min(x, last) if x > 0 else real(0)  # also sends NaN to a safe index
            node = min(np.floor(x), last - real(1))
            fraction[axis, p] = x - node
            cell[p] = cell[p] * size + np.int32(node)


@kernel
def _weigh_corner(
    corner: int,
    skip: int | np.int64,
    count: int,
    shape: np.ndarray,
    fraction: np.ndarray,
    weight: np.ndarray,
) -> np.uint64:
    """Set the weights of one corner of the cells, leaving out axis `skip`; return its offset."""
    real = fraction.dtype.type
    offset = 0
    for p in range(count):
        weight[p] = 1
    for axis in range(shape.size):
        upper = corner >> axis & 1
        offset = offset * shape[axis] + upper
        if axis != skip:
            start, slope = real(1 - upper), real(2 * upper - 1)
            for p in range(count):
                weight[p] *= start + slope * fraction[axis, p]
    return np.uint64(offset)


@kernel
def interpolate(
    field: np.ndarray, shape: np.ndarray, periodic: bool, points: np.ndarray, out: np.ndarray
) -> None:
    """Set `out`, which is `(channels, count)`, to the first channels of `field` at `points`."""
    cell = np.empty(BLOCK, np.uint32)
    fraction = np.empty((shape.size, BLOCK), points.dtype)
    weight = np.empty(BLOCK, points.dtype)
    for first in range(0, points.shape[1], BLOCK):
        count = min(BLOCK, points.shape[1] - first)
        _locate(points, first, count, shape, periodic, cell, fraction)
        for channel in range(out.shape[0]):
            for p in range(count):
                out[channel, np.uint64(first + p)] = 0
        for corner in range(1 << shape.size):
            offset = _weigh_corner(corner, np.int64(-1), count, shape, fraction, weight)
            for channel in range(out.shape[0]):
                for p in range(count):
                    value = field[channel, cell[p] + offset]
                    out[channel, np.uint64(first + p)] += weight[p] * value


@kernel
def _interpolate_adjoint(
    field: np.ndarray,
    shape: np.ndarray,
    periodic: bool,
    points: np.ndarray,
    by_out: np.ndarray,
    by_field: np.ndarray,
    by_points: np.ndarray,
) -> None:
    """Given the derivative by `interpolate`'s output, add those by its field and its points."""
    real = points.dtype.type
    cell = np.empty(BLOCK, np.uint32)
    fraction = np.empty((shape.size, BLOCK), points.dtype)
    weight = np.empty(BLOCK, points.dtype)
    by_weight = np.empty(BLOCK, points.dtype)
    for first in range(0, points.shape[1], BLOCK):
        count = min(BLOCK, points.shape[1] - first)
        _locate(points, first, count, shape, periodic, cell, fraction)
        for corner in range(1 << shape.size):
            offset = _weigh_corner(corner, np.int64(-1), count, shape, fraction, weight)
            for p in range(count):
                by_weight[p] = 0
            for channel in range(by_out.shape[0]):
                for p in range(count):
                    node, pull = cell[p] + offset, by_out[channel, np.uint64(first + p)]
                    by_field[channel, node] += weight[p] * pull
                    by_weight[p] += field[channel, node] * pull
            for axis in range(shape.size):
                _weigh_corner(corner, axis, count, shape, fraction, weight)
                sign, last = real(2 * (corner >> axis & 1) - 1), real(shape[axis] - 1)
                for p in range(count):
                    q = np.uint64(first + p)
                    inside = periodic | ((points[axis, q] >= 0) & (points[axis, q] <= last))
                    by_points[axis, q] += (sign if inside else real(0)) * weight[p] * by_weight[p]


@kernel
def trace(
    fields: np.ndarray, shape: np.ndarray, periodic: bool, path: np.ndarray, moves: np.ndarray
) -> None:
    """Carry the points `path[0]` through one midpoint step for each of `fields`.

    The first `ndim` channels of a field are the move in one step. `path`, which is
    `(2 steps + 1, ndim, count)`, receives the position after each half step. `moves`, which is
    `(steps, channels, count)`, receives every channel at each midpoint.
    """
    ndim, half = shape.size, path.dtype.type(0.5)
    for step in range(fields.shape[0]):
        for stage in range(2):
            out = moves[step, : ndim + stage * (fields.shape[1] - ndim)]
            interpolate(fields[step], shape, periodic, path[2 * step + stage], out)
            reach = half + half * path.dtype.type(stage)
            for axis in range(ndim):
                for p in range(path.shape[2]):
                    start = path[2 * step, axis, p]
                    path[2 * step + stage + 1, axis, p] = start + reach * out[axis, p]


@kernel
def trace_adjoint(
    fields: np.ndarray,
    shape: np.ndarray,
    periodic: bool,
    path: np.ndarray,
    by_end: np.ndarray,
    by_moves: np.ndarray,
    by_fields: np.ndarray,
) -> None:
    """Add to `by_fields` the derivative by `trace`'s fields, given those by its outputs.

    `by_moves` holds the derivative by the channels beyond `ndim`. It and `by_end` are overwritten.
    """
    ndim, half = shape.size, path.dtype.type(0.5)
    by_middle = np.empty(by_end.shape, by_end.dtype)
    for step in range(fields.shape[0] - 1, -1, -1):
        field, by_field, by_move = fields[step], by_fields[step], by_moves[step]
        for axis in range(ndim):
            for p in range(path.shape[2]):
                by_move[axis, p] = by_end[axis, p]
                by_middle[axis, p] = 0
        middle = path[2 * step + 1]
        _interpolate_adjoint(field, shape, periodic, middle, by_move, by_field, by_middle)
        for axis in range(ndim):
            for p in range(path.shape[2]):
                by_end[axis, p] += by_middle[axis, p]
                by_middle[axis, p] *= half
        _interpolate_adjoint(field, shape, periodic, path[2 * step], by_middle, by_field, by_end)
