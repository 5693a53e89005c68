"""Multilinear interpolation, and points carried by a field, with the exact adjoint.

A field is `(*shape, 4)` and points are `(count, 4)`, in node indices. Their first `ndim` lanes are
the components, and the others ride along. Beyond the grid a field keeps its edge values, or with
`periodic` repeats, its last node standing for the first. `shape` is a tuple, so each dimension
gets its own code, with the loops over axes and corners unrolled.
"""

import numpy as np

from napari_stmorph.kernels.compiler import inlined, kernel
from napari_stmorph.kernels.lanes import (
    Lanes,
    floor,
    lane,
    lanes,
    load,
    store,
    totals,
    where_less,
    with_lane,
)

Shape = tuple[int, ...]
Axis = int | np.integer  # a literal would have its callee compiled once more


@inlined
def _locate(shape: Shape, periodic: bool, x: Lanes) -> tuple[int, Lanes, Lanes]:
    """Return the flat index of x's cell, how far along each axis it lies there, and if inside."""
    zero, one = lanes(x, 0, 0, 0, 0), lanes(x, 1, 1, 1, 1)
    last = inverse = one
    for axis in range(len(shape)):
        last = with_lane(last, axis, shape[axis] - 1)
        inverse = with_lane(inverse, axis, 1 / (shape[axis] - 1))
    inside = one
    if periodic:
        x = x - last * floor(x * inverse)
    else:
        inside = where_less(x, zero, zero, where_less(last, x, zero, one))
    x = where_less(zero, x, x, zero)  # also sends NaN to a safe index
    x = where_less(x, last, x, last)
    node = where_less(x, last, floor(x), last - one)
    cell = 0
    for axis in range(len(shape)):
        cell = cell * shape[axis] + int(lane(node, axis))
    return cell, x - node, inside


@inlined
def _corner(shape: Shape, corner: int, fraction: Lanes, along: Axis) -> tuple[int, Lanes]:
    """Return a corner's offset, and its weight, or the weight's derivative along one axis."""
    offset, weight = 0, lanes(fraction, 1, 1, 1, 1)
    for axis in range(len(shape)):
        upper = corner >> axis & 1
        offset = offset * shape[axis] + upper
        if axis == along:
            weight = weight * (2 * upper - 1)
        else:
            weight = weight * lane(fraction if upper else 1 - fraction, axis)
    return offset, weight


@inlined
def _mix(field: np.ndarray, shape: Shape, cell: int, fraction: Lanes, along: Axis) -> Lanes:
    total = lanes(fraction, 0, 0, 0, 0)
    for corner in range(1 << len(shape)):
        offset, weight = _corner(shape, corner, fraction, along)
        total += weight * load(field, 4 * (cell + offset))
    return total


