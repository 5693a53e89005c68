"""The inner problem: for a given velocity u, with b = (u, 1),

    minimise  |b . grad I|^2  over space-time,  with I = template at t = 0 and I = target at t = 1.

A weight may make change cheaper in some places. `fem` and `streamline` each solve it.
"""

from typing import Protocol

import numpy as np


class InnerSolver(Protocol):
    """What the outer problem needs of a solver that holds a template and a target."""

    times: np.ndarray
    """The times at which the solver reads the velocity."""

    points: tuple[np.ndarray, ...]
    """The coordinates along each axis at which it reads the velocity."""

    def evaluate(self, velocity: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the least energy, and its derivative by each entry of `velocity`.

        `velocity` is `(len(times), ndim, *map(len, points))`, in domain lengths per unit time.
        """
