"""Run levels one after another, report their progress, and keep the best candidate so far."""

from collections.abc import Sequence
from dataclasses import replace

from napari_stmorph.search.candidate import Candidate
from napari_stmorph.search.comparison import Comparison, Halfway
from napari_stmorph.search.fine_level import FineLevels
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

    def finely(self, found: Candidate, survey: Comparison, level: Level) -> Candidate:
        """Add a fine velocity. `survey` compares the leading channel at `level`."""
        plan = self._plan
        further = (Halfway(channel, found.flow, level, plan) for channel in found.channels[1:])
        levels = FineLevels([survey, *further], found.noise or 0.0, plan)
        for cells in plan.fine_cells:
            work, iterations = plan.fine_work([cells]), plan.fine_iterations(cells)
            listener = self._progress.begin_level(work, iterations)
            found = self._noted(levels.descend(found, cells, listener), leads=True)
            if found.fine is None:
                break
        return found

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
