"""The levels of the fine velocity, on top of a smooth flow that stays as it is."""

from collections.abc import Callable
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

    def __init__(self, surveys: list[Comparison], noise: float, plan: Plan) -> None:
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

    def descend(
        self, candidate: Candidate, cells: float, keep_going: Callable[[int, Energy], bool]
    ) -> Candidate:
        plan, tuning, flow = self._plan, self._plan.tuning, candidate.flow
        grid = candidate.pyramid[cells].grid
        mesh = plan.knots(grid)
        start = candidate.fine.on(mesh) if candidate.fine else FineVelocity.zero(mesh)
        # The last level is the slowest, and the leading sequence is the sharpest guide there.
        count = 1 if cells == plan.fine_cells[-1] else len(candidate.channels)
        windows = [self._windows(candidate, number, cells, mesh) for number in range(count)]
        in_tissue = self._sample_of(plan.windows(grid))
        spreads = [each(start.in_pixels(grid)).spreads(in_tissue) for each in windows]
        amounts = Amounts(tuning.first_stiffness, tuning.first_resistance)
        if cells == plan.fine_cells[-1]:
            variances, after = spreads[0]
            before = windows[0](np.zeros_like(start.half)).spreads(in_tissue)[1]
            pixels = mesh.cell_volume / grid.cell_volume
            mended = mended_share(before, after, variances)
            found = inferred(mended, after, self._swellings, pixels, tuning)
            if found is None:
                return replace(candidate, fine=None, amounts=None)
            # A descent is too short to undo what a more pliable level has fitted to noise.
            kept = min(1, 2 * amounts.stiffness / found.stiffness)
            amounts, start = found, replace(start, half=np.float32(kept) * start.half)
        measures = [
            HalfwayMismatch(each, 1 / count, 0.0, flat_variance(variances, plan))
            for each, (variances, _) in zip(windows, spreads, strict=True)
        ]
        bone, added = (
            np.pad(resampled(image, mesh.shape), 1, "edge")
            for image in (self._bone, self._resistance)
        )
        by_knot = np.stack(
            [amounts.stiffness * (1 + 2 * bone + added), amounts.resistance + added], -1
        )
        objective = FineObjective(measures, mesh, grid, by_knot, tuning.corner)

        def listen(iteration: int, energy: Energy) -> bool:
            return keep_going(iteration, replace(energy, motion=energy.motion + flow.energy))

        half = descend(
            objective,
            start.half,
            softened,
            tuning.first_step * min(mesh.spacing),
            plan.fine_iterations(cells),
            plan.schedule.tolerance / 2,
            listen,
        )
        self._swellings = objective.swellings[(slice(1, -1),) * mesh.ndim][self._sample_of(mesh)]
        return replace(candidate, fine=FineVelocity(mesh, half), amounts=amounts)

    def _windows(
        self, candidate: Candidate, number: int, cells: float, mesh: Grid
    ) -> HalfwayWindows:
        plan, survey = self._plan, self._surveys[number].aligned
        pair = candidate.channels[number].pyramid[cells]
        images = (
            survey.images if pair.grid == survey.grid else Meeting(pair, candidate.flow).images()
        )
        earlier, later = map_pieces(lambda image: sharpened(image, plan.tuning.sharpening), images)
        weight = sparse_lines(resampled(self._weights[number], pair.grid.shape), pair.grid, plan)
        return HalfwayWindows(earlier, later, weight, mesh, pair.grid, plan.windows(pair.grid))

    def _sample_of(self, mesh: Grid) -> np.ndarray:
        """Mark an even sample of the nodes that lie in trusted tissue."""
        chosen, window = np.zeros(mesh.shape, bool), sparse_window(mesh.shape)
        chosen[window] = resampled(self._tissue, mesh.shape)[window] > 0.5
        return chosen
