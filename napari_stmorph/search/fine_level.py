"""The levels of the fine velocity, on top of a smooth flow that stays as it is."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_stmorph.appearance.correlation import Correlation
from napari_stmorph.appearance.intensity import Intensity
from napari_stmorph.appearance.weights import outside_lesions
from napari_stmorph.model.affine import scaling
from napari_stmorph.model.filters import blurred, resampled
from napari_stmorph.model.fine import FineMap, FineObjective, FineVelocity, HelmholtzVariables
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.outer import Energy, minimise
from napari_stmorph.model.two_scales import moves_on_knots
from napari_stmorph.search.alignment import aligned_by
from napari_stmorph.search.level import Candidate, Comparison
from napari_stmorph.search.plan import Plan
from napari_stmorph.search.recipes import FineLevel, Refinement
from napari_stmorph.search.tuning import SearchTuning


class FineLevels:
    """`comparison` shows the smooth flow's result, and so where lesions and air lie."""

    def __init__(self, comparison: Comparison, recipe: Refinement, plan: Plan) -> None:
        self._plan, self._tuning, self._recipe = plan, plan.tuning, recipe
        aligned, residual = comparison.aligned, comparison.match.residual
        self._trust = outside_lesions(aligned, residual, recipe.outlier, recipe.least_lesion)
        self._weight = self._trust if comparison.tissue is None else self._trust * comparison.tissue

    def descend(
        self, candidate: Candidate, level: FineLevel, keep_going: Callable[[int, Energy], bool]
    ) -> tuple[Candidate, float]:
        """Return the improved candidate, and the share of the mismatch that this level removed."""
        tuning, recipe, flow = self._tuning, self._recipe, candidate.flow
        appearance = Correlation(
            Intensity(tuning.appearance), recipe.window, recipe.floor, recipe.sharpening
        )
        pair = candidate.pyramid[self._plan.fine_cells(recipe, level)]
        cell = min(pair.grid.spacing)
        knots = recipe.knots * cell * self._plan.fine_stretch
        mesh = pair.grid.coarsened(knots, fewest_cells=3)
        start = (
            candidate.fine.on(mesh) if candidate.fine else FineVelocity.zero(mesh, tuning.squarings)
        )
        to_template = pair.to_template @ scaling(mesh.spacing)
        whole = FineMap(
            mesh, moves_on_knots(flow, flow.backward_on_mesh, mesh), to_template, start.squarings
        )

        aligned = aligned_by(whole(start.values)[1], mesh, pair)
        weight = aligned.weight * resampled(self._weight, pair.grid.shape)
        # With no data in a lesion, only stiffness keeps its surroundings from squeezing it.
        guarded = 1 + tuning.lesion_stiffness * (1 - resampled(self._trust, mesh.shape))
        objective = FineObjective(
            appearance.match(aligned).measure(weight, mesh),
            whole,
            recipe.stiffness * np.pad(guarded, 1, mode="edge"),
            recipe.resistance,
            replace(tuning.model, corner=recipe.corner),
        )
        energies: list[Energy] = []

        def listen(iteration: int, energy: Energy) -> bool:
            energies.append(energy)
            return keep_going(iteration, replace(energy, motion=energy.motion + flow.energy))

        descent = minimise(
            objective,
            start.values,
            HelmholtzVariables(
                mesh, tuning.fine_smoothing * knots, tuning.fine_band * np.pi / knots
            ),
            level.iterations,
            tuning.fine_tolerance,
            listen,
            replace(tuning.model, memory=tuning.fine_memory),
            first_step=tuning.first_step,
        )
        fine = replace(start, values=descent.control.astype(np.float32))
        gain = 1 - energies[-1].change / max(energies[0].change, tuning.model.rounding)
        return replace(candidate, appearance=appearance, fine=fine), gain


def unfolded(found: Candidate, tuning: SearchTuning) -> Candidate:
    """Smooth the fine velocity round any place where the whole map comes close to folding."""
    for attempt in range(tuning.unfolding_attempts):
        motion, fine = found.motion, found.fine
        if fine is None:
            break
        grid = motion.grid.coarsened(min(fine.mesh.spacing) / tuning.unfolding_samples)
        whole, least = motion.inverse_jacobian_on(grid), tuning.least_inverse_jacobian
        close = whole < least
        if not close.any():
            return found
        close &= found.flow.inverse_jacobian_on(grid) > 2 * least  # or it is not to blame
        close |= whole <= 0
        if not close.any():
            return found
        width = (1 + attempt) * min(fine.mesh.spacing)
        near = blurred(close.astype(np.float32), grid, width, fine.mesh)
        near = np.pad((4 * near / near.max()).clip(0, 1), 1, mode="edge")
        knots = Grid(near.shape, tuple(np.multiply(fine.mesh.spacing, np.array(near.shape) - 1)))
        smoothed = np.array([blurred(component, knots, width) for component in fine.values])
        found = replace(
            found, fine=replace(fine, values=fine.values + near * (smoothed - fine.values))
        )
    return replace(found, fine=None)
