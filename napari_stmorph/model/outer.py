"""The outer problem: over the control v, with u its smoothed velocity,

    minimise  E = |v|^2 / 2 + change_penalty |b . grad I[u]|^2,

where I[u] solves the inner problem. SciPy's L-BFGS-B does it, with adjoint gradients.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize

from napari_stmorph.model.inner import InnerSolver
from napari_stmorph.model.tuning import MODEL, ModelTuning
from napari_stmorph.model.velocity import Smoother


@dataclass(frozen=True)
class Energy:
    """The two terms of the objective.

    Attributes
    ----------
    motion : float
        ``|v|^2 / 2``.
    change : float
        ``change_penalty |b . grad I|^2``, with any weights.
    """

    motion: float
    change: float

    @property
    def total(self) -> float:
        """The sum of the two."""
        return self.motion + self.change


@dataclass(frozen=True)
class Step:
    """One iteration of a registration.

    Attributes
    ----------
    level : int
        From 0, the coarsest. Each level has its own objective, so compare energies within one.
    iteration : int
        From 0, the start of the level.
    fraction : float
        How much of the whole job is done, from 0 to 1.
    energy : Energy
    """

    level: int
    iteration: int
    fraction: float
    energy: Energy


class Objective:
    """E and its gradient, as functions of the control."""

    def __init__(self, smoother: Smoother, solver: InnerSolver, change_penalty: float) -> None:
        """`smoother` must give the velocity at the solver's times and points."""
        self._smoother, self._solver, self._change_penalty = smoother, solver, change_penalty

    def __call__(self, control: np.ndarray) -> tuple[Energy, np.ndarray]:
        change, by_velocity = self._solver.evaluate(self._smoother(control))
        energy = Energy(float(np.vdot(control, control)) / 2, self._change_penalty * change)
        return energy, control + self._change_penalty * self._smoother.adjoint(by_velocity)


class Variables(Protocol):
    """A linear map from L-BFGS-B's variables to a change of the control."""

    def __call__(self, step: np.ndarray) -> np.ndarray: ...

    def adjoint(self, gradient: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Descent:
    """The best control found. `stalled` says that no step could be taken, though one was due."""

    control: np.ndarray
    stalled: bool


def minimise(
    objective: Callable[[np.ndarray], tuple[Energy, np.ndarray]],
    start: np.ndarray,
    preconditioner: Variables,
    iterations: int,
    tolerance: float,
    keep_going: Callable[[int, Energy], bool],
    tuning: ModelTuning = MODEL,
) -> Descent:
    """Descend from `start`, until an iteration gains less than `tolerance` of the energy.

    `keep_going` hears of the start and of each iteration, and may end the descent.
    """
    energy, gradient = objective(start)
    slope = preconditioner.adjoint(gradient)
    newton_length = float(np.linalg.norm(slope))
    promising = (
        energy.total > tuning.rounding and newton_length**2 > 1e-3 * tolerance * energy.total
    )
    if not (keep_going(0, energy) and promising):
        return Descent(start, stalled=False)
    # SciPy's first step has length 1. In these units that is a Newton step, shortened if it
    # would promise to gain more than all the energy.
    unit = min(newton_length, energy.total / newton_length)
    first_total, latest, iteration = energy.total, energy, 0
    totals = [energy.total]

    def evaluate(step: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal latest
        if not step.any():
            return 0.0, slope / unit
        latest, gradient = objective(start + preconditioner(unit * step))
        return (latest.total - first_total) / unit**2, preconditioner.adjoint(gradient) / unit

    def after_iteration(_: np.ndarray) -> None:
        nonlocal iteration
        iteration += 1
        totals.append(latest.total)
        settled = iteration >= 2 and totals[-3] - totals[-1] < 2 * tolerance * totals[-1]
        if not keep_going(iteration, latest) or settled:
            raise StopIteration

    found = optimize.minimize(
        evaluate,
        np.zeros(len(slope)),
        jac=True,
        method="L-BFGS-B",
        callback=after_iteration,
        options={
            "maxiter": iterations,
            "maxcor": tuning.memory,
            "maxls": tuning.line_search_limit,
            "ftol": 0,
            "gtol": 0,
        },
    )
    stalled = iteration == 0 and newton_length**2 > 0.1 * first_total
    return Descent(start + preconditioner(unit * found.x), stalled)
