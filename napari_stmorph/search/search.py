"""The coarse-to-fine search: at each level, pose the inner problem, then solve the outer one.

No one temper both follows a contracting heart and leaves the tissue beside a new lesion alone.
So where the bold opening leaves something unexplained, a cautious one starts again from its
broad motion alone. The search goes on from whichever explains the scans better for its motion.
A doubtful pre-alignment is judged in the same way.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_stmorph.appearance.shading import Shading
from napari_stmorph.inputs.options import Options
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.outer import Energy, Step
from napari_stmorph.search.level import Stage, with_particles
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.plan import Level, Plan

UNEXPLAINED_NOISE = 6.0  # a residual of this many deviations is unexplained,
UNEXPLAINED_RANGE = 0.15  # as is this much of the intensity range, however high the noise,
UNEXPLAINED_SIDE = 0.05  # and over a square or cube of this side it is worth a second opening
MISMATCH_NOISE = 3.0  # in judging the two, a residual of this many deviations half mismatches,
MISMATCH_COST = 0.15  # and a mismatch everywhere costs this much energy
BROAD_BAND = 0.25  # the share of the wavenumbers that are too long to drag tissue over a lesion
POSE_HANDICAP = 1.15  # a pose bends what the flow cannot reach, so it must gain clearly
SAFE_STRAIN = 1.0  # gentler flows are not worth checking for folds
REPAIR_FACTORS = (2, 4)
REPAIR_ITERATIONS = 10

Pyramid = dict[float, Pair]  # by the cells along the longest side, with infinity for the original


def _pyramid(pair: Pair, plan: Plan) -> Pyramid:
    pyramid = {math.inf: pair}
    for cells in sorted({level.cells for level in plan.levels}, reverse=True):
        pyramid[cells] = pair = pair.coarsened(1 / cells)
    return pyramid


class _StoppedError(Exception):
    """The caller's `progress` asked for the best result so far."""


class Search:
    """After `run`, `flow` is the best found, and `fem_steps` is set if finite elements found it."""

    def __init__(
        self, plan: Plan, options: Options, progress: Callable[[Step], object] | None
    ) -> None:
        self._plan, self._options, self._progress = plan, options, progress
        self._pyramid: Pyramid = {}
        self._openings: list[tuple[Stage, Pyramid]] = []
        self._shading: Shading | None = None
        self._level, self._stopped = -1, False
        self._work_done = self._more_work = 0.0
        self.flow = Flow(plan.space, np.zeros(plan.space.shape), plan.mesh(1), 1)
        self.fem_steps: int | None = None
        self.history: list[Step] = []
        self.warnings: list[str] = []

    def run(self, placings: list[Pair]) -> Pair:
        """Solve, and return the placing that was kept: the last, unless another is clearly best."""
        self._more_work = (len(placings) - 1) * sum(level.work for level in self._plan.opening)
        try:
            still = self.flow
            for pair in placings:
                self._pyramid = _pyramid(pair, self._plan)
                self._open(self._plan.opening, still)
            self._keep_best_opening(POSE_HANDICAP)
            self._open_cautiously()
            self._descend(self._openings.pop()[0])
            for level in self._plan.closing[1:]:
                self._descend(self._stage(level))
            self._repair()
        except _StoppedError:
            if self._openings:
                stage, self._pyramid = self._openings[0]
                self.flow = stage.flow
            done = self.history[-1].fraction
            self.warnings = [f"The search was stopped at {done:.0%}, so this is its best so far."]
        else:
            last = self.history[-1]
            self._report(replace(last, iteration=last.iteration + 1, fraction=1.0))
        return self._pyramid[math.inf]

    def _open(self, levels: tuple[Level, ...], start: Flow) -> None:
        """Solve the coarse levels, and pose the first of the fine ones."""
        self.flow = start
        self._shading = Shading.none(start.grid) if self._options.robust else None
        for level in levels:
            self._descend(self._stage(level))
        self._openings.append((self._stage(self._plan.closing[0]), self._pyramid))

    def _open_cautiously(self) -> None:
        plan, ((bold, _),) = self._plan, self._openings
        if not plan.second_opening:
            return
        scale = min(UNEXPLAINED_NOISE * bold.residual.noise, UNEXPLAINED_RANGE)
        if bold.residual.unexplained(scale) < UNEXPLAINED_SIDE**self.flow.grid.ndim:
            self._plan = plan.shortened()
            bold.level = self._plan.closing[0]
            return
        broad = plan.space.modes_up_to(BROAD_BAND * plan.wavenumber)
        self._open(plan.second_opening, replace(bold.flow, control=bold.flow.control * broad))
        self._keep_best_opening()

    def _keep_best_opening(self, handicap: float = 1.0) -> None:
        """Judge each by its motion and its mismatch. All but the last bear the handicap."""
        stages = [stage for stage, _ in self._openings]
        if len(stages) > 1:
            scale = MISMATCH_NOISE * min(stage.residual.noise for stage in stages)
            price = MISMATCH_COST * max(stage.residual.area for stage in stages)
            costs = np.array(
                [each.flow.energy + price * each.residual.loss(scale) for each in stages]
            )
            costs[:-1] *= handicap
            self._openings = [self._openings[costs.argmin()]]
        self._pyramid = self._openings[0][1]

    def _repair(self) -> None:
        """A violent flow can outrun its particles, and fold between them. More of them mend it."""
        last = self._plan.closing[-1]
        for factor in REPAIR_FACTORS:
            if self.flow.strain < SAFE_STRAIN or self.flow.shrinkage.min() > 0:
                return
            level = replace(last, particles=factor * last.particles, iterations=REPAIR_ITERATIONS)
            if level.finite_elements:
                self.flow = with_particles(self.flow, level, self._plan, self._options)
            else:
                self._descend(self._stage(level))

    def _stage(self, level: Level) -> Stage:
        pair = self._pyramid[level.cells].softened(level.blur)
        return Stage(level, pair, self.flow, self._shading, self._plan, self._options)

    def _descend(self, stage: Stage) -> None:
        self._level += 1
        self.flow, stalled = stage.descend(functools.partial(self._keep_going, stage.level))
        self._shading, self.fem_steps = stage.shading, stage.fem_steps
        self._work_done += stage.level.work
        if self._stopped:
            raise _StoppedError
        self.warnings = stalled * [
            "The optimiser stalled before it reached a minimum. "
            "Lower change_penalty, or raise length_scale."
        ]

    def _keep_going(self, level: Level, iteration: int, energy: Energy) -> bool:
        done = self._work_done + level.work * iteration / (level.iterations + 1)
        whole = self._more_work + sum(level.work for level in self._plan.levels)
        fraction = min(done / whole, 0.99)
        self._report(Step(self._level, iteration, fraction, energy))
        return not self._stopped

    def _report(self, step: Step) -> None:
        self.history.append(step)
        if self._progress is not None:
            try:
                self._progress(step)
            except StopIteration:
                self._stopped = True
