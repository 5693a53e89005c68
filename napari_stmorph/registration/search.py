"""The coarse-to-fine search: at each level, pose the inner problem, then solve the outer one."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_stmorph.model.curvature import Preconditioner
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.inner import InnerSolver
from napari_stmorph.model.outer import Energy, Objective, Step, minimise
from napari_stmorph.model.particles import Particles
from napari_stmorph.model.velocity import Smoother
from napari_stmorph.registration.elements import element_solver, element_steps
from napari_stmorph.registration.options import Options
from napari_stmorph.registration.pair import Pair
from napari_stmorph.registration.problem import pose_problem
from napari_stmorph.registration.pyramid import Level, Plan
from napari_stmorph.registration.shading import Shading

STRAIN_PER_STEP = 0.5  # the midpoint rule cannot fold a map at well under 1
SAFE_STRAIN = 1.0  # gentler flows are not worth checking for folds
REPAIR_BANDS = (2, 4)
REPAIR_ITERATIONS = 10
MOST_STEPS = 48


class Search:
    """After `run`, `flow` is the best found, and `fem_steps` is set if finite elements found it."""

    def __init__(
        self, plan: Plan, options: Options, progress: Callable[[Step], object] | None
    ) -> None:
        self._plan, self._options, self._progress = plan, options, progress
        self._stopped = self._stalled = False
        self._shading: Shading | None = None
        self.history: list[Step] = []
        self.fem_steps: int | None = None
        self.flow = Flow(plan.space, np.zeros(plan.space.shape), plan.mesh(1), 1)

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
        if self._options.robust and self._options.match_intensity:
            self._shading = Shading.none(pair.grid)
        pairs = {}
        for cells in sorted({level.cells for level in self._plan.levels}, reverse=True):
            pairs[cells] = pair = pair.coarsened(1 / cells)
        for number, level in enumerate(self._plan.levels):
            pair = pairs[level.cells].softened(level.blur)
            self._solve(number, level, pair, self._plan.mesh(level.band))
            if self._stopped:
                return
        # A violent flow can outrun its particles, and fold between them. More particles mend it.
        for repair, mesh in enumerate(map(self._plan.mesh, REPAIR_BANDS), start=number + 1):
            if self._stopped or not self._folds():
                break
            if level.finite_elements:
                self.flow = replace(self.flow, mesh=mesh, steps=self._steps(mesh))
            else:
                self._solve(repair, replace(level, iterations=REPAIR_ITERATIONS), pair, mesh)
        last = self.history[-1]
        self._report(Step(last.level, last.iteration + 1, 1.0, last.energy))
        self._stopped = False  # nothing was left to stop

    def _solve(self, number: int, level: Level, pair: Pair, mesh: Grid) -> None:
        options, space = self._options, self._plan.space
        flow = self.flow = replace(self.flow, mesh=mesh, steps=self._steps(mesh))
        particles = Particles(
            mesh, pair.grid.periodic, flow.steps, swelling_limit=level.swelling_limit
        )
        smoother = Smoother(space, particles.times, mesh.nodes)
        velocity = smoother(flow.control)
        problem = pose_problem(pair, particles, velocity, self._shading, options, level)
        self._shading = problem.shading
        solver: InnerSolver
        if level.finite_elements:
            self.fem_steps = element_steps(flow, pair.grid, options)
            solver = element_solver(problem.pair, flow, self.fem_steps, options)
            smoother = Smoother(space, solver.times, solver.points)
        else:
            solver = problem.along_streamlines(particles)
        active = space.modes_up_to(
            level.band * self._plan.wavenumber, self._plan.effort.unsteady_band
        )
        descent = minimise(
            Objective(smoother, solver, problem.change_penalty),
            flow.control,
            Preconditioner(space, active, problem.stiffness, mesh),
            level.iterations,
            self._plan.effort.tolerance,
            functools.partial(self._keep_going, number),
        )
        self._stalled = descent.stalled
        self.flow = replace(flow, control=descent.control)
        if level.finite_elements:  # they did not use the particles, which may need more steps now
            self.flow = replace(self.flow, steps=self._steps(mesh))

    def _strain(self, mesh: Grid) -> float:
        """The largest slope of the velocity so far."""
        velocity = Smoother(self._plan.space, np.array([0.15, 0.85]), mesh.nodes)(self.flow.control)
        return max(
            float(np.abs(np.diff(velocity, axis=2 + axis)).max()) / spacing
            for axis, spacing in enumerate(mesh.spacing)
        )

    def _steps(self, mesh: Grid) -> int:
        """The caller's number of time steps, or enough for the strain so far."""
        needed = max(
            math.ceil(self._strain(mesh) / STRAIN_PER_STEP), self._plan.effort.fewest_steps
        )
        if self._plan.levels[-1].finite_elements:  # then `time_steps` counts their cells
            return min(needed, MOST_STEPS)
        return self._options.time_steps or min(needed, MOST_STEPS)

    def _folds(self) -> bool:
        return self._strain(self.flow.mesh) > SAFE_STRAIN and self.flow.shrinkage.min() <= 0

    def _keep_going(self, number: int, iteration: int, energy: Energy) -> bool:
        levels = self._plan.levels
        costs = [level.iterations * (1 + place) for place, level in enumerate(levels)]
        if number < len(levels):
            within = iteration / (levels[number].iterations + 1)
            fraction = (sum(costs[:number]) + within * costs[number]) / sum(costs)
        else:
            fraction = self.history[-1].fraction
        self._report(Step(number, iteration, fraction, energy))
        return not self._stopped

    def _report(self, step: Step) -> None:
        self.history.append(step)
        if self._progress is not None:
            try:
                self._progress(step)
            except StopIteration:
                self._stopped = True
