"""One level of the smooth velocity: compare each channel's images, and descend."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_stmorph.appearance.intensity import IntensityMatch
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.inner import Channels
from napari_stmorph.model.outer import Energy, Objective, minimise
from napari_stmorph.model.preconditioner import Preconditioner
from napari_stmorph.model.velocity import Smoother, smoother_on
from napari_stmorph.search.candidate import Candidate, Channel
from napari_stmorph.search.comparison import Comparison, Halfway, OnTarget
from napari_stmorph.search.elements import element_steps
from napari_stmorph.search.plan import Plan
from napari_stmorph.search.schedule import Level


class Stage:
    """A candidate at one level, before its descent. `leading` compares its first channel."""

    def __init__(self, candidate: Candidate, level: Level, plan: Plan) -> None:
        self.level, self._plan = level, plan
        self.candidate = replace(candidate, flow=plan.with_particles(candidate.flow, level))
        self.leading = self._compared(candidate.channels[0])

    def _compared(self, channel: Channel) -> Comparison:
        is_halfway = self._plan.meets_halfway and not self.candidate.across_contrasts
        kind = Halfway if is_halfway else OnTarget
        return kind(channel, self.candidate.flow, self.level, self._plan)

    def descend(self, keep_going: Callable[[int, Energy], bool]) -> Candidate:
        plan, level, flow, channels = (
            self._plan,
            self.level,
            self.candidate.flow,
            self.candidate.channels,
        )
        comparisons = [self.leading, *map_pieces(self._compared, channels[1:])]
        solvers, curvatures = zip(
            *map_pieces(lambda each: each.inner_problem(), comparisons), strict=True
        )
        penalty, prices = self.leading.penalty, [each.penalty for each in comparisons]
        solver = solvers[0]
        if len(solvers) > 1:
            solver = Channels(solvers, [price / penalty for price in prices])
        fem_steps = None
        if level.finite_elements:
            grid = self.leading.aligned.grid
            fem_steps = element_steps(flow, grid, plan.options, plan.tuning)
            smoother = Smoother(flow.space, solver.times, solver.points)
        else:
            smoother = smoother_on(flow.space, tuple(solver.times), flow.mesh)
        stiffness = 2 * np.tensordot(np.array(prices, np.float32), curvatures, 1)
        # Under the low penalties of the opening, half of the dense block serves.
        block_share = 0.5 if plan.options.robust and level.is_rough else 1
        modes = flow.space, level.band * plan.wavenumber
        descent = minimise(
            Objective(smoother, solver, penalty),
            flow.control,
            Preconditioner(*modes, stiffness, flow.mesh, plan.tuning.model, block_share),
            level.iterations,
            plan.schedule.tolerance,
            keep_going,
            plan.tuning.model,
        )
        flow = replace(flow, control=descent.control)
        if not isinstance(self.leading, OnTarget) or level.finite_elements:
            flow = plan.with_particles(flow, level)  # the particles may need more steps now
        by_intensity = isinstance(self.leading.match, IntensityMatch)
        return Candidate(
            tuple(
                replace(channel, appearance=each.match.appearance)
                for channel, each in zip(channels, comparisons, strict=True)
            ),
            flow,
            penalty=float(penalty) if by_intensity else None,
            noise=self.leading.match.residual.noise if by_intensity else None,
            fem_steps=fem_steps,
            stalled=descent.stalled,
        )
