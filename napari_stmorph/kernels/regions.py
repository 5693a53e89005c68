"""Regions grown from the peaks of a map."""

import numpy as np

from napari_stmorph.kernels.compiler import kernel


@kernel
def grow_regions(
    values: np.ndarray, evidence: np.ndarray, seeds: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """Flood `values` to half its height, from each seed that is a peak of `evidence`.

    Both maps are signed volumes, and `seeds` are flat indices in the order of their turn. A region
    spreads through faces, to free nodes whose evidence has the seed's sign and exceeds `least`.
    Region `r` is `nodes[starts[r]:starts[r + 1]]`, and begins with its seed.
    """
    depth, height, width = values.shape
    free = np.ones(values.shape, np.bool_)
    nodes, starts = np.empty(values.size, np.int64), np.zeros(len(seeds) + 1, np.int64)
    count = end = 0
    for seed in seeds:
        z, y, x = seed // (height * width), seed // width % height, seed % width
        sign = 1 if evidence[z, y, x] > 0 else -1
        is_peak = free[z, y, x]
        for k in range(max(z - 1, 0), min(z + 2, depth)):
            for j in range(max(y - 1, 0), min(y + 2, height)):
                for i in range(max(x - 1, 0), min(x + 2, width)):
                    is_peak &= sign * evidence[k, j, i] <= sign * evidence[z, y, x]
        if not is_peak:
            continue
        half, at = sign * values[z, y, x] / 2, end
        nodes[end], free[z, y, x] = seed, False
        end += 1
        while at < end:
            node = nodes[at]
            at += 1
            z, y, x = node // (height * width), node // width % height, node % width
            for face in range(6):
                axis, step = face // 2, 2 * (face % 2) - 1
                k, j, i = z + step * (axis == 0), y + step * (axis == 1), x + step * (axis == 2)
                if not (0 <= k < depth and 0 <= j < height and 0 <= i < width and free[k, j, i]):
                    continue
                if sign * values[k, j, i] > half and sign * evidence[k, j, i] > least:
                    nodes[end], free[k, j, i] = (k * height + j) * width + i, False
                    end += 1
        count += 1
        starts[count] = end
    return nodes[:end].copy(), starts[: count + 1]
