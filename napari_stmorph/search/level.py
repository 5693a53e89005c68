"""One level of the smooth velocity: see how well the images match, weigh them, and descend."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_stmorph.appearance.residual import Residual
from napari_stmorph.appearance.shading import Shading
from napari_stmorph.appearance.weights import robust_weights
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
from napari_stmorph.search.plan import Plan
from napari_stmorph.search.pyramid import Pyramid
from napari_stmorph.search.tuning import Level


@dataclass(frozen=True, eq=False)
class Candidate:
    """One answer so far: the posed pair, its flow, and its shading unless the energy is plain.

    The rest tells of the descent that led here. `fem_steps` is None unless it used finite elements.
    """

    pyramid: Pyramid
    flow: Flow
    shading: Shading | None
    penalty: float | None = None
    fem_steps: int | None = None
    stalled: bool = False


class Comparison:
    """A candidate's images at one level, aligned by its flow, with its shading fitted afresh."""

    def __init__(self, candidate: Candidate, level: Level, plan: Plan) -> None:
        self._plan = plan
        pair, shading = candidate.pyramid[level.cells].softened(level.blur), candidate.shading
        flow, grid = plan.with_particles(candidate.flow, level), pair.grid
        self._flow = flow
        self._particles = Particles(
            flow.mesh, grid.periodic, flow.steps, swelling_limit=level.swelling_limit
        )
        self._smoother = smoother_on(flow.space, tuple(self._particles.times), flow.mesh)

        target, carried = as_spline(pair.target, grid.periodic), self._carry(pair.template, pair)
        weight = self._counted(pair)
        if shading is not None:
            shading = shading.refitted(target, carried, weight, grid, level.shading_restraint)
            gain = shading.gain(grid)
            target, carried = target / gain, shading.tone(carried)
            pair = replace(pair, target=pair.target / gain, template=shading.tone(pair.template))
        self.candidate, self._pair = Candidate(candidate.pyramid, flow, shading), pair
        self._slopes = slopes(carried, grid)
        edges = by_slabs(lambda rows: np.sum([s[rows] ** 2 for s in self._slopes], 0), grid.shape)
        self.residual = Residual(carried - target, edges, weight, grid, plan.tuning.appearance)

    def descend(self, level: Level, keep_going: Callable[[int, Energy], bool]) -> Candidate:
        """Improve the flow. `level` is the one compared at, or that with fewer iterations."""
        flow, plan, residual, grid = self._flow, self._plan, self.residual, self._pair.grid
        options, tuning = plan.options, plan.tuning
        weighting = tuning.appearance.cautious if level.cautious else tuning.appearance.bold
        wanted = options.change_penalty or residual.penalty(weighting)
        penalty = min(wanted, level.most_penalty)
        weight = residual.weight
        if options.robust:
            weight = robust_weights(residual, weighting, wanted)
        fem_steps = element_steps(flow, grid, options, tuning) if level.finite_elements else None
        solver, smoother = self._solver(replace(self._pair, target_weight=weight), fem_steps)
        stiffness = 2 * penalty * structure_tensor(self._slopes, weight, grid, flow.mesh)
        wavenumber = level.band * plan.wavenumber
        descent = minimise(
            Objective(smoother, solver, penalty),
            flow.control,
            Preconditioner(flow.space, wavenumber, stiffness, flow.mesh, tuning.model),
            level.iterations,
            plan.schedule.tolerance,
            keep_going,
            tuning.model,
        )
        flow = replace(flow, control=descent.control)
        if level.finite_elements:  # they did not use the particles, which may need more steps now
            flow = plan.with_particles(flow, level)
        return replace(
            self.candidate, flow=flow, penalty=penalty, fem_steps=fem_steps, stalled=descent.stalled
        )

    def _solver(self, pair: Pair, fem_steps: int | None) -> tuple[InnerSolver, Smoother]:
        if fem_steps is not None:
            plan = self._plan
            elements = element_solver(pair, self._flow, fem_steps, plan.options, plan.tuning)
            return elements, Smoother(self._flow.space, elements.times, elements.points)
        target = as_spline(pair.target, pair.grid.periodic)
        streamlines = StreamlineSolver(
            pair.template, target, pair.grid, self._particles, pair.to_template, pair.target_weight
        )
        return streamlines, self._smoother

    def _carry(self, image: np.ndarray, pair: Pair) -> np.ndarray:
        """An image on the template's grid, as the solver sees it from the target's."""
        solver = StreamlineSolver(image, pair.target, pair.grid, self._particles, pair.to_template)
        return solver.carry(self._smoother(self._flow.control))

    def _counted(self, pair: Pair) -> np.ndarray:
        """The caller's weights, less the pixels for which the template holds no data."""
        weight = np.ones_like(pair.target) if pair.target_weight is None else pair.target_weight
        matrix = pair.to_template @ scaling(pair.grid.spacing)
        corners = np.array(list(itertools.product(*((0, n - 1) for n in weight.shape))), float)
        if pair.inside(transformed(matrix, corners.T)).min() < 0.99:
            weight = weight * pair.inside(transformed(matrix, indices(weight.shape)))
        if pair.template_weight is not None:
            weight = weight * np.square(np.square(self._carry(pair.template_weight, pair)))
        return weight
