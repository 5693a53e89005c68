"""The coarse-to-fine search: at each level, pose the inner problem, then solve the outer one.

No one weighting both follows a contracting heart and leaves the tissue beside a new lesion alone.
So where the bold opening leaves something unexplained, a cautious one starts again from its
broad motion alone. The search goes on from whichever explains the scans better for its motion.
A doubtful pre-alignment is judged in the same way.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_stmorph.appearance.shading import Shading
from napari_stmorph.search.level import Candidate, Comparison
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.plan import Plan
from napari_stmorph.search.progress import Progress
from napari_stmorph.search.pyramid import Pyramid
from napari_stmorph.search.tuning import Level


class _StoppedError(Exception):
    """The caller asked for the best result so far."""


class Search:
    def __init__(self, plan: Plan, progress: Progress) -> None:
        self._plan, self._tuning, self._progress = plan, plan.tuning, progress
        self._best_so_far: Candidate
        self._comparing = False

    def run(self, poses: Sequence[Pair]) -> Candidate:
        """Solve. Of several poses of the pair the last is kept, unless another is clearly best."""
        try:
            found = self._solve(poses)
        except _StoppedError:
            return self._best_so_far
        self._progress.finish()
        return found

    def _solve(self, poses: Sequence[Pair]) -> Candidate:
        plan = self._plan
        opening, closing = plan.schedule.opening, plan.schedule.closing
        self._progress.expect(_work(*len(poses) * opening, *plan.cautious_opening, *closing))
        opened = [self._open(self._unmoved(pair), opening) for pair in poses]
        best = self._best(opened, handicap=self._tuning.pose_handicap)
        if plan.cautious_opening and self._is_explained(best):
            closing = plan.easy_closing
        elif plan.cautious_opening:
            cautious = self._open(self._broad_part(best.candidate), plan.cautious_opening)
            best = self._best([best, cautious])
        self._comparing = False
        self._progress.expect(_work(*closing))
        found = self._descend(best, closing[0])
        return self._unfolded(self._through(found, closing[1:]))

    def _unmoved(self, pair: Pair) -> Candidate:
        plan = self._plan
        cells = (level.cells for level in plan.schedule.opening + plan.schedule.closing)
        shading = Shading.none(pair.grid, self._tuning.appearance) if plan.options.robust else None
        return Candidate(Pyramid(pair, cells), plan.no_motion, shading)

    def _broad_part(self, candidate: Candidate) -> Candidate:
        """The motion that is too broad to have dragged tissue over a lesion, with no shading."""
        plan, flow = self._plan, candidate.flow
        broad = plan.space.modes_up_to(self._tuning.broad_band * plan.wavenumber)
        shading = Shading.none(flow.grid, self._tuning.appearance)
        return Candidate(candidate.pyramid, replace(flow, control=flow.control * broad), shading)

    def _open(self, start: Candidate, levels: Sequence[Level]) -> Comparison:
        """Solve the coarse levels, and compare the images at the first of the fine ones."""
        found = self._through(start, levels)
        self._comparing = True  # from now on, a half-solved rival is not the best so far
        return Comparison(found, self._plan.schedule.closing[0], self._plan)

    def _is_explained(self, comparison: Comparison) -> bool:
        residual, tuning = comparison.residual, self._tuning
        scale = min(tuning.unexplained_noise * residual.noise, tuning.unexplained_range)
        return residual.unexplained(scale) < tuning.unexplained_side**residual.grid.ndim

    def _best(self, rivals: Sequence[Comparison], handicap: float = 1.0) -> Comparison:
        """Judge each by its motion and its mismatch. All but the last bear the handicap."""
        best = rivals[0]
        if len(rivals) > 1:
            scale = self._tuning.mismatch_noise * min(each.residual.noise for each in rivals)
            price = self._tuning.mismatch_cost * max(each.residual.area for each in rivals)
            costs = np.array(
                [each.candidate.flow.energy + price * each.residual.loss(scale) for each in rivals]
            )
            costs[:-1] *= handicap
            best = rivals[int(costs.argmin())]
        self._best_so_far = best.candidate
        return best

    def _unfolded(self, found: Candidate) -> Candidate:
        """A violent flow can outrun its particles, and fold between them. More of them mend it."""
        plan, tuning, last = self._plan, self._tuning, self._plan.schedule.closing[-1]
        for factor in tuning.repair_factors:
            if found.flow.strain < tuning.safe_strain or found.flow.shrinkage.min() > 0:
                break
            particles = factor * last.particles
            level = replace(last, particles=particles, iterations=tuning.repair_iterations)
            if level.finite_elements:
                found = replace(found, flow=plan.with_particles(found.flow, level))
            else:
                found = self._through(found, [level])
        return found

    def _through(self, candidate: Candidate, levels: Sequence[Level]) -> Candidate:
        for level in levels:
            candidate = self._descend(Comparison(candidate, level, self._plan), level)
        return candidate

    def _descend(self, comparison: Comparison, level: Level) -> Candidate:
        found = comparison.descend(level, self._progress.begin_level(level.work, level.iterations))
        if not self._comparing:
            self._best_so_far = found
        if self._progress.stopped:
            raise _StoppedError
        return found


def _work(*levels: Level) -> float:
    return sum(level.work for level in levels)
