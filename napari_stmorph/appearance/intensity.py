"""The squared difference of intensities: the paper's, or with shading and robust weights."""

from dataclasses import dataclass

import numpy as np

from napari_stmorph.appearance.protocol import Aligned
from napari_stmorph.appearance.residual import Residual
from napari_stmorph.appearance.shading import Shading
from napari_stmorph.appearance.tuning import AppearanceTuning
from napari_stmorph.appearance.weights import robust_weights
from napari_stmorph.model.filters import slopes, sum_of_squares
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.measure import Measure, SquaredDifference
from napari_stmorph.model.preconditioner import structure_tensor


@dataclass(frozen=True, eq=False)
class Intensity:
    """An `Appearance`. Without `shading` it is the paper's plain energy, and trusts every pixel."""

    tuning: AppearanceTuning
    shading: Shading | None = None

    def match(self, aligned: Aligned, restraint: float = 1.0) -> "IntensityMatch":
        return IntensityMatch(self, aligned, restraint)


class IntensityMatch:
    def __init__(self, model: Intensity, aligned: Aligned, restraint: float) -> None:
        (carried, target), shading, grid = aligned.images, model.shading, aligned.grid
        self._aligned, self._gain = aligned, None
        if shading is not None:
            shading = shading.refitted(target, carried, aligned.weight, grid, restraint)
            carried = shading.tone(carried)
            if shading.modes.any():
                self._gain = shading.gain(grid)
                target = target / self._gain
        self.appearance = Intensity(model.tuning, shading)
        self.images, self._slopes = (carried, target), slopes(carried, grid)
        # Only an edge that both images have can be out of place. A lesion's is in one alone.
        edges = np.sqrt(sum_of_squares(self._slopes) * sum_of_squares(slopes(target, grid)))
        self.residual = Residual(carried - target, edges, aligned.weight, grid, model.tuning)

    def corrected(self) -> tuple[np.ndarray, np.ndarray]:
        """The template in the target's tone, and the target without its gain."""
        template, target, shading = (
            self._aligned.template,
            self._aligned.target,
            self.appearance.shading,
        )
        return (
            template if shading is None else shading.tone(template),
            target if self._gain is None else target / self._gain,
        )

    def penalty(self) -> float:
        return self.residual.penalty()

    def weights(self, slip: float, penalty: float) -> np.ndarray:
        if self.appearance.shading is None:
            return self._aligned.weight
        return robust_weights(self.residual, slip, penalty)

    def measure(self, weight: np.ndarray, mesh: Grid) -> Measure:
        template, target = self.corrected()
        return SquaredDifference([template], [target], weight, mesh, self._aligned.grid)

    def curvature(self, weight: np.ndarray, mesh: Grid) -> np.ndarray:
        return structure_tensor(self._slopes, weight, self._aligned.grid, mesh)
