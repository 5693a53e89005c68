"""The one pass over every pixel: sample the template, and weigh its difference from the target.

The template is read as a quadratic B-spline. Its slope is continuous, and it damps noise almost
equally on and between pixels, so noise does not pull the map towards half-pixel shifts as it does
under linear interpolation.
"""

import numpy as np

from napari_stmorph.kernels.compiler import kernel

BLOCK = 128  # pixels at a time: the 27 taps of a volume stay in the first cache
PADDING = 2  # pixels added to each side of the template, as edge values or periodic copies


@kernel
def mismatch(
    template: np.ndarray,
    shape: np.ndarray,
    periodic: bool,
    target: np.ndarray,
    weight: np.ndarray,
    fields: np.ndarray,
    residual: np.ndarray,
) -> float:
    """Return the sum of `weight * density * residual^2`, and set `residual = template(x) - target`.

    `template` is flat and padded, and `shape` is its shape without the padding. `fields` is
    `(ndim + 1, pixels)`: x in template pixels, then the density. They are replaced by the
    derivatives of the sum by x and by the logarithm of the density.
    """
    real, ndim = template.dtype.type, shape.size
    half, lines = real(0.5), 3 ** (ndim - 1)
    corner = np.empty(BLOCK, np.uint32)
    offset = np.empty((ndim, BLOCK), template.dtype)
    taps = np.empty((3 * lines, BLOCK), template.dtype)
    sums = np.empty((2, ndim + 1, lines, BLOCK), template.dtype)  # slopes by axis, then the value
    total = 0.0
    for first in range(0, target.size, BLOCK):
        count = min(BLOCK, target.size - first)
        for p in range(count):
            corner[p] = 0
        for axis in range(ndim):
            size, padded = real(shape[axis]), np.uint32(shape[axis] + 2 * PADDING)
            for p in range(count):
                x = fields[axis, np.uint64(first + p)] + half
                if periodic:
                    x -= size * np.floor(x / size)
                x = min(x, size) if x > 0 else real(0)  # also sends NaN to a safe index
                node = np.floor(x)
                offset[axis, p] = x - node
                corner[p] = corner[p] * padded + np.int32(node) + (PADDING - 1)

        for line in range(lines):
            start, stride, digits = 0, 1, line
            for axis in range(ndim - 1, 0, -1):
                stride *= shape[axis] + 2 * PADDING
                start += digits % 3 * stride
                digits //= 3
            for p in range(count):
                at = corner[p] + np.uint64(start)
                taps[3 * line, p] = template[at]
                taps[3 * line + 1, p] = template[at + np.uint64(1)]
                taps[3 * line + 2, p] = template[at + np.uint64(2)]

        # Each axis in turn merges three values into one, and adds its own slope to the channels.
        remaining = lines
        for axis in range(ndim - 1, -1, -1):
            merged = sums[axis % 2]
            for channel in range(axis + 1, ndim + 1):
                source = taps if axis == ndim - 1 else sums[(axis + 1) % 2, channel]
                for line in range(remaining):
                    for p in range(count):
                        a, b, c = (
                            source[3 * line, p],
                            source[3 * line + 1, p],
                            source[3 * line + 2, p],
                        )
                        s = offset[axis, p]
                        slope = b - a + s * (a + c - b - b)
                        merged[channel, line, p] = half * (a + b + s * (b - a + slope))
                        merged[axis, line, p] = slope  # the value comes last, so its slope stays
            remaining //= 3

        block_total = real(0)
        for p in range(count):
            q = np.uint64(first + p)
            difference = sums[0, ndim, 0, p] - target[q]
            residual[q] = difference
            pull = weight[q] * fields[ndim, q] * difference
            fields[ndim, q] = pull * difference
            block_total += pull * difference
            offset[0, p] = pull + pull
        for axis in range(ndim):
            for p in range(count):
                fields[axis, np.uint64(first + p)] = offset[0, p] * sums[0, axis, 0, p]
        total += block_total
    return total
