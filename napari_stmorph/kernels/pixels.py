"""The passes over the pixels: raise a spline field to them, sample the template, and compare.

Images are `(planes, lines, pixels)` in any dimension, and each pass goes line by line, so that
nothing raised to the pixels leaves the cache. `spans`, `(planes, lines, 2)`, holds where each
line's pixels that count start and stop. The others cost nothing.

A field is cubic B-spline coefficients, `(*knots, 4)`, whose first lanes are a template index. For
each of the three axes, `first` holds each pixel's first knot, and `taps` the weights of the knots
from there on.

The template is read as a quadratic B-spline. Its slope is continuous, and it damps noise almost
equally on and between pixels, so noise does not pull the map towards half-pixel shifts as it does
under linear interpolation. It is flat and padded, and `shape` leaves the padding out.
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

PADDING = 2  # pixels added to each side of the template, as edge values or periodic copies

Axes = tuple[np.ndarray, np.ndarray, np.ndarray]
Shape = tuple[int, ...]


@kernel
def _combine(
    source: np.ndarray, row: int, size: int, taps: np.ndarray, index: int, out: np.ndarray
) -> None:
    """Set `size` numbers of `out` to the rows of `source` from `row` on, weighed by `taps`."""
    if taps.shape[1] == 1:
        for k in range(0, size, 4):
            store(out, k, load(source, row * size + k))
        return
    a, b, c, d = taps[index, 0], taps[index, 1], taps[index, 2], taps[index, 3]
    for k in range(0, size, 4):
        q = row * size + k
        near = a * load(source, q) + b * load(source, q + size)
        store(out, k, near + c * load(source, q + 2 * size) + d * load(source, q + 3 * size))


@kernel
def _spread(
    source: np.ndarray, row: int, size: int, taps: np.ndarray, index: int, out: np.ndarray
) -> None:
    """The adjoint of `_combine`: add `source` to the rows of `out`, and clear it."""
    for tap in range(taps.shape[1]):
        weight, start = taps[index, tap], (row + tap) * size
        for k in range(0, size, 4):
            store(out, start + k, load(out, start + k) + weight * load(source, k))
    for k in range(0, size, 4):
        store(source, k, lanes(source, 0, 0, 0, 0))


@inlined
def _raised(knots: np.ndarray, first: np.ndarray, taps: np.ndarray, x: int) -> Lanes:
    """A line of knots at one pixel."""
    q, t = 4 * item(first, x), 4 * x
    near = item(taps, t) * load(knots, q) + item(taps, t + 1) * load(knots, q + 4)
    return near + item(taps, t + 2) * load(knots, q + 8) + item(taps, t + 3) * load(knots, q + 12)


@kernel
def _lower(
    line: np.ndarray, first: np.ndarray, taps: np.ndarray, start: int, stop: int, knots: np.ndarray
) -> None:
    """The adjoint of `_raised`, for a span of pixels. It sets the knots that they reach."""
    # The sums of the four knots in reach stay in registers, and each is stored once.
    a = b = c = d = zero = lanes(line, 0, 0, 0, 0)
    x = start
    for knot in range(item(first, start), item(first, stop - 1) + 4):
        while x < stop and item(first, x) == knot:
            value = load(line, 4 * x)
            a += item(taps, 4 * x) * value
            b += item(taps, 4 * x + 1) * value
            c += item(taps, 4 * x + 2) * value
            d += item(taps, 4 * x + 3) * value
            x += 1
        store(knots, 4 * knot, a)
        a, b, c, d = b, c, d, zero


@inlined
def _weights(s: Lanes, axis: int) -> tuple[Lanes, Lanes]:
    """Those of three pixels along an axis, in the spline's value and in its slope."""
    t, start = lane(s, axis), lanes(s, -1, 1, 0, 0)
    value = lanes(s, 0.5, 0.5, 0, 0) + t * (start + t * lanes(s, 0.5, -1, 0.5, 0))
    return value, start + t * lanes(s, 1, -2, 1, 0)


