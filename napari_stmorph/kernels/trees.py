"""Decision trees of one depth, stored as heaps."""

import numpy as np

from napari_stmorph.kernels.compiler import kernel


@kernel
def find_leaves(
    features: np.ndarray, columns: np.ndarray, thresholds: np.ndarray, out: np.ndarray
) -> None:
    """Set `out[t, r]` to the leaf of tree `t` at which row `r` of `features` arrives.

    Node `n` sends a row on to node `2 n + 2` if its feature `columns[t, n]` exceeds
    `thresholds[t, n]`, and otherwise to `2 n + 1`. The leaves follow the last node.
    """
    trees, inner = columns.shape
    for r in range(len(features)):
        for t in range(trees):
            n = 0
            while n < inner:
                n = 2 * n + 1 + (features[r, columns[t, n]] > thresholds[t, n])
            out[t, r] = n - inner
