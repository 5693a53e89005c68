"""Limited-memory BFGS in single precision, for the fine velocity's million variables.

With so many, SciPy's L-BFGS-B spends as long on its own work as on the energy, all on one thread.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import saxpy, sdot

from napari_stmorph.model.outer import Energy

MEMORY = 4
HALVINGS = 4


def descend(
    objective: Callable[[np.ndarray], tuple[Energy, np.ndarray]],
    start: np.ndarray,
    smoothed: Callable[[np.ndarray], np.ndarray],
    first_step: float,
    iterations: int,
    tolerance: float,
    keep_going: Callable[[int, Energy], bool],
) -> np.ndarray:
    """Descend from `start`, until two iterations each gain less than `tolerance` of the energy.

    `smoothed` stands for the inverse Hessian, up to a factor. `first_step` is the largest change
    of a variable in the first step. `keep_going` hears of the start and of each iteration.
    """
    point, (energy, gradient) = start, objective(start)
    pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=MEMORY)
    totals, scale = [energy.total], 0.0
    if not (keep_going(0, energy) and gradient.any()):
        return start
    for iteration in range(1, iterations + 1):
        step, shares = -gradient.ravel(), []
        for moved, turned, curvature in reversed(pairs):
            shares.append(sdot(moved, step) / curvature)
            saxpy(turned, step, a=-shares[-1])
        step = smoothed(step.reshape(start.shape)).ravel()
        step *= scale or first_step / float(np.abs(step).max())
        for (moved, turned, curvature), share in zip(pairs, reversed(shares), strict=True):
            saxpy(moved, step, a=share - sdot(turned, step) / curvature)

        for _ in range(HALVINGS):
            trial = point + step.reshape(start.shape)
            energy, slope = objective(trial)
            if energy.total < totals[-1]:
                break
            step *= 0.3
        else:
            return point
        turned = (slope - gradient).ravel()
        if (curvature := sdot(step, turned)) > 0:
            pairs.append((step, turned, curvature))
            scale = curvature / sdot(turned, smoothed(turned.reshape(start.shape)).ravel())
        point, gradient = trial, slope
        totals.append(energy.total)
        settled = iteration > 2 and totals[-3] - totals[-1] < 2 * tolerance * totals[-1]
        if not keep_going(iteration, energy) or settled:
            break
    return point
