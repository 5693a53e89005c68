"""Run levels one after another, report their progress, and keep the best candidate so far."""

from collections.abc import Sequence
from dataclasses import replace

from napari_stmorph.search.fine_level import FineLevels
from napari_stmorph.search.level import Candidate, Comparison
from napari_stmorph.search.plan import Plan
from napari_stmorph.search.progress import Progress
from napari_stmorph.search.recipes import Refinement
from napari_stmorph.search.schedule import Level


class StoppedError(Exception):
    """The caller asked for the best result so far."""


class Descents:
    """A rival that has yet to win does not lead, and so never becomes `best_so_far`."""

    def __init__(self, plan: Plan, progress: Progress) -> None:
        self._plan, self._progress = plan, progress
        self.best_so_far: Candidate

    def one(self, comparison: Comparison, level: Level, leads: bool = True) -> Candidate:
        listener = self._progress.begin_level(self._plan.work([level]), level.iterations)
        return self._noted(comparison.descend(level, listener), leads)

    def through(self, found: Candidate, levels: Sequence[Level], leads: bool = True) -> Candidate:
        for level in levels:
            found = self.one(Comparison(found, level, self._plan), level, leads)
        return found

    def finely(self, smooth: Comparison, recipe: Refinement) -> tuple[Candidate, float]:
        """Add a fine velocity. Also return the share of the mismatch that its last level mended."""
        found, gain = smooth.candidate, 0.0
        fine = FineLevels(smooth, recipe, self._plan)
        for level in recipe.levels:
            work = self._plan.fine_work(recipe, level)
            listener = self._progress.begin_level(work, level.iterations)
            found, gain = fine.descend(found, level, listener)
            self._noted(found, leads=True)
        return found, gain

    def repaired(self, found: Candidate, last: Level) -> Candidate:
        """A violent flow can outrun its particles, and fold between them. More of them mend it."""
        plan, tuning = self._plan, self._plan.tuning
        for factor in tuning.repair_factors:
            if found.flow.strain < tuning.safe_strain or found.flow.inverse_jacobian.min() > 0:
                break
            particles = factor * last.particles
            level = replace(last, particles=particles, iterations=tuning.repair_iterations)
            if level.finite_elements:
                found = replace(found, flow=plan.with_particles(found.flow, level))
            else:
                found = self.through(found, [level])
        return found

    def _noted(self, found: Candidate, leads: bool) -> Candidate:
        if leads:
            self.best_so_far = found
        if self._progress.stopped:
            raise StoppedError
        return found
