"""The mismatch of two images in each of many small windows, from their moments."""

import numpy as np

from napari_stmorph.kernels.compiler import kernel


@kernel
def window_loss(moments: np.ndarray, correlation: float, difference: float, floor: float) -> float:
    """Return the sum over windows of `n (correlation (1 - rho^2) + difference mean((a - b)^2))`.

    rho is the correlation of a and b, with `floor` added to each variance. `moments` is
    `(lines, 2, windows, 4)`. It holds the weighted sums (a, b, 0, n) and (a a, b b, a b, 0), and is
    replaced by the derivatives by them.
    """
    real, total = moments.dtype.type, 0.0
    zero, two = real(0), real(2)
    for line in range(len(moments)):
        for k in range(moments.shape[2]):
            count = moments[line, 0, k, 3]
            if count == 0:
                continue
            share = real(1) / max(count, real(1e-6))
            mean_a, mean_b = moments[line, 0, k, 0] * share, moments[line, 0, k, 1] * share
            aa, bb, ab = moments[line, 1, k, 0], moments[line, 1, k, 1], moments[line, 1, k, 2]
            of_a = max(aa * share - mean_a * mean_a, zero) + real(floor)
            of_b = max(bb * share - mean_b * mean_b, zero) + real(floor)
            covariance, per_both = ab * share - mean_a * mean_b, real(1) / (of_a * of_b)
            square = covariance * covariance * per_both
            total += real(correlation) * count * (real(1) - square)
            total += real(difference) * (aa + bb - two * ab)
            pull = real(correlation) * count * share * per_both
            by_aa, by_bb = pull * square * of_b, pull * square * of_a
            by_ab = -two * pull * covariance
            moments[line, 0, k, 0] = -two * mean_a * by_aa - mean_b * by_ab
            moments[line, 0, k, 1] = -two * mean_b * by_bb - mean_a * by_ab
            moments[line, 1, k, 0] = by_aa + real(difference)
            moments[line, 1, k, 1] = by_bb + real(difference)
            moments[line, 1, k, 2] = by_ab - two * real(difference)
    return total
