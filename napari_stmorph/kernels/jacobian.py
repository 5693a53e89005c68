"""The Jacobian determinant of a displacement, by the differences of `np.gradient`."""

import numpy as np

from napari_stmorph.kernels.compiler import inlined, kernel


@inlined
def _slopes(part: np.ndarray, z: int, y: int, x: int) -> tuple[float, float, float]:
    """Along the three axes. Along one of length 1 the slope is zero."""
    real, (planes, lines, pixels) = part.dtype.type, part.shape
    z0, z1 = np.uint64(max(z - 1, 0)), np.uint64(min(z + 1, planes - 1))
    y0, y1 = np.uint64(max(y - 1, 0)), np.uint64(min(y + 1, lines - 1))
    x0, x1 = np.uint64(max(x - 1, 0)), np.uint64(min(x + 1, pixels - 1))
    k, j, i = np.uint64(z), np.uint64(y), np.uint64(x)
    return (
        (part[z1, j, i] - part[z0, j, i]) * real(0.5 if z1 - z0 == 2 else 1),
        (part[k, y1, i] - part[k, y0, i]) * real(0.5 if y1 - y0 == 2 else 1),
        (part[k, j, x1] - part[k, j, x0]) * real(0.5 if x1 - x0 == 2 else 1),
    )


@kernel
def determinants(
    along_z: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, first: int, out: np.ndarray
) -> None:
    """Set `out` to det(1 + grad displacement), in the planes of its components from `first` on."""
    one = out.dtype.type(1)
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                a, b, c = _slopes(along_z, z + first, y, x)
                d, e, f = _slopes(along_y, z + first, y, x)
                g, h, i = _slopes(along_x, z + first, y, x)
                a, e, i = a + one, e + one, i + one
                out[z, y, x] = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
