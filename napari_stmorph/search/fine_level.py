"""The levels of the fine velocity, on top of a smooth flow that stays as it is."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from napari_stmorph.appearance.contrast import ct_brightness
from napari_stmorph.appearance.weights import lesions_in
from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.correlation import HalfwayMismatch, HalfwayWindows
from napari_stmorph.model.filters import resampled, sharpened
from napari_stmorph.model.fine import FineObjective, FineVelocity, softened
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.lbfgs import descend
from napari_stmorph.model.outer import Energy
from napari_stmorph.search.candidate import Candidate
from napari_stmorph.search.comparison import Comparison, Meeting, flat_variance, sparse_lines
from napari_stmorph.search.inference import Amounts, inferred, mended_share
from napari_stmorph.search.plan import Plan


class FineLevels:
    """`surveys` show each channel under the smooth flow, and so where lesions, air and bone lie."""

    def __init__(self, surveys: Sequence[Comparison], noise: float, plan: Plan) -> None:
        self._plan, self._surveys, tuning, leading = plan, surveys, plan.tuning, surveys[0]
        # A lesion that one sequence shows is spared in all.
        clear, faint = np.max([lesions_in(each.match.residual, noise) for each in surveys], axis=0)
        weight = 1 - clear if leading.tissue is None else (1 - clear) * leading.tissue
        self._weights = [weight * survey.aligned.weight for survey in surveys]
        dimmer = np.minimum(*leading.aligned.images)
        self._tissue = self._weights[0] * (dimmer > tuning.appearance.tissue)
        # Squeezing what only one scan shows would hide its mismatch, so that must cost more.
        # Flattening it would too, so it is also stiffer.
        self._resistance = tuning.lesion_resistance * faint
        bone = ct_brightness(np.array(tuning.appearance.bone), tuning.appearance)
        self._bone = (plan.hounsfield & (dimmer > bone)).astype(np.float32)
        self._swellings = np.zeros(0)
        self._tested: tuple[HalfwayWindows, np.ndarray]

    def tested(self, candidate: Candidate) -> Candidate:
        """Infer the amounts on the last level, which the fine velocity has not seen yet."""
        plan, fine, cells = self._plan, candidate.fine, self._plan.fine_cells[-1]
        assert fine is not None
        grid = candidate.pyramid[cells].grid
        mesh, in_tissue = plan.knots(grid), self._sample_of(plan.windows(grid))
        windows, field = self._windows(candidate, 0, cells, 0), fine.on(mesh).in_pixels(grid)
        variances, after = windows(field).spreads(in_tissue)
        before = windows(np.zeros_like(field)).spreads(in_tissue)[1]
        mended, pixels = mended_share(before, after, variances), mesh.cell_volume / grid.cell_volume
        amounts = inferred(mended, after, self._swellings, pixels, plan.tuning)
        if amounts and grid.ndim == 2:
            amounts = replace(amounts, effort=0.0)  # what a slice has left moved through its plane
        self._tested = windows, variances
        return replace(candidate, fine=fine if amounts else None, amounts=amounts)

    def descend(
        self,
        candidate: Candidate,
        cells: float,
        iterations: int,
        keep_going: Callable[[int, Energy], bool],
    ) -> Candidate:
        plan, tuning, flow = self._plan, self._plan.tuning, candidate.flow
        grid = candidate.pyramid[cells].grid
        mesh, is_last = plan.knots(grid), cells == plan.fine_cells[-1]
        start = candidate.fine.on(mesh) if candidate.fine else FineVelocity.zero(mesh)
        amounts = Amounts(tuning.first_stiffness, tuning.first_resistance)
        effort = candidate.amounts.effort if candidate.amounts else 0.0
        if is_last and candidate.amounts:
            # A descent is too short to undo what a more pliable level has fitted to noise.
            kept = min(1, 2 * amounts.stiffness / candidate.amounts.stiffness)
            amounts, start = candidate.amounts, replace(start, half=np.float32(kept) * start.half)
        # The last level is the slowest, and the leading sequence is the sharpest guide there.
        count = 1 if is_last else len(candidate.channels)
        in_tissue, measures = self._sample_of(plan.windows(grid)), []
        for number in range(count):
            if is_last and not effort:
                windows, variances = self._tested
            else:
                windows = self._windows(candidate, number, cells, effort)
                variances = windows(start.in_pixels(grid)).spreads(in_tissue)[0]
            measures.append(
                HalfwayMismatch(windows, 1 / count, 0.0, flat_variance(variances, plan))
            )
        bone, added = (
            np.pad(resampled(image, mesh.shape), 1, "edge")
            for image in (self._bone, self._resistance)
        )
        by_knot = np.stack(
            [amounts.stiffness * (1 + 2 * bone + added), amounts.resistance + added], -1
        )
        objective = FineObjective(measures, mesh, grid, by_knot, tuning.corner * (1 + effort))

        def listen(iteration: int, energy: Energy) -> bool:
            return keep_going(iteration, replace(energy, motion=energy.motion + flow.energy))

        def broadened(step: np.ndarray) -> np.ndarray:
            """Motion that is left is broad, and smoother steps reach it sooner."""
            for _ in range(1 + round(2 * effort)):
                step = softened(step)
            return step

        half = descend(
            objective,
            start.half,
            broadened,
            tuning.first_step * min(mesh.spacing),
            iterations,
            plan.schedule.tolerance / 2,
            listen,
        )
        self._swellings = objective.swellings[(slice(1, -1),) * mesh.ndim][self._sample_of(mesh)]
        return replace(candidate, fine=FineVelocity(mesh, half))

    def _windows(
        self, candidate: Candidate, number: int, cells: float, effort: float
    ) -> HalfwayWindows:
        plan, survey = self._plan, self._surveys[number].aligned
        pair = candidate.channels[number].pyramid[cells]
        grid, early = pair.grid, effort * plan.tuning.sharpening
        if grid == survey.grid and not effort:
            images = survey.images
        else:
            # Not all that the smooth flow's splines blur can be sharpened afterwards.
            target, template = (sharpened(image, early) for image in (pair.target, pair.template))
            sharp = replace(pair, target=target, template=template)
            images = Meeting(sharp, candidate.flow).images()
        late = plan.tuning.sharpening - early / 2
        earlier, later = map_pieces(lambda image: sharpened(image, late), images)
        whole = resampled(self._weights[number], grid.shape)
        weight = sparse_lines(whole, grid, plan)
        if effort:
            weight = weight + np.float32(effort) * (whole - weight)
        return HalfwayWindows(earlier, later, weight, plan.knots(grid), grid, plan.windows(grid))

    def _sample_of(self, mesh: Grid) -> np.ndarray:
        """Mark an even sample of the nodes that lie in trusted tissue."""
        chosen, window = np.zeros(mesh.shape, bool), sparse_window(mesh.shape)
        chosen[window] = resampled(self._tissue, mesh.shape)[window] > 0.5
        return chosen
