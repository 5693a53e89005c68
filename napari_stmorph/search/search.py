"""The coarse-to-fine search: at each level, pose the inner problem, then solve the outer one.

The opening levels choose the pose, and align the scans well enough to see what they need:

- Scans of different contrasts start again, under self-similarity.
- No one weighting both follows a contracting heart and leaves the tissue beside a new lesion
  alone. So where the bold opening leaves something unexplained, a cautious one starts again from
  its broad motion alone, and the search goes on from the better of the two.
- Where edges still do not match, a short probe with the fine velocity shows what kind of difference
  is left (`diagnosis.py`), and so how pliable that velocity may be.
"""

from collections.abc import Sequence
from dataclasses import replace

from napari_stmorph.appearance.correlation import Correlation
from napari_stmorph.appearance.intensity import Intensity
from napari_stmorph.appearance.protocol import Appearance
from napari_stmorph.appearance.self_similarity import SelfSimilarity
from napari_stmorph.appearance.shading import Shading
from napari_stmorph.search.diagnosis import Difference, diagnose
from napari_stmorph.search.fine_level import FineLevels, unfolded
from napari_stmorph.search.judging import best_opening, best_pose, is_explained
from napari_stmorph.search.level import Candidate, Comparison
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.plan import Plan
from napari_stmorph.search.prealign import candidate_poses
from napari_stmorph.search.progress import Progress
from napari_stmorph.search.pyramid import Pyramid
from napari_stmorph.search.tuning import Level, Refinement


class _StoppedError(Exception):
    """The caller asked for the best result so far."""


