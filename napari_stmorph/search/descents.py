"""Run levels one after another, report their progress, and keep the best candidate so far."""

import math
from collections.abc import Sequence
from dataclasses import replace

from napari_stmorph.search.candidate import Candidate
from napari_stmorph.search.comparison import Halfway
from napari_stmorph.search.fine_level import FineLevels
from napari_stmorph.search.inference import Amounts
from napari_stmorph.search.level import Stage
from napari_stmorph.search.plan import Plan
from napari_stmorph.search.progress import Progress
from napari_stmorph.search.schedule import Level


class StoppedError(Exception):
    """The caller asked for the best result so far."""


class Descents:
    """A rival that has yet to win does not lead, and so never becomes `best_so_far`."""

    def __init__(self, plan: Plan, progress: Progress) -> None:
        self._plan, self._progress = plan, progress
        self.best_so_far: Candidate

    def one(self, stage: Stage, leads: bool = True) -> Candidate:
        level = stage.level
        listener = self._progress.begin_level(self._plan.work([level]), level.iterations)
        return self._noted(stage.descend(listener), leads)

    def through(self, found: Candidate, levels: Sequence[Level], leads: bool = True) -> Candidate:
        for level in levels:
            found = self.one(Stage(found, level, self._plan), leads)
        return found

    def finely(self, found: Candidate) -> Candidate:
        """Add a fine velocity, with the amounts that a test of its coarse levels gives."""
        *coarse, last = self._plan.fine_cells
        levels = self._fine_levels(found)
        for cells in coarse:
            found = self._fine(levels, found, cells, 1)
        found = levels.tested(found)
        if found.amounts is None:
            return found
        if found.amounts.effort:
            return self._again(found, found.amounts)
        return self._fine(levels, found, last, 1)

    def _again(self, found: Candidate, amounts: Amounts) -> Candidate:
        """Go on with the smooth flow, and find the fine velocity anew from one level coarser.

        Every addition is in proportion to the effort, so a small one changes little.
        """
        plan, effort = self._plan, amounts.effort
        *coarse, last = plan.fine_cells
        closing = [
            replace(level, iterations=math.ceil(effort * level.iterations))
            for level in plan.schedule.closing
        ]
        shares = {coarse[0] / 2: 2 * effort} | dict.fromkeys(coarse, 1 + effort)
        self._progress.expect_more(
            plan.work(closing)
            + sum(share * plan.fine_work([cells]) for cells, share in shares.items())
            + effort * plan.fine_work([last])
        )
        found = self.repaired(self.through(found, closing, leads=False), closing[-1])
        found, levels = replace(found, amounts=amounts), self._fine_levels(found)
        for cells, share in shares.items():
            found = self._fine(levels, found, cells, share, leads=False)
        return self._fine(levels, found, last, 1 + effort)

    def _fine_levels(self, found: Candidate) -> FineLevels:
        plan = self._plan
        level = replace(plan.schedule.closing[-1], cells=plan.fine_cells[-2])
        surveys = [Halfway(channel, found.flow, level, plan) for channel in found.channels]
        return FineLevels(surveys, found.noise or 0.0, plan)

    def _fine(
        self, levels: FineLevels, found: Candidate, cells: float, share: float, leads: bool = True
    ) -> Candidate:
        """One level of the fine velocity, for a share of its usual iterations."""
        iterations = math.ceil(share * self._plan.fine_iterations(cells))
        listener = self._progress.begin_level(share * self._plan.fine_work([cells]), iterations)
        return self._noted(levels.descend(found, cells, iterations, listener), leads)

    def repaired(self, found: Candidate, last: Level) -> Candidate:
        """A violent flow can outrun its particles, and fold between them. More of them mend it."""
        for _ in range(2):
            if found.flow.strain < 1 or found.flow.inverse_jacobian.min() > 0:
                break
            last = replace(last, particles=2 * last.particles)
            if last.finite_elements:
                found = replace(found, flow=self._plan.with_particles(found.flow, last))
            else:
                found = self.through(found, [last])
        return found

    def _noted(self, found: Candidate, leads: bool) -> Candidate:
        if leads:
            self.best_so_far = found
        if self._progress.stopped:
            raise StoppedError
        return found
