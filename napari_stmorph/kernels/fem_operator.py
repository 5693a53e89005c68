"""The energy |b . grad I - f|^2 on Q1 elements and its derivatives, without a matrix.

Each time plane is flat. Cell `c` has corners `c`, `c + 1`, `c + stride` and `c + stride + 1` on
two planes; cells that would wrap round the end of a row have no weight. A signal has stride 0.
So one long loop serves one and two dimensions.

In a cell, t, x and y run from -1 to 1, with y along the rows, and

    8 I = s + st t + sx x + sy y + stx t x + sty t y + sxy x y + stxy t x y.

With a and b the numbers of cells crossed along x and y in one time step, the kernels integrate
the square of z = 8 (dI/dt + a dI/dx + b dI/dy). The weights carry every constant factor.
"""

import numpy as np

from napari_stmorph.kernels.compiler import kernel

# Cells handled at once: enough to fill the vector units, few enough to stay in the fastest cache.
BLOCK = 512

# The scratch array holds rows at offsets known to the compiler, which then vectorises the loops.
# Rows T to TXY hold the terms of I. Half the energy's derivatives by those terms go in the same
# rows after DUAL, and those by a and b in rows A and B.
ROW = BLOCK + 16
T, X, Y, TX, TY, XY, TXY, A, B, F, DUAL = (row * ROW for row in range(11))


@kernel
def _expand(early: np.ndarray, late: np.ndarray, stride: int, count: int, s: np.ndarray) -> None:
    """Turn the corner values of `count` cells into the terms of I."""
    early_next, late_next = early[stride:], late[stride:]
    for j in range(count):
        sum0, rise0 = late[j] + early[j], late[j] - early[j]
        sum1, rise1 = late[j + 1] + early[j + 1], late[j + 1] - early[j + 1]
        sum2, rise2 = late_next[j] + early_next[j], late_next[j] - early_next[j]
        sum3, rise3 = late_next[j + 1] + early_next[j + 1], late_next[j + 1] - early_next[j + 1]
        s[T + j] = (rise3 + rise2) + (rise1 + rise0)
        s[X + j] = (sum3 - sum1) + (sum2 - sum0)
        s[Y + j] = (sum3 - sum2) + (sum1 - sum0)
        s[TX + j] = (rise3 + rise2) - (rise1 + rise0)
        s[TY + j] = (rise3 - rise2) + (rise1 - rise0)
        s[XY + j] = (sum3 - sum2) - (sum1 - sum0)
        s[TXY + j] = (rise3 - rise2) - (rise1 - rise0)


@kernel
def _reduced_rule(
    s: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    to_cells: np.ndarray,
    weight: np.ndarray,
    moments: np.ndarray,
) -> float:
    """Integrate z^2 for a velocity constant in the cell, given the means of x^2 and (x y)^2."""
    linear, bilinear = moments[0], moments[1]
    to_a, to_b = to_cells[0], to_cells[-1]
    energy = s.dtype.type(0)
    for j in range(len(weight)):
        a, b, w = to_a * u[j], to_b * v[j], weight[j]
        sx, sy, sxy = s[X + j], s[Y + j], s[XY + j]
        stx, sty, stxy = s[TX + j], s[TY + j], s[TXY + j]
        z, zt, zx, zy = s[T + j] + a * sx + b * sy, a * stx + b * sty, stx + b * sxy, sty + a * sxy
        wz, wzt, wzx, wzy = w * z, w * linear * zt, w * linear * zx, w * linear * zy
        twist = w * bilinear * stxy
        whole_twist = twist + twist * (a * a + b * b)
        energy += wz * z + wzt * zt + wzx * zx + wzy * zy + whole_twist * stxy
        s[DUAL + T + j] = wz
        s[DUAL + X + j] = a * wz
        s[DUAL + Y + j] = b * wz
        s[DUAL + TX + j] = wzx + a * wzt
        s[DUAL + TY + j] = wzy + b * wzt
        s[DUAL + XY + j] = b * wzx + a * wzy
        s[DUAL + TXY + j] = whole_twist
        s[A + j] = wz * sx + wzt * stx + wzy * sxy + twist * stxy * a
        s[B + j] = wz * sy + wzt * sty + wzx * sxy + twist * stxy * b
    return energy


@kernel
def _add_point(
    s: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    to_cells: np.ndarray,
    weight: np.ndarray,
    point: np.ndarray,
) -> float:
    """Add the term of one Gauss point. Row F holds the forcing there."""
    t, x, y = point[0], point[1], point[2]
    to_a, to_b = to_cells[0], to_cells[-1]
    energy = s.dtype.type(0)
    for j in range(len(weight)):
        a, b = to_a * u[j], to_b * v[j]
        stx, sty, sxy, stxy = s[TX + j], s[TY + j], s[XY + j], s[TXY + j]
        by_t = s[T + j] + stx * x + sty * y + stxy * (x * y)
        by_x = s[X + j] + stx * t + sxy * y + stxy * (t * y)
        by_y = s[Y + j] + sty * t + sxy * x + stxy * (t * x)
        z = by_t + a * by_x + b * by_y - s[F + j]
        wz = weight[j] * z
        wa, wb = wz * a, wz * b
        energy += wz * z
        s[DUAL + T + j] += wz
        s[DUAL + X + j] += wa
        s[DUAL + Y + j] += wb
        s[DUAL + TX + j] += wz * x + wa * t
        s[DUAL + TY + j] += wz * y + wb * t
        s[DUAL + XY + j] += wa * y + wb * x
        s[DUAL + TXY + j] += wz * (x * y) + wa * (t * y) + wb * (t * x)
        s[A + j] = wz * by_x
        s[B + j] = wz * by_y
    return energy


