"""The coarse-to-fine search: at each level, pose the inner problem, then solve the outer one."""

import math
from collections.abc import Callable

import numpy as np

from napari_stmorph.model.curvature import Preconditioner
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.inner import InnerSolver
from napari_stmorph.model.outer import Energy, Objective, Step, minimise
from napari_stmorph.model.particles import Particles
from napari_stmorph.model.velocity import Smoother
from napari_stmorph.registration.elements import element_solver, element_steps
from napari_stmorph.registration.options import Options
from napari_stmorph.registration.pair import Pair
from napari_stmorph.registration.problem import Problem, pose_problem
from napari_stmorph.registration.pyramid import Level, Plan
from napari_stmorph.registration.shading import Shading

STRAIN_PER_STEP = 0.5  # the midpoint rule cannot fold a map at well under 1
MOST_STEPS = 48


class Search:
    """After `run`, `flow` is the best found, and `fem_steps` is set if finite elements found it."""

    def __init__(
        self, plan: Plan, options: Options, progress: Callable[[Step], object] | None
    ) -> None:
        self._plan, self._options, self._progress = plan, options, progress
        self._stopped = self._stalled = False
        self.history: list[Step] = []
        self.fem_steps: int | None = None
        self.flow = Flow(plan.space, np.zeros(plan.space.shape), plan.levels[0].mesh, 1)

    @property
    def warnings(self) -> list[str]:
        if self._stopped:
            done = self.history[-1].fraction
            return [f"The search was stopped at {done:.0%}, so this is its best result so far."]
        if self._stalled:
            return [
                "The optimiser stalled before it reached a minimum. "
                "Lower change_penalty, or raise length_scale."
            ]
        return []

    def run(self, pair: Pair) -> None:
        options, space = self._options, self._plan.space
        shading = Shading.none(pair.grid) if options.robust and options.match_intensity else None
        pairs = _pyramid(pair, self._plan.levels)
        for number, level in enumerate(self._plan.levels):
            self.flow = Flow(space, self.flow.control, level.mesh, self._steps(level))
            particles = Particles(level.mesh, pair.grid.periodic, self.flow.steps)
            smoother = Smoother(space, particles.times, level.mesh.nodes)
            velocity = smoother(self.flow.control)
            problem = pose_problem(pairs[level.spacing], particles, velocity, shading, options)
            shading = problem.shading
            solver: InnerSolver
            if level.finite_elements:
                self.fem_steps = element_steps(self.flow, problem.pair.grid, options)
                solver = element_solver(problem.pair, self.flow, self.fem_steps, options)
                smoother = Smoother(space, solver.times, solver.points)
            else:
                solver = problem.along_streamlines(particles)
            self._descend(number, problem, Objective(smoother, solver, problem.change_penalty))
            if self._stopped:
                return
        last = self.history[-1]
        self._report(Step(last.level, last.iteration + 1, 1.0, last.energy))
        self._stopped = False  # nothing was left to stop

    def _steps(self, level: Level) -> int:
        """Enough time steps for the strain of the velocity so far."""
        if self._options.time_steps:
            return self._options.time_steps
        mesh = level.mesh
        velocity = Smoother(self._plan.space, np.array([0.15, 0.85]), mesh.nodes)(self.flow.control)
        strain = max(
            np.abs(np.diff(velocity, axis=2 + axis)).max() / spacing
            for axis, spacing in enumerate(mesh.spacing)
        )
        return min(
            max(math.ceil(strain / STRAIN_PER_STEP), self._plan.effort.fewest_steps), MOST_STEPS
        )

    def _descend(self, number: int, problem: Problem, objective: Objective) -> None:
        plan, level, flow = self._plan, self._plan.levels[number], self.flow
        shares = [each.iterations * (1 + place) for place, each in enumerate(plan.levels)]

        def keep_going(iteration: int, energy: Energy) -> bool:
            done = sum(shares[:number]) + shares[number] * iteration / (level.iterations + 1)
            self._report(Step(number, iteration, done / sum(shares), energy))
            return not self._stopped

        active = plan.space.modes_up_to(level.wavenumber, plan.effort.unsteady_share)
        preconditioner = Preconditioner(plan.space, active, problem.stiffness, level.mesh)
        descent = minimise(
            objective,
            flow.control,
            preconditioner,
            level.iterations,
            plan.effort.tolerance,
            keep_going,
        )
        self._stalled = descent.stalled
        self.flow = Flow(plan.space, descent.control, flow.mesh, flow.steps)

    def _report(self, step: Step) -> None:
        self.history.append(step)
        if self._progress is not None:
            try:
                self._progress(step)
            except StopIteration:
                self._stopped = True


def _pyramid(pair: Pair, levels: tuple[Level, ...]) -> dict[float, Pair]:
    """The pair at each spacing, each made from the next finer one."""
    pairs = {}
    for spacing in sorted({level.spacing for level in levels}):
        pairs[spacing] = pair = pair.coarsened(spacing or min(pair.grid.spacing))
    return pairs