class Search:
    def __init__(self, plan: Plan, progress: Progress) -> None:
        self._plan, self._tuning, self._progress = plan, plan.tuning, progress
        self._best_so_far: Candidate

    def run(self, pair: Pair) -> Candidate:
        try:
            found = self._solve(Pyramid(pair, self._plan.cells))
        except _StoppedError:
            return self._best_so_far
        self._progress.finish()
        return found

    def _solve(self, pyramid: Pyramid) -> Candidate:
        plan, wanted = self._plan, self._plan.options.appearance
        if wanted == "self-similarity":
            return self._across_contrasts(pyramid)
        self._progress.expect(plan.work(plan.schedule.opening + plan.schedule.closing))
        opened = self._open(pyramid, self._intensity(), plan.schedule.opening)
        if not plan.chooses_appearance:
            return self._close(opened)

        survey = Comparison(opened, plan.survey, plan)
        mismatch = survey.agreement.edge_mismatch
        if wanted == "auto" and mismatch < self._tuning.explained_edges:
            return self._close(opened, survey)
        if wanted == "auto" and survey.agreement.contrasts_differ:
            return self._across_contrasts(pyramid)
        probed, gain = self._descend_finely(survey, plan.recipes.probe)
        assert probed.fine is not None
        difference = diagnose(survey, probed.fine, gain, plan)
        recipe: Refinement = getattr(plan.recipes, difference.name.lower())
        if difference is Difference.FOREIGN:  # the fine velocity does all that the closing would
            return self._refine(survey, recipe)
        closed = (
            self._correlate(opened, recipe)
            if recipe.smooth_levels
            else self._close(opened, survey, recipe)
        )
        return self._refine(Comparison(closed, plan.survey, plan), recipe)

    def _intensity(self) -> Intensity:
        plan, tuning = self._plan, self._tuning.appearance
        return Intensity(
            tuning, Shading.none(plan.space.grid, tuning) if plan.options.robust else None
        )

    def _across_contrasts(self, pyramid: Pyramid) -> Candidate:
        schedule = self._plan.across_contrasts
        self._progress.expect(self._plan.work(schedule))
        opened = self._open(pyramid, SelfSimilarity(self._tuning.appearance), schedule[:-1])
        return self._repaired(self._through(opened, schedule[-1:]), schedule[-1])

    def _open(self, pyramid: Pyramid, appearance: Appearance, levels: Sequence[Level]) -> Candidate:
        """Choose the pose on the first levels, and go on through the others."""
        plan, count = self._plan, self._tuning.pose_levels
        by_edges = isinstance(appearance, SelfSimilarity)
        poses = candidate_poses(pyramid, plan.prealign, by_edges, self._tuning)
        starts = [Candidate(pyramid.posed(pose), appearance, plan.no_motion) for pose in poses]
        if len(starts) == 1:
            return self._through(starts[0], levels)
        self._progress.expect_more((len(starts) - 1) * plan.work(levels[:count]))
        rivals = [self._through(start, levels[:count], start is starts[0]) for start in starts]
        best = best_pose([Comparison(rival, levels[count], plan) for rival in rivals], self._tuning)
        return self._through(self._descend(best, levels[count]), levels[count + 1 :])

    def _close(
        self, opened: Candidate, survey: Comparison | None = None, then: Refinement | None = None
    ) -> Candidate:
        """Finish the smooth flow, from the opening or from a more cautious one."""
        plan, closing = self._plan, self._plan.schedule.closing
        best = (
            survey if survey and plan.survey == closing[0] else Comparison(opened, closing[0], plan)
        )
        if plan.cautious_opening and is_explained(best, self._tuning):
            closing = plan.easy_closing
        elif plan.cautious_opening:
            self._progress.expect(plan.work(plan.cautious_opening + closing, then))
            cautious = self._through(
                self._broad_part(best.candidate, self._tuning.broad_band),
                plan.cautious_opening,
                False,
            )
            best = best_opening([best, Comparison(cautious, closing[0], plan)], self._tuning)
            if best.agreement.edge_mismatch < self._tuning.explained_edges:
                closing = tuple(replace(level, weighting="precise") for level in closing)
        self._progress.expect(plan.work(closing, then))
        found = self._through(self._descend(best, closing[0]), closing[1:])
        return self._repaired(found, plan.schedule.closing[-1])

    def _broad_part(self, candidate: Candidate, band: float) -> Candidate:
        """The motion that is too broad to have dragged tissue over a lesion, with no shading."""
        plan, flow = self._plan, candidate.flow
        broad = plan.space.modes_up_to(band * plan.wavenumber)
        return Candidate(
            candidate.pyramid, self._intensity(), replace(flow, control=flow.control * broad)
        )

    def _repaired(self, found: Candidate, last: Level) -> Candidate:
        """A violent flow can outrun its particles, and fold between them. More of them mend it."""
        plan, tuning = self._plan, self._tuning
        for factor in tuning.repair_factors:
            if found.flow.strain < tuning.safe_strain or found.flow.inverse_jacobian.min() > 0:
                break
            particles = factor * last.particles
            level = replace(last, particles=particles, iterations=tuning.repair_iterations)
            if level.finite_elements:
                found = replace(found, flow=plan.with_particles(found.flow, level))
            else:
                found = self._through(found, [level])
        return found

    def _correlate(self, opened: Candidate, recipe: Refinement) -> Candidate:
        """Find the smooth flow again by correlation, where intensities have misled the opening."""
        plan, tuning = self._plan, self._tuning
        levels = plan.fitted(recipe.smooth_levels)
        self._progress.expect(plan.work(levels, recipe))
        model = Correlation(
            self._intensity(), tuning.smooth_window, tuning.smooth_floor, recipe.smooth_penalty
        )
        start = replace(self._broad_part(opened, tuning.posing_band), appearance=model)
        return self._repaired(self._through(start, levels), levels[-1])

    def _refine(self, smooth: Comparison, recipe: Refinement) -> Candidate:
        self._progress.expect(self._plan.work((), recipe))
        return unfolded(self._descend_finely(smooth, recipe)[0], self._tuning)

    def _descend_finely(self, smooth: Comparison, recipe: Refinement) -> tuple[Candidate, float]:
        """Add a fine velocity. Also return the share of the mismatch that its last level removed."""
        found, gain = smooth.candidate, 0.0
        fine = FineLevels(smooth, recipe, self._plan)
        for level in recipe.levels:
            work = self._plan.fine_work(recipe, level)
            found, gain = fine.descend(
                found, level, self._progress.begin_level(work, level.iterations)
            )
            self._best_so_far = found
            if self._progress.stopped:
                raise _StoppedError
        return found, gain

    def _through(self, found: Candidate, levels: Sequence[Level], leads: bool = True) -> Candidate:
        for level in levels:
            found = self._descend(Comparison(found, level, self._plan), level, leads)
        return found

    def _descend(self, comparison: Comparison, level: Level, leads: bool = True) -> Candidate:
        """A rival that has yet to win does not lead, and so is not the best so far."""
        listener = self._progress.begin_level(self._plan.work([level]), level.iterations)
        found = comparison.descend(level, listener)
        if leads:
            self._best_so_far = found
        if self._progress.stopped:
            raise _StoppedError
        return found
