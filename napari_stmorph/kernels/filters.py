"""A banded matrix along one axis: the step that blurring, shrinking and padding share."""

import numpy as np

from napari_stmorph.kernels.compiler import kernel
from napari_stmorph.kernels.lanes import load, store


@kernel
def filter_axis(
    values: np.ndarray, sources: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Set `out[i, j, k]` to the sum over `t` of `weights[j, t] values[i, sources[j, t], k]`."""
    rows, taps = sources.shape
    for i in range(values.shape[0]):
        for j in range(rows):
            if values.shape[2] == 1:
                total = out.dtype.type(0)
                for tap in range(taps):
                    total += weights[j, tap] * values[i, sources[j, tap], 0]
                out[i, j, 0] = total
                continue
            for k in range(values.shape[2]):
                out[i, j, k] = 0
            for tap in range(taps):
                weight, source = weights[j, tap], sources[j, tap]
                for k in range(values.shape[2]):
                    out[i, j, k] += weight * values[i, source, k]


@kernel
def diffuse(field: np.ndarray, shares: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    """Set some planes of `out` to the field plus `shares` of its second differences.

    `field` is `(planes, lines, nodes, 4)`, and repeats its edge values.
    """
    planes, lines, nodes, _ = field.shape
    line, plane = 4 * nodes, 4 * nodes * lines
    own = shares.dtype.type(1 - 2 * (shares[0] + shares[1] + shares[2]))
    for z in range(start, stop):
        below, above = plane * (z > 0), plane * (z + 1 < planes)
        for y in range(lines):
            before, after = line * (y > 0), line * (y + 1 < lines)
            for x in range(nodes):
                q, left, right = z * plane + y * line + 4 * x, 4 * (x > 0), 4 * (x + 1 < nodes)
                total = own * load(field, q)
                total += shares[0] * (load(field, q - below) + load(field, q + above))
                total += shares[1] * (load(field, q - before) + load(field, q + after))
                store(out, q, total + shares[2] * (load(field, q - left) + load(field, q + right)))
