"""The steps of conjugate gradients, preconditioned by a solve along each node's line in time.

Arrays are `(steps + 1, nodes)`. Only the inner planes are unknown, and each call touches only
nodes `first` to `last`, so that calls on disjoint ranges may run at once.
"""

import numpy as np

from napari_stmorph.kernels.compiler import kernel


@kernel
def factor_lines(
    stiffness: np.ndarray,
    velocity: np.ndarray,
    to_cells: np.ndarray,
    first: int,
    last: int,
    pivot: np.ndarray,
    link: np.ndarray,
) -> None:
    """Factor each line's matrix as L D L^T: `pivot` is 1 / D, and `link` is -L below the diagonal.

    A step of `stiffness` g, in which the flow crosses c cells, adds g (1 + c^2) to the diagonal
    at both its ends, and -g (1 - c^2 / 2) between them. `velocity` is `(steps, points, ndim,
    nodes)`, and `to_cells` turns it into c. The first plane of `pivot` must be zero.
    """
    one, half = pivot.dtype.type(1), pivot.dtype.type(0.5)
    to_a, to_b = to_cells[0], pivot.dtype.type(to_cells[-1] if len(to_cells) > 1 else 0)
    remainder = np.zeros(last - first, pivot.dtype)
    for k in range(len(stiffness)):
        g, u, v = stiffness[k, first:], velocity[k, 0, 0, first:], velocity[k, 0, -1, first:]
        pivots, links = pivot[k, first:], link[k, first:]
        unknown = pivot.dtype.type(k > 0)
        for j in range(last - first):
            a, b = to_a * u[j], to_b * v[j]
            spread = g[j] * (a * a + b * b)
            diagonal, coupling = g[j] + spread, g[j] - half * spread
            inverse = unknown * (one / (remainder[j] + diagonal))
            pivots[j], links[j] = inverse, coupling * inverse
            remainder[j] = diagonal - coupling * coupling * inverse


@kernel
def solve_lines(
    pivot: np.ndarray,
    link: np.ndarray,
    step: float,
    first: int,
    last: int,
    residual: np.ndarray,
    work: np.ndarray,
) -> float:
    """Take `step * work` from `residual`, precondition that into `work`, and return their dot."""
    steps = len(work) - 1
    length, product = work.dtype.type(step), 0.0
    work[0, first:last] = 0
    work[steps, first:last] = 0
    for k in range(1, steps):
        r, z, before = residual[k, first:], work[k, first:], work[k - 1, first:]
        pivots, links = pivot[k, first:], link[k - 1, first:]
        part = work.dtype.type(0)
        for j in range(last - first):
            r[j] -= length * z[j]
            z[j] = r[j] + links[j] * before[j]
            part += z[j] * z[j] * pivots[j]
        product += part
    for k in range(steps - 1, 0, -1):
        z, after, pivots, links = (
            work[k, first:],
            work[k + 1, first:],
            pivot[k, first:],
            link[k, first:],
        )
        for j in range(last - first):
            z[j] = pivots[j] * z[j] + links[j] * after[j]
    return product


@kernel
def advance(
    step: float,
    keep: float,
    work: np.ndarray,
    first: int,
    last: int,
    direction: np.ndarray,
    image: np.ndarray,
) -> None:
    """Take `step * direction` from `image`; then scale `direction` by `keep`, and add `work`."""
    length, share = work.dtype.type(step), work.dtype.type(keep)
    for k in range(1, len(work) - 1):
        z, p, x = work[k, first:], direction[k, first:], image[k, first:]
        for j in range(last - first):
            x[j] -= length * p[j]
            p[j] = z[j] + share * p[j]
