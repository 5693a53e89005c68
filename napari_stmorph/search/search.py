"""The coarse-to-fine search. One schedule serves every pair:

1. The opening levels choose the pose, and find the large motion. No one weighting both follows a
   heart and leaves the tissue by a new lesion alone, so a bold and a cautious opening compete.
2. The closing levels finish the smooth flow.
3. The fine velocity follows what is left, as stiffly as the pair warrants (`inference.py`).

Scans of different contrasts start again after the opening, under self-similarity.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from napari_stmorph.appearance.intensity import Intensity
from napari_stmorph.appearance.protocol import Appearance
from napari_stmorph.appearance.self_similarity import SelfSimilarity
from napari_stmorph.appearance.shading import Shading
from napari_stmorph.search.candidate import Candidate, Channel
from napari_stmorph.search.comparison import Comparison
from napari_stmorph.search.descents import Descents, StoppedError
from napari_stmorph.search.level import Stage
from napari_stmorph.search.plan import Plan
from napari_stmorph.search.pose_fit import scale_of, turn_of
from napari_stmorph.search.prealign import candidate_poses, mirror_pose
from napari_stmorph.search.progress import Progress
from napari_stmorph.search.pyramid import Pyramid
from napari_stmorph.search.tuning import SearchTuning


class Search:
    """`pyramids` holds each sequence, the leading one first.

    After a `run` that could go beyond intensities and was not stopped, `opened` shows what the
    opening left, and `is_mirrored` whether a mirror image would have done better.
    """

    def __init__(self, pyramids: Sequence[Pyramid], plan: Plan, progress: Progress) -> None:
        self._pyramids, self._plan, self._progress = pyramids, plan, progress
        self._descend = Descents(plan, progress)
        self.opened: Comparison | None = None
        self.is_mirrored = False

    def run(self) -> Candidate:
        try:
            return self._solve()
        except StoppedError:
            self.opened = None
            return self._descend.best_so_far

    def _solve(self) -> Candidate:
        plan, wanted, tuning = self._plan, self._plan.options.appearance, self._plan.tuning
        shading = Shading.none(plan.space.grid, tuning.appearance) if plan.options.robust else None
        appearance: Appearance = Intensity(tuning.appearance, shading)
        if wanted != "self-similarity":
            self._progress.expect(plan.work(plan.levels) + plan.fine_work(plan.fine_cells))
            stage = self._open(appearance)
        is_open = wanted == "auto" and plan.chooses_appearance
        if wanted == "self-similarity" or (is_open and stage.leading.agreement.contrasts_differ):
            self._progress.expect(plan.work(plan.levels))
            stage = self._open(appearance := SelfSimilarity(tuning.appearance))
        if plan.chooses_appearance:
            self.opened = stage.leading
            self.is_mirrored = self._prefers_mirror(stage, appearance)

        is_explained = stage.leading.agreement.tissue_structure > tuning.explained
        if plan.options.robust and not (is_explained or stage.candidate.across_contrasts):
            rivals = [stage, self._cautious(stage)]
            stage = rivals[int(_costs(rivals, tuning).argmin())]
        closing = plan.schedule.closing
        found = self._descend.through(self._descend.one(stage), closing[1:])
        found = self._descend.repaired(found, closing[-1])
        if not plan.correlates or found.across_contrasts:
            return found
        if wanted == "auto" and is_explained:
            return found  # the inferred stiffness would let nothing move
        return self._descend.finely(found)

    def _start(
        self, pose: np.ndarray, appearance: Appearance, count: int | None = None
    ) -> Candidate:
        channels = (Channel(each.posed(pose), appearance) for each in self._pyramids[:count])
        return Candidate(tuple(channels), self._plan.no_motion)

    def _open(self, appearance: Appearance) -> Stage:
        """Choose the pose on all but the last opening level, and go on to the first closing one."""
        plan, descend = self._plan, self._descend
        *first, last = plan.schedule.opening
        by_edges = isinstance(appearance, SelfSimilarity)
        poses = candidate_poses(self._pyramids[0], plan.prealign, by_edges, plan.tuning)
        self._progress.expect_more((len(poses) - 1) * plan.work(first))
        rivals = [
            Stage(
                descend.through(self._start(pose, appearance), first, pose is poses[0]), last, plan
            )
            for pose in poses
        ]
        opened = descend.one(_best_pose(rivals, plan.tuning))
        return Stage(opened, plan.schedule.closing[0], plan)

    def _cautious(self, bold: Stage) -> Stage:
        """Open again from the broadest motion alone, and put a difference down to change sooner."""
        plan, flow, caution = self._plan, bold.candidate.flow, self._plan.tuning.caution
        usual, share = plan.tuning.appearance, caution**2 / 2
        wary = replace(
            usual, outlier=caution * usual.outlier, most_outlier=caution * usual.most_outlier
        )
        levels = [
            replace(level, most_penalty=share * level.most_penalty, slip=share * level.slip)
            for level in plan.schedule.opening[1:]
        ]
        self._progress.expect_more(plan.work(levels))
        start = self._start(
            bold.candidate.pyramid.pose, Intensity(wary, Shading.none(flow.grid, usual))
        )
        broad = flow.control * plan.space.modes_up_to(share * plan.wavenumber)
        found = self._descend.through(
            replace(start, flow=replace(flow, control=broad)), levels, leads=False
        )
        channels = [
            replace(each, appearance=replace(cast(Intensity, each.appearance), tuning=usual))
            for each in found.channels
        ]
        return Stage(replace(found, channels=tuple(channels)), bold.level, plan)

    def _prefers_mirror(self, stage: Stage, appearance: Appearance) -> bool:
        """Whether the same opening matches clearly more of the structure from a mirror image."""
        plan, limits, own = self._plan, self._plan.tuning.limits, stage.leading.agreement
        if own.edge_structure > limits.sure_structure:
            return False
        by_edges = isinstance(appearance, SelfSimilarity)
        pose = mirror_pose(stage.candidate.pyramid, by_edges, plan.tuning)
        if pose is None:
            return False
        self._progress.expect_more(plan.work(plan.schedule.opening))
        start = self._start(pose, appearance, count=1)
        opened = self._descend.through(start, plan.schedule.opening, leads=False)
        rival = Stage(opened, stage.level, plan).leading.agreement
        return (
            1 - rival.edge_structure < limits.mirror_gain * (1 - own.edge_structure)
            and rival.shared_structure > own.shared_structure
        )


def _best_pose(rivals: Sequence[Stage], tuning: SearchTuning) -> Stage:
    """The last, unless another shares more local structure, or as much for clearly less energy.

    Intensities alone would let a pose fit the shading of a radiograph, or an outline. The further
    a pose turns or rescales, the less likely it is, and the more it must gain.
    """
    if len(rivals) == 1:
        return rivals[0]
    turns = np.array([turn_of(each.candidate.pyramid.pose) for each in rivals])
    structure = np.array([each.leading.agreement.shared_structure for each in rivals])
    scales = np.log([scale_of(each.candidate.pyramid.pose) for each in rivals])
    oddness = np.maximum(
        turns / tuning.unlikely_turn, scales / np.log(tuning.limits.unlikely_scale)
    )
    structure /= 1 + tuning.pose_handicap * np.minimum(oddness, 1) ** 2
    costs = _costs(rivals, tuning)
    costs[:-1] *= 1 + tuning.pose_handicap
    costs[:-1][((oddness > 1) & (structure < (1 + tuning.pose_handicap) * structure[-1]))[:-1]] = (
        np.inf
    )
    costs[structure < tuning.same_structure * structure[np.isfinite(costs)].max()] = np.inf
    return rivals[int(costs.argmin())]


def _costs(rivals: Sequence[Stage], tuning: SearchTuning) -> np.ndarray:
    """The energy of each one's motion, and a price for the share that does not match."""
    residuals = [each.leading.match.residual for each in rivals]
    scale = tuning.appearance.shading_outlier * min(residual.noise for residual in residuals)
    area = max(float(each.weight.sum()) * each.grid.cell_volume for each in residuals)
    costs = tuning.mismatch_cost * area * np.array([each.unmatched(scale) for each in residuals])
    return costs + [each.candidate.flow.energy for each in rivals]