@kernel
def _collect(s: np.ndarray, count: int) -> None:
    """The transpose of `_expand`: share the derivatives by the terms of I among the corners.

    A cell has four edges along y: early then late, each on this row then the next. Rows T to TX
    get the share of each edge's first node, and rows TY to A that of its second, one place on.
    """
    for j in range(count):
        dt, dx, dy = s[DUAL + T + j], s[DUAL + X + j], s[DUAL + Y + j]
        dtx, dty, dxy, dtxy = (
            s[DUAL + TX + j],
            s[DUAL + TY + j],
            s[DUAL + XY + j],
            s[DUAL + TXY + j],
        )
        sum0, rise0 = (dxy - dx) - dy, (dt - dtx) - (dty - dtxy)
        sum1, rise1 = dy - (dxy + dx), (dt - dtx) + (dty - dtxy)
        sum2, rise2 = (dx - dxy) - dy, (dt + dtx) - (dty + dtxy)
        sum3, rise3 = (dx + dxy) + dy, (dt + dtx) + (dty + dtxy)
        s[T + j], s[TY + j + 1] = sum0 - rise0, sum1 - rise1
        s[X + j], s[XY + j + 1] = sum2 - rise2, sum3 - rise3
        s[Y + j], s[TXY + j + 1] = sum0 + rise0, sum1 + rise1
        s[TX + j], s[A + j + 1] = sum2 + rise2, sum3 + rise3
    for row in range(4):
        s[row * ROW + count] = s[TY + row * ROW] = 0


@kernel
def _add_pair(first: np.ndarray, second: np.ndarray, total: np.ndarray) -> None:
    for j in range(len(total)):
        total[j] += first[j] + second[j]


@kernel
def _clear(row: np.ndarray) -> None:
    for j in range(len(row)):  # several times faster than assigning to a slice
        row[j] = 0


@kernel
def _scale(source: np.ndarray, factor: float, scaled: np.ndarray) -> None:
    for j in range(len(scaled)):
        scaled[j] = factor * source[j]


@kernel
def sweep(
    image: np.ndarray,
    velocity: np.ndarray,
    to_cells: np.ndarray,
    weight: np.ndarray,
    forcing: np.ndarray | None,
    moments: np.ndarray | None,
    gauss: np.ndarray | None,
    stride: int,
    first: int,
    last: int,
    by_image: np.ndarray,
    by_velocity: np.ndarray,
) -> float:
    """Return the energy of cells `first` to `last`, and write its derivatives there.

    `image` and `by_image` are `(steps + 1, nodes)`, `weight` is `(steps, nodes)`, `velocity` and
    `by_velocity` are `(steps, points, ndim, nodes)` and `forcing` is `(steps, points, nodes)`.
    `to_cells` turns the velocity into a and b. `by_image` gets half the derivative, which is the
    matrix times `image`. An empty output is skipped. Give `moments` for the reduced rule, or
    the `(points, 3)` positions `gauss` for the full one. Calls on disjoint ranges may run at once.
    """
    s = np.zeros(2 * DUAL, image.dtype)
    stop = min(last, image.shape[1] - stride - 1)
    energy = 0.0
    if len(by_image):
        _clear(by_image[0, first:last])
    for k in range(len(weight)):
        start = first
        if len(by_image):
            _clear(by_image[k + 1, first:last])
            start = max(first - stride - 1, 0)  # these cells touch our nodes too
        while start < stop:
            end = min(start + BLOCK, first if start < first else stop, stop)
            count, cell_weight = end - start, weight[k, start:end]
            _expand(image[k, start:], image[k + 1, start:], stride, count, s)
            if gauss is not None:
                _clear(s[DUAL : DUAL + A])
            for q in range(velocity.shape[1]):
                u, v = velocity[k, q, 0, start:], velocity[k, q, -1, start:]
                if moments is not None:
                    part = _reduced_rule(s, u, v, to_cells, cell_weight, moments)
                if gauss is not None:
                    if forcing is not None:
                        _scale(forcing[k, q, start:], 1, s[F : F + count])
                    part = _add_point(s, u, v, to_cells, cell_weight, gauss[q])
                if start >= first:
                    energy += part
                    if len(by_velocity):  # in a signal, b overwrites a
                        _scale(s[A:], to_cells[0] + to_cells[0], by_velocity[k, q, 0, start:end])
                        _scale(s[B:], to_cells[-1] + to_cells[-1], by_velocity[k, q, -1, start:end])
            if len(by_image):
                _collect(s, count)
                for row in range(4):
                    origin = start + stride * (row % 2)
                    low, high = max(origin, first), min(origin + count + 1, last)
                    offset = row * ROW + low - origin
                    _add_pair(s[offset:], s[TY + offset :], by_image[k + row // 2, low:high])
            start = end
    return energy
