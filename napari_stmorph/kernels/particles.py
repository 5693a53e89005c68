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
    item,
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

    `points` and `moves` are `(count, 4)`. This is Newton's method, halving a step that fails.
    """
    ndim, zero, scale = len(shape), lanes(field, 0, 0, 0, 0), load(cells, 0)
    for p in range(0, points.size, 4):
        point, move, step = load(points, p), load(moves, p), zero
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
        store(moves, p, best)


@kernel
def strain_cost(
    field: np.ndarray,
    shape: Shape,
    per_cell: np.ndarray,
    amounts: np.ndarray,
    corner: float,
    least_volume: float,
    barrier: float,
    planes: tuple[int, int],
    by_field: np.ndarray,
    swellings: np.ndarray,
) -> float:
    """Return the cost of moving by +field and -field, in some planes; add its derivative.

    With G = grad field, a cell has the volumes V = det(1 + G) and W = det(1 - G), and costs

        stiffness (sqrt(|G|^2 + corner^2) - corner) + resistance (V - W)^2,

    and `barrier` times the square of what each volume lacks of `least_volume`. `amounts`,
    `(nodes, 2)`, holds the stiffness and the resistance, and `swellings` is set to V - W.
    `per_cell` is one over each axis's spacing. Differences look forward, and are zero at an end.
    """
    real, ndim, zero, total = field.dtype.type, len(shape), lanes(field, 0, 0, 0, 0), 0.0
    lines, nodes = shape[1], shape[-1] if ndim == 3 else 1
    per_z, per_y, per_x = per_cell[0], per_cell[1], per_cell[ndim - 1]
    for z in range(planes[0], planes[1]):
        for y in range(lines):
            for x in range(nodes):
                node = (z * lines + y) * nodes + x
                here = 4 * node
                next_z = here + 4 * lines * nodes * (z + 1 < shape[0])
                next_y, next_x = here + 4 * nodes * (y + 1 < lines), here + 4 * (x + 1 < nodes)
                value = load(field, here)
                a, b = per_z * (load(field, next_z) - value), per_y * (load(field, next_y) - value)
                c = per_x * (load(field, next_x) - value)
                square = lane(totals(a * a + b * b + c * c, zero, zero, zero), 0)
                size = np.sqrt(square + real(corner * corner))
                va, vb, vc, v = _cofactors(a, b, c)
                wa, wb, wc, w = _cofactors(zero - a, zero - b, zero - c)
                v_lacks = max(real(least_volume) - v, real(0))
                w_lacks = max(real(least_volume) - w, real(0))
                stiffness, resistance = item(amounts, 2 * node), item(amounts, 2 * node + 1)
                total += (
                    stiffness * (size - real(corner))
                    + resistance * (v - w) * (v - w)
                    + real(barrier) * (v_lacks * v_lacks + w_lacks * w_lacks)
                )
                swellings[node] = v - w
                pull = stiffness / size
                by_v = real(2) * (resistance * (v - w) - real(barrier) * v_lacks)
                by_w = real(2) * (resistance * (v - w) + real(barrier) * w_lacks)
                a = per_z * (pull * a + by_v * va + by_w * wa)
                b = per_y * (pull * b + by_v * vb + by_w * wb)
                c = per_x * (pull * c + by_v * vc + by_w * wc)
                store(by_field, next_z, load(by_field, next_z) + a)
                store(by_field, next_y, load(by_field, next_y) + b)
                store(by_field, next_x, load(by_field, next_x) + c)
                store(by_field, here, load(by_field, here) - (a + b + c))
    return total
