"""A running quantile, on a lattice of windows."""

import numpy as np

from napari_stmorph.kernels.compiler import kernel


@kernel
def window_quantiles(
    values: np.ndarray,
    planes: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    share: float,
    fewest: int,
    out: np.ndarray,
) -> None:
    """Set `out[i, j, k]` to a quantile of `values` in one window, leaving out NaN.

    The window runs from `planes[i, 0]` up to `planes[i, 1]`, and likewise for `rows[j]` and
    `columns[k]`. Of its n numbers, the one of rank `int(share * (n - 1))` is taken, by Hoare's
    selection. With under `fewest` the answer is NaN.
    """
    kept = np.empty(values.size + 1, np.float32)
    for i in range(len(planes)):
        for j in range(len(rows)):
            for k in range(len(columns)):
                n = 0
                for z in range(planes[i, 0], planes[i, 1]):
                    for y in range(rows[j, 0], rows[j, 1]):
                        for x in range(columns[k, 0], columns[k, 1]):
                            value = values[z, y, x]
                            kept[n] = value
                            n += value == value
                if n < fewest:
                    out[i, j, k] = np.nan
                    continue
                rank, low, high = int(share * (n - 1)), 0, n
                while high - low > 1:
                    # Two passes without branches: smaller values to the front, then equal ones.
                    pivot, smaller = kept[(low + high) // 2], low
                    for m in range(low, high):
                        value = kept[m]
                        kept[m] = kept[smaller]
                        kept[smaller] = value
                        smaller += value < pivot
                    if rank < smaller:
                        high = smaller
                        continue
                    low = smaller
                    for m in range(smaller, high):
                        value = kept[m]
                        kept[m] = kept[low]
                        kept[low] = value
                        low += value == pivot
                    if rank < low:
                        break
                out[i, j, k] = kept[rank]
