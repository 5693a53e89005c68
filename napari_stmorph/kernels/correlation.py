"""The squared correlation of two images in each of many small windows, from their moments."""

import numpy as np

from napari_stmorph.kernels.compiler import kernel


@kernel
def correlation_loss(moments: np.ndarray, target: np.ndarray, floor: float) -> float:
    """Return the sum of `scale (variance(t) - covariance(w, t)^2 / (variance(w) + floor))`.

    That is what is left of the target t after the best gain and offset of the warped template w.
    `moments`, `(windows, 4)`, holds the weighted sums of w, w^2, w t and 1, and is replaced by
    the derivatives by them. `target`, `(3, windows)`, holds t's mean, its variance and `scale`.
    """
    real, total = moments.dtype.type, 0.0
    for k in range(len(moments)):
        if target[2, k] == 0:
            moments[k, 0] = moments[k, 1] = moments[k, 2] = 0
            continue
        share = real(1) / max(moments[k, 3], real(1e-6))
        mean, target_mean, scale = moments[k, 0] * share, target[0, k], target[2, k]
        variance = max(moments[k, 1] * share - mean * mean, real(0)) + real(floor)
        covariance = moments[k, 2] * share - mean * target_mean
        gain = covariance / variance
        total += scale * (target[1, k] - gain * covariance)
        pull = scale * share * gain
        moments[k, 0] = real(2) * pull * (target_mean - gain * mean)
        moments[k, 1] = pull * gain
        moments[k, 2] = real(-2) * pull
    return total
