"""One level of the search: see how well the images match so far, weigh them, and descend."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_stmorph.appearance.shading import Shading
from napari_stmorph.appearance.weights import Residual
from napari_stmorph.inputs.options import Options
from napari_stmorph.model.affine import scaling, transformed
from napari_stmorph.model.filters import slopes
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.inner import InnerSolver
from napari_stmorph.model.outer import Energy, Objective, minimise
from napari_stmorph.model.particles import Particles
from napari_stmorph.model.preconditioner import Preconditioner, structure_tensor
from napari_stmorph.model.slabs import by_slabs, indices
from napari_stmorph.model.streamline import StreamlineSolver, as_spline
from napari_stmorph.model.velocity import Smoother, smoother_on
from napari_stmorph.search.elements import element_solver, element_steps
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.plan import Level, Plan

STRAIN_PER_STEP = 0.5  # the midpoint rule cannot fold a map at well under 1
MOST_STEPS = 48


def with_particles(flow: Flow, level: Level, plan: Plan, options: Options) -> Flow:
    """The flow on the level's mesh, in enough steps for its strain."""
    flow = replace(flow, mesh=plan.mesh(level.band * level.particles))
    steps = min(max(math.ceil(flow.strain / STRAIN_PER_STEP), plan.effort.fewest_steps), MOST_STEPS)
    if options.time_steps and not plan.closing[-1].finite_elements:  # else it counts their cells
        steps = options.time_steps
    return replace(flow, steps=steps)


class Stage:
    """On creation, compares the pair under `flow` and refits `shading`, unless that is None."""

    def __init__(
        self,
        level: Level,
        pair: Pair,
        flow: Flow,
        shading: Shading | None,
        plan: Plan,
        options: Options,
    ) -> None:
        self.level, self._plan, self._options = level, plan, options
        self.flow = flow = with_particles(flow, level, plan, options)
        grid = pair.grid
        self.fem_steps = element_steps(flow, grid, options) if level.finite_elements else None
        self._particles = Particles(
            flow.mesh, grid.periodic, flow.steps, swelling_limit=level.swelling_limit
        )
        self._smoother = smoother_on(flow.space, tuple(self._particles.times), flow.mesh)

        target, carried = as_spline(pair.target, grid.periodic), self._carry(pair.template, pair)
        self._weight = self._counted(pair)
        if shading is not None:
            shading = shading.refitted(target, carried, self._weight, grid, level.shading_restraint)
            gain = shading.gain(grid)
            target, carried = target / gain, shading.tone(carried)
            pair = replace(pair, target=pair.target / gain, template=shading.tone(pair.template))
        self.shading, self._pair = shading, pair
        self._slopes = slopes(carried, grid)
        edges = by_slabs(lambda rows: np.sum([s[rows] ** 2 for s in self._slopes], 0), grid.shape)
        self.residual = Residual(carried - target, edges, self._weight, grid)

    def descend(self, keep_going: Callable[[int, Energy], bool]) -> tuple[Flow, bool]:
        """Return the improved flow, and whether the optimiser stalled."""
        level, flow, plan, options = self.level, self.flow, self._plan, self._options
        penalty = options.change_penalty or self.residual.penalty(level.temper)
        penalty = min(penalty, level.most_penalty)
        weight = self.residual.trust(level.temper) if options.robust else self._weight
        solver, smoother = self._solver(replace(self._pair, target_weight=weight))
        structure = structure_tensor(self._slopes, weight, self._pair.grid, flow.mesh)
        wavenumber = level.band * plan.wavenumber
        descent = minimise(
            Objective(smoother, solver, penalty),
            flow.control,
            Preconditioner(flow.space, wavenumber, 2 * penalty * structure, flow.mesh),
            level.iterations,
            plan.effort.tolerance,
            keep_going,
        )
        flow = replace(flow, control=descent.control)
        if level.finite_elements:  # they did not use the particles, which may need more steps now
            flow = with_particles(flow, level, plan, options)
        return flow, descent.stalled

    def _solver(self, pair: Pair) -> tuple[InnerSolver, Smoother]:
        if self.fem_steps is not None:
            elements = element_solver(pair, self.flow, self.fem_steps, self._options)
            return elements, Smoother(self.flow.space, elements.times, elements.points)
        target = as_spline(pair.target, pair.grid.periodic)
        streamlines = StreamlineSolver(
            pair.template, target, pair.grid, self._particles, pair.placement, pair.target_weight
        )
        return streamlines, self._smoother

    def _carry(self, image: np.ndarray, pair: Pair) -> np.ndarray:
        """An image on the template's grid, as the solver sees it from the target's."""
        solver = StreamlineSolver(image, pair.target, pair.grid, self._particles, pair.placement)
        return solver.carry(self._smoother(self.flow.control))

    def _counted(self, pair: Pair) -> np.ndarray:
        """The caller's weights, less the pixels for which the template holds no data."""
        weight = np.ones_like(pair.target) if pair.target_weight is None else pair.target_weight
        placement = pair.placement @ scaling(pair.grid.spacing)
        corners = np.array(list(itertools.product(*((0, n - 1) for n in weight.shape))), float)
        if pair.inside(transformed(placement, corners.T)).min() < 0.99:
            weight = weight * pair.inside(transformed(placement, indices(weight.shape)))
        if pair.template_weight is not None:
            weight = weight * np.square(np.square(self._carry(pair.template_weight, pair)))
        return weight
