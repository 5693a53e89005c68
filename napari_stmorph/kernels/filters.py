"""A banded matrix along one axis: the step that blurring, shrinking and padding share."""

import numpy as np

from napari_stmorph.kernels.compiler import kernel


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
