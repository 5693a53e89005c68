"""One level of the smooth velocity: see how well the images match, weigh them, and descend."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_stmorph.appearance.agreement import Agreement
from napari_stmorph.appearance.intensity import IntensityMatch
from napari_stmorph.appearance.protocol import Appearance, Match
from napari_stmorph.appearance.weights import outside_air
from napari_stmorph.model.affine import scaling
from napari_stmorph.model.fine import FineVelocity
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.inner import InnerSolver
from napari_stmorph.model.motion import Motion
from napari_stmorph.model.outer import Energy, Objective, minimise
from napari_stmorph.model.particles import Particles
from napari_stmorph.model.preconditioner import Preconditioner
from napari_stmorph.model.streamline import StreamlineSolver, template_field
from napari_stmorph.model.two_scales import TwoScaleFlow
from napari_stmorph.model.velocity import Smoother, smoother_on
from napari_stmorph.search.alignment import aligned_by
from napari_stmorph.search.elements import element_solver, element_steps
from napari_stmorph.search.plan import Plan
from napari_stmorph.search.pyramid import Pyramid
from napari_stmorph.search.schedule import Level


@dataclass(frozen=True, eq=False)
class Candidate:
    """One answer so far: the posed pair, how its images are compared, and its velocities.

    The rest tells of the descent that led here. `penalty` is None unless it compared intensities,
    and `fem_steps` unless it used finite elements.
    """

    pyramid: Pyramid
    appearance: Appearance
    flow: Flow
    fine: FineVelocity | None = None
    penalty: float | None = None
    fem_steps: int | None = None
    stalled: bool = False

    @functools.cached_property
    def motion(self) -> Motion:
        return self.flow if self.fine is None else TwoScaleFlow(self.flow, self.fine)


class Comparison:
    """A candidate's images at one level, aligned by its smooth flow."""

    def __init__(self, candidate: Candidate, level: Level, plan: Plan) -> None:
        self._plan, self._restraint = plan, level.shading_restraint
        self._pair = pair = candidate.pyramid[level.cells].softened(level.blur)
        flow = plan.with_particles(candidate.flow, level)
        self.candidate = replace(candidate, flow=flow)
        self._particles = Particles(
            flow.mesh, pair.grid.periodic, flow.steps, swelling_limit=level.swelling_limit
        )
        self._smoother = smoother_on(flow.space, tuple(self._particles.times), flow.mesh)
        self._to_template = pair.to_template @ scaling(flow.mesh.spacing)
        paths = self._particles.trace(self._smoother(flow.control))
        self.aligned = aligned_by(template_field(paths, self._to_template), flow.mesh, pair)
        self.agreement = Agreement(self.aligned, plan.tuning.appearance)

    @functools.cached_property
    def match(self) -> Match:
        return self.candidate.appearance.match(self.aligned, self._restraint)

    @functools.cached_property
    def tissue(self) -> np.ndarray | None:
        """False in the air; None if there is little."""
        return outside_air(self.aligned, self._plan.tuning.appearance)

    def descend(self, level: Level, keep_going: Callable[[int, Energy], bool]) -> Candidate:
        """Improve the flow. `level` is the one compared at, or that with fewer iterations."""
        flow, plan, match, grid = self.candidate.flow, self._plan, self.match, self._pair.grid
        options, tuning = plan.options, plan.tuning
        weighting = getattr(tuning.appearance, level.weighting)
        by_intensity = isinstance(match, IntensityMatch)  # other measures have other units
        wanted = (by_intensity and options.change_penalty) or match.penalty(weighting)
        penalty, weight = min(wanted, level.most_penalty), match.weights(weighting, wanted)
        if options.robust and level.cells >= tuning.airless_cells and self.tissue is not None:
            weight = weight * self.tissue
        fem_steps = element_steps(flow, grid, options, tuning) if level.finite_elements else None
        solver, smoother = self._solver(weight, fem_steps)
        stiffness = 2 * penalty * match.curvature(weight, flow.mesh)
        wavenumber = level.band * plan.wavenumber
        descent = minimise(
            Objective(smoother, solver, penalty),
            flow.control,
            Preconditioner(
                flow.space, wavenumber, stiffness, flow.mesh, tuning.model, level.block_share
            ),
            level.iterations,
            plan.schedule.tolerance,
            keep_going,
            tuning.model,
        )
        flow = replace(flow, control=descent.control)
        if level.finite_elements:  # they did not use the particles, which may need more steps now
            flow = plan.with_particles(flow, level)
        pyramid = self.candidate.pyramid
        used = float(penalty) if by_intensity else None
        return Candidate(pyramid, match.appearance, flow, None, used, fem_steps, descent.stalled)

    def _solver(self, weight: np.ndarray, fem_steps: int | None) -> tuple[InnerSolver, Smoother]:
        flow, plan, match = self.candidate.flow, self._plan, self.match
        if fem_steps is None:
            measure = match.measure(weight, flow.mesh)
            return StreamlineSolver(measure, self._particles, self._to_template), self._smoother
        assert isinstance(match, IntensityMatch)  # the plan refuses other models
        template, target = match.corrected()
        pair = replace(self._pair, target=target, template=template, target_weight=weight)
        elements = element_solver(pair, flow, fem_steps, plan.options, plan.tuning)
        return elements, Smoother(flow.space, elements.times, elements.points)
