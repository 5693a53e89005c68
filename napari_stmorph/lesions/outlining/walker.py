"""Part a lesion from tissue like it, by a random walk that stays within both (Grady 2006)."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

MOST_ITERATIONS = 200
LEAN = 0.4  # towards the seeds, which are a point or a line, while the outside is all round


def nearer_to_seeds(
    mask: np.ndarray, seeds: np.ndarray, outside: np.ndarray, spacing: np.ndarray
) -> np.ndarray:
    """The nodes of `mask` from which a walk is likely to end at `seeds`, not `outside`.

    That chance solves Laplace's equation. It falls most across a narrow neck, so the cut is there.
    """
    seeds = mask & seeds & ~outside
    free = mask & ~seeds & ~outside
    count = np.count_nonzero(free)
    if not count:
        return seeds
    numbers = np.full(mask.shape, -1, np.int32)
    numbers[free] = np.arange(count)
    degrees, pull, rows, columns, weights = np.full(count, 1e-9), np.zeros(count), [], [], []
    for axis, weight in enumerate((spacing.min() / spacing) ** 2):
        number, within, seeded = (np.moveaxis(image, axis, 0) for image in (numbers, mask, seeds))
        for here, there in (np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:]):
            linked = (number[here] >= 0) & within[there]
            own, other = number[here][linked], number[there][linked]
            degrees[own] += weight
            pull[own] += weight * seeded[there][linked]
            rows.append(own[other >= 0])
            columns.append(other[other >= 0])
            weights.append(np.full(len(rows[-1]), weight))
    places = np.concatenate(rows), np.concatenate(columns)
    links = sparse.csr_array((np.concatenate(weights), places), (count, count))
    laplacian, scaling = sparse.diags_array(degrees) - links, sparse.diags_array(1 / degrees)
    # Solved for twice the chance less 1, so that stopping early favours neither side.
    pushes = 2 * pull - laplacian.sum(axis=1)
    lead, _ = cg(laplacian, pushes, rtol=1e-3, maxiter=MOST_ITERATIONS, M=scaling)
    found = seeds.copy()
    found[free] = lead > -LEAN
    return found
