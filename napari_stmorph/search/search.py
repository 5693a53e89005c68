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
from napari_stmorph.search import doubts
from napari_stmorph.search.descents import Descents, StoppedError
from napari_stmorph.search.diagnosis import Difference, diagnose
from napari_stmorph.search.fine_level import unfolded
from napari_stmorph.search.judging import best_opening, best_pose, is_explained
from napari_stmorph.search.level import Candidate, Comparison
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.plan import Plan
from napari_stmorph.search.prealign import candidate_poses, mirror_pose
from napari_stmorph.search.progress import Progress
from napari_stmorph.search.pyramid import Pyramid
from napari_stmorph.search.recipes import Refinement
from napari_stmorph.search.schedule import Level


class Search:
    """After `run`, `warnings` says why the answer may be wrong."""

    def __init__(self, plan: Plan, progress: Progress) -> None:
        self._plan, self._tuning, self._progress = plan, plan.tuning, progress
        self._descend = Descents(plan, progress)
        self.warnings: list[str] = []

    def run(self, pair: Pair) -> Candidate:
        try:
            found = self._solve(Pyramid(pair, self._plan.cells))
        except StoppedError:
            return self._descend.best_so_far
        self._progress.finish()
        self.warnings += doubts.about_pose(found, self._tuning)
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
        if wanted == "auto" and survey.agreement.edge_mismatch < self._tuning.explained_edges:
            return self._close(opened, survey)
        if wanted == "auto" and survey.agreement.contrasts_differ:
            return self._across_contrasts(pyramid)

        mirrored = self._is_mirrored(survey, self._intensity(), plan.schedule.opening)
        if wanted == "auto" and plan.options.change_penalty:
            # The caller has priced change against motion, and correlation would overrule that.
            difference, found = Difference.SETTLING, self._close(opened, survey)
        else:
            difference = diagnose(survey, *self._descend.finely(survey, plan.recipes.probe), plan)
            found = self._refine(opened, survey, difference)
        self.warnings += doubts.about_anatomy(found, survey, difference, mirrored, self._tuning)
        return found

    def _intensity(self) -> Intensity:
        plan, tuning = self._plan, self._tuning.appearance
        shading = Shading.none(plan.space.grid, tuning) if plan.options.robust else None
        return Intensity(tuning, shading)

    def _across_contrasts(self, pyramid: Pyramid) -> Candidate:
        plan, model = self._plan, SelfSimilarity(self._tuning.appearance)
        *opening, last = plan.across_contrasts
        self._progress.expect(plan.work(plan.across_contrasts))
        opened = self._open(pyramid, model, opening)
        survey = Comparison(opened, plan.survey, plan)
        mirrored = self._is_mirrored(survey, model, opening)
        found = self._descend.repaired(self._descend.through(opened, [last]), last)
        self.warnings += doubts.about_anatomy(found, survey, None, mirrored, self._tuning)
        return found

    def _open(self, pyramid: Pyramid, appearance: Appearance, levels: Sequence[Level]) -> Candidate:
        """Choose the pose on the first levels, and go on through the others."""
        plan, count, descend = self._plan, self._tuning.pose_levels, self._descend
        by_edges = isinstance(appearance, SelfSimilarity)
        poses = candidate_poses(pyramid, plan.prealign, by_edges, self._tuning)
        starts = [Candidate(pyramid.posed(pose), appearance, plan.no_motion) for pose in poses]
        if len(starts) == 1:
            return descend.through(starts[0], levels)
        self._progress.expect_more((len(starts) - 1) * plan.work(levels[:count]))
        rivals = [descend.through(start, levels[:count], start is starts[0]) for start in starts]
        best = best_pose([Comparison(rival, levels[count], plan) for rival in rivals], self._tuning)
        return descend.through(descend.one(best, levels[count]), levels[count + 1 :])

    def _is_mirrored(
        self, survey: Comparison, appearance: Appearance, opening: Sequence[Level]
    ) -> bool:
        """Whether the same opening matches clearly more of the structure from a mirror image."""
        plan, tuning, pyramid = self._plan, self._tuning, survey.candidate.pyramid
        structure = survey.agreement.edge_structure
        if structure > tuning.doubts.sure_structure[plan.space.grid.ndim - 1]:
            return False
        pose = mirror_pose(pyramid, isinstance(appearance, SelfSimilarity), tuning)
        if pose is None:
            return False
        self._progress.expect_more(plan.work(opening))
        start = Candidate(pyramid.posed(pose), appearance, plan.no_motion)
        rival = Comparison(self._descend.through(start, opening, leads=False), plan.survey, plan)
        return (
            1 - rival.agreement.edge_structure < tuning.doubts.mirror_gain * (1 - structure)
            and rival.agreement.shared_structure > survey.agreement.shared_structure
        )

    def _close(
        self, opened: Candidate, survey: Comparison | None = None, then: Refinement | None = None
    ) -> Candidate:
        """Finish the smooth flow, from the opening or from a more cautious one."""
        plan, tuning, descend = self._plan, self._tuning, self._descend
        closing = plan.schedule.closing
        if survey is None or plan.survey != closing[0]:
            survey = Comparison(opened, closing[0], plan)
        if plan.cautious_opening and is_explained(survey, tuning):
            closing = plan.easy_closing
        elif plan.cautious_opening:
            self._progress.expect(plan.work(plan.cautious_opening + closing, then))
            start = self._broad_part(survey.candidate, tuning.broad_band)
            cautious = descend.through(start, plan.cautious_opening, leads=False)
            survey = best_opening([survey, Comparison(cautious, closing[0], plan)], tuning)
            if survey.agreement.edge_mismatch < tuning.explained_edges:
                closing = tuple(replace(level, weighting="precise") for level in closing)
        self._progress.expect(plan.work(closing, then))
        found = descend.through(descend.one(survey, closing[0]), closing[1:])
        return descend.repaired(found, plan.schedule.closing[-1])

    def _correlate(self, opened: Candidate, recipe: Refinement) -> Candidate:
        """Find the smooth flow again by correlation, where intensities have misled the opening."""
        plan, tuning = self._plan, self._tuning
        levels = plan.fitted(recipe.smooth_levels)
        self._progress.expect(plan.work(levels, recipe))
        windows = tuning.smooth_window, tuning.smooth_floor
        model = Correlation(self._intensity(), *windows, recipe.sharpening, recipe.smooth_penalty)
        start = replace(self._broad_part(opened, tuning.posing_band), appearance=model)
        return self._descend.repaired(self._descend.through(start, levels), levels[-1])

    def _broad_part(self, candidate: Candidate, band: float) -> Candidate:
        """The motion that is too broad to have dragged tissue over a lesion, with no shading."""
        plan, flow = self._plan, candidate.flow
        control = flow.control * plan.space.modes_up_to(band * plan.wavenumber)
        return Candidate(candidate.pyramid, self._intensity(), replace(flow, control=control))

    def _refine(self, opened: Candidate, survey: Comparison, difference: Difference) -> Candidate:
        """Finish the smooth flow as this kind of difference needs, and add the fine velocity."""
        plan = self._plan
        if difference is Difference.NOISE:
            return self._close(opened, survey)
        recipe: Refinement = getattr(plan.recipes, difference.name.lower())
        if recipe.smooth_levels:
            survey = Comparison(self._correlate(opened, recipe), plan.survey, plan)
        elif difference is not Difference.FOREIGN:  # whose fine velocity does all a closing would
            survey = Comparison(self._close(opened, survey, recipe), plan.survey, plan)
        self._progress.expect(plan.work((), recipe))
        return unfolded(self._descend.finely(survey, recipe)[0], self._tuning)