@inlined
def _merge(a: Lanes, b: Lanes, c: Lanes, weights: Lanes) -> Lanes:
    return lane(weights, 0) * a + lane(weights, 1) * b + lane(weights, 2) * c


@inlined
def _merge_at(
    template: np.ndarray, at: int, stride: int, value: Lanes, slope: Lanes
) -> tuple[Lanes, Lanes]:
    a, b, c = load(template, at), load(template, at + stride), load(template, at + 2 * stride)
    return _merge(a, b, c, value), _merge(a, b, c, slope)


@kernel
def _sample(
    template: np.ndarray,
    shape: Shape,
    periodic: bool | np.bool_,
    line: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
    offset: int | np.integer,
) -> None:
    """From `offset` on, set `out` to the slopes at a line's points, with the value last."""
    ndim, zero = len(shape), lanes(line, 0, 0, 0, 0)
    size = inverse = zero
    for axis in range(ndim):
        size = with_lane(size, axis, shape[axis])
        inverse = with_lane(inverse, axis, 1 / shape[axis])
    # Two short loops overlap better in the processor than one long one.
    for x in range(start, stop):
        point = load(line, 4 * x) + 0.5
        if periodic:
            point = point - size * floor(point * inverse)
        point = where_less(zero, point, point, zero)  # also sends NaN to a safe index
        store(out, offset + 4 * x, where_less(point, size, point, size))
    row_size = shape[-1] + 2 * PADDING
    plane_size = row_size * (shape[ndim // 2] + 2 * PADDING)
    for x in range(start, stop):
        q, at = offset + 4 * x, 0
        s = load(out, q) - floor(load(out, q))
        for axis in range(ndim):
            at = at * (shape[axis] + 2 * PADDING) + int(item(out, q + axis)) + PADDING - 1

        # One load takes the three pixels along the last axis, so that axis is merged last.
        (mean, rise), (value, slope) = _weights(s, ndim - 1), _weights(s, 0)
        if ndim == 1:
            row = load(template, at)
            found = totals(row * rise, zero, zero, row * mean)
        elif ndim == 2:
            row, by_y = _merge_at(template, at, row_size, value, slope)
            found = totals(by_y * mean, row * rise, zero, row * mean)
        else:
            a, by_a = _merge_at(template, at, plane_size, value, slope)
            b, by_b = _merge_at(template, at + row_size, plane_size, value, slope)
            c, by_c = _merge_at(template, at + 2 * row_size, plane_size, value, slope)
            value, slope = _weights(s, 1)
            row, by_y = _merge(a, b, c, value), _merge(a, b, c, slope)
            by_z = _merge(by_a, by_b, by_c, value)
            found = totals(by_z * mean, by_y * mean, row * rise, row * mean)
        store(out, q, found)


@kernel
def warp(
    template: np.ndarray,
    shape: Shape,
    periodic: bool,
    field: np.ndarray,
    first: Axes,
    taps: Axes,
    spans: np.ndarray,
    samples: np.ndarray,
) -> None:
    """Set `samples`, which is flat, to the template's slopes and value at each pixel."""
    (z0, y0, x0), (zt, yt, xt), flat = first, taps, field.reshape(-1)
    width, pixels = 4 * field.shape[2], x0.size
    plane, knots = np.empty(field.shape[1] * width, field.dtype), np.empty(width, field.dtype)
    line = np.empty(4 * pixels, field.dtype)
    for z in range(z0.size):
        _combine(flat, z0[z], plane.size, zt, z, plane)
        for y in range(y0.size):
            start, stop = spans[z, y, 0], spans[z, y, 1]
            if start < stop:
                _combine(plane, y0[y], width, yt, y, knots)
                for x in range(start, stop):
                    store(line, 4 * x, _raised(knots, x0, xt, x))
                offset = 4 * (z * y0.size + y) * pixels
                _sample(template, shape, periodic, line, start, stop, samples, offset)


@kernel
def squared_difference(
    template: np.ndarray,
    shape: Shape,
    periodic: bool,
    field: np.ndarray,
    first: Axes,
    taps: Axes,
    spans: np.ndarray,
    weight: np.ndarray,
    target: np.ndarray,
    by_field: np.ndarray,
) -> float:
    """Return the sum of `weight (root (template - target))^2`, and add its derivative.

    `root` is the field's last lane.
    """
    (z0, y0, x0), (zt, yt, xt), flat, by_flat = first, taps, field.reshape(-1), by_field.reshape(-1)
    width, pixels, total = 4 * field.shape[2], x0.size, 0.0
    plane, knots = np.empty(field.shape[1] * width, field.dtype), np.empty(width, field.dtype)
    by_plane, by_knots = np.zeros(plane.size, field.dtype), np.zeros(width, field.dtype)
    line, samples = np.empty(4 * pixels, field.dtype), np.empty(4 * pixels, field.dtype)
    for z in range(z0.size):
        _combine(flat, z0[z], plane.size, zt, z, plane)
        for y in range(y0.size):
            start, stop, row = spans[z, y, 0], spans[z, y, 1], (z * y0.size + y) * pixels
            if start < stop:
                _combine(plane, y0[y], width, yt, y, knots)
                for x in range(start, stop):
                    store(line, 4 * x, _raised(knots, x0, xt, x))
                _sample(template, shape, periodic, line, start, stop, samples, np.int64(0))
                for x in range(start, stop):
                    root = item(line, 4 * x + 3)
                    residual = item(samples, 4 * x + 3) - item(target, row + x)
                    pull = item(weight, row + x) * root * residual
                    total += pull * root * residual
                    slopes = with_lane(root * load(samples, 4 * x), 3, residual)
                    store(line, 4 * x, (pull + pull) * slopes)
                _lower(line, x0, xt, start, stop, by_knots)
                _spread(by_knots, y0[y], width, yt, y, by_plane)
        _spread(by_plane, z0[z], plane.size, zt, z, by_flat)
    return total


@kernel
def halfway_moments(
    earlier: np.ndarray,
    later: np.ndarray,
    shape: Shape,
    field: np.ndarray,
    first: Axes,
    taps: Axes,
    window_first: Axes,
    window_taps: Axes,
    spans: np.ndarray,
    weight: np.ndarray,
    first_plane: int,
    samples: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add to `moments` the sums of `weight (a, b, 0, 1)` under each window's spline, and in the
    second half of each line those of `weight (a^2, b^2, a b, 0)`.

    At the pixel x, a is `earlier` at x + field and b is `later` at x - field. `samples` is set to
    the slopes and values of a and then of b, span after span.
    """
    (z0, y0, x0), (zt, yt, xt), flat, sums = first, taps, field.reshape(-1), moments.reshape(-1)
    (wz0, wy0, wx0), (wzt, wyt, wxt) = window_first, window_taps
    width, windows, pixels = 4 * field.shape[2], 4 * moments.shape[2], x0.size
    plane, knots = np.empty(field.shape[1] * width, flat.dtype), np.empty(width, flat.dtype)
    plane_sums = np.zeros(moments.shape[1] * windows, flat.dtype)
    line_sums = np.zeros(windows, flat.dtype)
    line_squares = line_sums[windows // 2 :]
    line, opposite = np.empty(4 * pixels, flat.dtype), np.empty(4 * pixels, flat.dtype)
    along, stored = with_lane(lanes(line, 0, 0, 0, 0), len(shape) - 1, 1), 0
    periodic = np.bool_(False)  # a literal would have `_sample` compiled once more
    for z in range(z0.size):
        _combine(flat, z0[z], plane.size, zt, z, plane)
        for y in range(y0.size):
            start, stop, row = spans[z, y, 0], spans[z, y, 1], (z * y0.size + y) * pixels
            if start < stop:
                _combine(plane, y0[y], width, yt, y, knots)
                origin = lanes(line, z + first_plane, y, 0, 0)
                for x in range(start, stop):
                    point, move = origin + x * along, _raised(knots, x0, xt, x)
                    store(line, 4 * x, point + move)
                    store(opposite, 4 * x, point - move)
                of_a, of_b = stored - 4 * start, stored + 4 * (stop - 2 * start)
                _sample(earlier, shape, periodic, line, start, stop, samples, of_a)
                _sample(later, shape, periodic, opposite, start, stop, samples, of_b)
                for x in range(start, stop):
                    a, b = item(samples, of_a + 4 * x + 3), item(samples, of_b + 4 * x + 3)
                    terms = item(weight, row + x) * lanes(line, a, b, a, 1)
                    store(line, 4 * x, with_lane(terms, 2, 0))
                    store(opposite, 4 * x, terms * lanes(line, a, b, b, 0))
                _lower(line, wx0, wxt, start, stop, line_sums)
                _lower(opposite, wx0, wxt, start, stop, line_squares)
                _spread(line_sums, wy0[y], windows, wyt, y, plane_sums)
                stored += 8 * (stop - start)
        _spread(plane_sums, wz0[z], plane_sums.size, wzt, z, sums)


@kernel
def halfway_moments_adjoint(
    samples: np.ndarray,
    first: Axes,
    taps: Axes,
    window_first: Axes,
    window_taps: Axes,
    spans: np.ndarray,
    weight: np.ndarray,
    by_moments: np.ndarray,
    by_field: np.ndarray,
) -> None:
    """Given the derivative by the moments, add that by the field."""
    (z0, y0, x0), (zt, yt, xt), by_flat = first, taps, by_field.reshape(-1)
    (wz0, wy0, wx0), (wzt, wyt, wxt), flat = window_first, window_taps, by_moments.reshape(-1)
    width, windows, pixels = 4 * by_field.shape[2], 4 * by_moments.shape[2], x0.size
    plane = np.empty(by_moments.shape[1] * windows, flat.dtype)
    by_plane = np.zeros(by_field.shape[1] * width, flat.dtype)
    knots, by_knots = np.empty(windows, flat.dtype), np.zeros(width, flat.dtype)
    line, by_squares, stored = np.empty(4 * pixels, flat.dtype), knots[windows // 2 :], 0
    for z in range(z0.size):
        _combine(flat, wz0[z], plane.size, wzt, z, plane)
        for y in range(y0.size):
            start, stop, row = spans[z, y, 0], spans[z, y, 1], (z * y0.size + y) * pixels
            if start < stop:
                _combine(plane, wy0[y], windows, wyt, y, knots)
                of_a, of_b = stored - 4 * start, stored + 4 * (stop - 2 * start)
                for x in range(start, stop):
                    by_sums, by = _raised(knots, wx0, wxt, x), _raised(by_squares, wx0, wxt, x)
                    at_a, at_b = load(samples, of_a + 4 * x), load(samples, of_b + 4 * x)
                    a, b = lane(at_a, 3), lane(at_b, 3)
                    by_a = lane(by_sums, 0) + (a + a) * lane(by, 0) + b * lane(by, 2)
                    by_b = lane(by_sums, 1) + (b + b) * lane(by, 1) + a * lane(by, 2)
                    pull = with_lane(by_a * at_a - by_b * at_b, 3, 0)
                    store(line, 4 * x, item(weight, row + x) * pull)
                _lower(line, x0, xt, start, stop, by_knots)
                _spread(by_knots, y0[y], width, yt, y, by_plane)
                stored += 8 * (stop - start)
        _spread(by_plane, z0[z], by_plane.size, zt, z, by_flat)