@inlined
def _slopes(
    field: np.ndarray, shape: Shape, cell: int, fraction: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The field's derivative along three axes, of which those that it lacks give zero."""
    zero = lanes(field, 0, 0, 0, 0)
    return (
        _mix(field, shape, cell, fraction, np.int64(0)),
        _mix(field, shape, cell, fraction, np.int64(1)) if len(shape) > 1 else zero,
        _mix(field, shape, cell, fraction, np.int64(2)) if len(shape) > 2 else zero,
    )


@kernel
def interpolate(
    image: np.ndarray, shape: Shape, periodic: bool, points: np.ndarray, out: np.ndarray
) -> None:
    """Set `out`, `(channels, count)`, to the flat channels of `image` at `(ndim, count)` points."""
    for p in range(points.shape[1]):
        x = lanes(points, 0, 0, 0, 0)
        for axis in range(len(shape)):
            x = with_lane(x, axis, points[axis, p])
        cell, fraction, _ = _locate(shape, periodic, x)
        for channel in range(len(out)):
            total = out.dtype.type(0)
            for corner in range(1 << len(shape)):
                offset, weight = _corner(shape, corner, fraction, len(shape))
                total += lane(weight, 0) * image[channel, np.uint64(cell + offset)]
            out[channel, p] = total


@kernel
def advance(
    field: np.ndarray,
    shape: Shape,
    periodic: bool,
    nodes: np.ndarray,
    at: np.ndarray,
    start: np.ndarray,
    share: float,
    out: np.ndarray,
) -> None:
    """Set `out = start + share * field(nodes + at)`.

    That is half or all of a midpoint step, or with `at = start` the composition of two maps.
    """
    for p in range(0, nodes.size, 4):
        cell, fraction, _ = _locate(shape, periodic, load(nodes, p) + load(at, p))
        store(out, p, load(start, p) + share * _mix(field, shape, cell, fraction, len(shape)))


@kernel
def advance_adjoint(
    field: np.ndarray,
    shape: Shape,
    periodic: bool,
    nodes: np.ndarray,
    at: np.ndarray,
    share: float,
    by_out: np.ndarray,
    by_field: np.ndarray,
    by_at: np.ndarray,
) -> None:
    """Given the derivative by `advance`'s output, add those by its field and by `at`.

    The derivative by `start` is `by_out` itself, so where `at = start`, `by_at` may be `by_out`.
    """
    ndim, zero = len(shape), lanes(field, 0, 0, 0, 0)
    for p in range(0, nodes.size, 4):
        pull = share * load(by_out, p)
        if lane(totals(pull * pull, zero, zero, zero), 0) == 0:  # in the air
            continue
        cell, fraction, inside = _locate(shape, periodic, load(nodes, p) + load(at, p))
        a, b, c = _slopes(field, shape, cell, fraction)
        store(by_at, p, load(by_at, p) + inside * totals(pull * a, pull * b, pull * c, zero))
        for corner in range(1 << ndim):
            offset, weight = _corner(shape, corner, fraction, ndim)
            node = 4 * (cell + offset)
            store(by_field, node, load(by_field, node) + weight * pull)


@inlined
def _cross(a: Lanes, b: Lanes) -> Lanes:
    after = (
        lanes(a, lane(a, 1), lane(a, 2), lane(a, 0), 0),
        lanes(a, lane(b, 1), lane(b, 2), lane(b, 0), 0),
    )
    turned = a * after[1] - after[0] * b
    return lanes(a, lane(turned, 1), lane(turned, 2), lane(turned, 0), 0)


@inlined
def _cofactors(a: Lanes, b: Lanes, c: Lanes) -> tuple[Lanes, Lanes, Lanes, float]:
    """Given the slopes of a displacement along three axes, those of its map's determinant by them.

    They are also the rows of the inverse Jacobian times the determinant, which comes last.
    """
    a, b, c = a + lanes(a, 1, 0, 0, 0), b + lanes(a, 0, 1, 0, 0), c + lanes(a, 0, 0, 1, 0)
    first = _cross(b, c)
    return first, _cross(c, a), _cross(a, b), lane(totals(a * first, a, a, a), 0)


@kernel
def invert(
    field: np.ndarray,
    shape: Shape,
    periodic: bool,
    cells: np.ndarray,
    tolerance: float,
    iterations: int,
    points: np.ndarray,
    moves: np.ndarray,
) -> None:
    """Correct `moves` until `moves + field(cells (points + moves))` is within `tolerance` of zero.

    `points` and `moves` are `(ndim, count)`. This is Newton's method, halving a step that fails.
    """
    ndim, zero, scale = len(shape), lanes(field, 0, 0, 0, 0), load(cells, 0)
    for p in range(points.shape[1]):
        point = move = step = zero
        for axis in range(ndim):
            point = with_lane(point, axis, points[axis, p])
            move = with_lane(move, axis, moves[axis, p])
        best, least = move, np.inf
        for _ in range(iterations):
            cell, fraction, inside = _locate(shape, periodic, scale * (point + move))
            error = move + _mix(field, shape, cell, fraction, ndim)
            size = lane(totals(error * error, zero, zero, zero), 0)
            if size < least:
                best, least = move, size
                if size < tolerance * tolerance:
                    break
                a, b, c = _slopes(field, shape, cell, fraction)
                per = scale * inside
                a, b, c, volume = _cofactors(a * lane(per, 0), b * lane(per, 1), c * lane(per, 2))
                step = totals(a * error, b * error, c * error, zero) * (1 / max(volume, 1e-3))
            else:
                step = 0.5 * step
            move = best - step
        for axis in range(ndim):
            moves[axis, p] = lane(best, axis)


@kernel
def volume_cost(
    field: np.ndarray,
    shape: Shape,
    resistance: float,
    limit: float,
    barrier: float,
    by_field: np.ndarray,
) -> float:
    """Return the cost of squeezing and swelling cells by the moves `field`; add its derivative.

    A cell of volume V costs `resistance (V - 1)^2`. One that changes over `limit` times also costs
    `barrier` times the squared excess.
    """
    ndim, total = len(shape), 0.0
    lines, nodes = (shape[ndim // 2], shape[-1]) if ndim == 3 else (shape[-1], 1)
    for z in range(shape[0] - 1):
        for y in range(lines - 1):
            for x in range(max(nodes - 1, 1)):
                here = 4 * ((z * lines + y) * nodes + x)
                beside = here + 4 * lines * nodes, here + 4 * nodes, here + 4 * (ndim == 3)
                value = load(field, here)
                a, b, c, volume = _cofactors(
                    load(field, beside[0]) - value,
                    load(field, beside[1]) - value,
                    load(field, beside[2]) - value,
                )
                rate = -limit if volume < 1 else 1 / limit
                excess = max(1 - volume * limit if volume < 1 else volume / limit - 1, 0)
                pull = 2 * (resistance * (volume - 1) + barrier * excess * rate)
                if pull != 0:
                    total += resistance * (volume - 1) ** 2 + barrier * excess * excess
                    for node, slope in zip(beside, (a, b, c)):  # noqa: B905  (Numba has no strict)
                        store(by_field, node, load(by_field, node) + pull * slope)
                    store(by_field, here, load(by_field, here) - pull * (a + b + c))
    return total
