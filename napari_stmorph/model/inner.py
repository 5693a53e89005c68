"""The inner problem: for a given velocity u, with b = (u, 1),

    minimise  |b . grad I|^2  over space-time,  with I = template at t = 0 and I = target at t = 1.

A weight may make change cheaper in some places. `fem` and `streamline` each solve it.
"""

from collections.abc import Sequence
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


class Channels:
    """The `InnerSolver` of a vector-valued image: its channels' energies, priced and summed."""

    def __init__(self, solvers: Sequence[InnerSolver], prices: Sequence[float]) -> None:
        self.times, self.points = solvers[0].times, solvers[0].points
        self._solvers, self._prices = solvers, prices

    def evaluate(self, velocity: np.ndarray) -> tuple[float, np.ndarray]:
        total, by_velocity = 0.0, np.zeros_like(velocity)
        for solver, price in zip(self._solvers, self._prices, strict=True):
            energy, by_own = solver.evaluate(velocity)
            total += price * energy
            by_velocity += price * by_own
        return total, by_velocity
