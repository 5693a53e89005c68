"""What the difference of two aligned images says: the noise, and the penalty that it warrants."""

import numpy as np

from napari_stmorph.appearance.tuning import APPEARANCE, AppearanceTuning, Weighting
from napari_stmorph.inputs.statistics import deviation, sparse_window
from napari_stmorph.model.filters import blurred
from napari_stmorph.model.grid import Grid


class Residual:
    """The difference of two aligned images. `edges` is the squared slope, and `weight` the mask.

    Attributes
    ----------
    noise : float
        The deviation near edges, which is where the residual moves the map.
    """

    def __init__(
        self,
        values: np.ndarray,
        edges: np.ndarray,
        weight: np.ndarray,
        grid: Grid,
        tuning: AppearanceTuning = APPEARANCE,
    ) -> None:
        self.edges, self.weight, self.grid, self.tuning = edges, weight, grid, tuning
        self.values = values
        window = sparse_window(grid.shape)
        counted_edges = weight[window] * edges[window]
        near_edges = values[window][counted_edges > tuning.edge * counted_edges.mean()]
        self.noise = max(deviation(near_edges), tuning.least_noise)
        self._misfits: dict[float, np.ndarray] = {}

    def misfit(self, width: float) -> np.ndarray:
        """The local mean square: a lesion is a blob, but a misaligned edge is a line."""
        if width not in self._misfits:
            self._misfits[width] = blurred(self.values**2, self.grid, width)
        return self._misfits[width]

    def penalty(self, weighting: Weighting) -> float:
        """The cost of change against motion."""
        tuning, cells = self.tuning, 1 / min(self.grid.spacing)
        penalty = weighting.penalty * (tuning.usual_noise / self.noise) ** tuning.noise_power
        penalty *= (cells / tuning.usual_cells) ** tuning.cells_power
        least = weighting.opening_penalty * min(1, tuning.coarsest_cells / cells) ** 2
        return min(max(penalty, least), tuning.most_penalty)

    def unexplained(self, scale: float) -> float:
        """The share of the pixels around which the residual exceeds `scale`."""
        return self._mean(self.misfit(self.tuning.precise.blob_width) > scale**2)

    def loss(self, scale: float) -> float:
        """The mean of Geman and McClure's loss: about the share that does not match."""
        misfit = self.misfit(self.tuning.precise.blob_width)
        return self._mean(misfit / (misfit + scale**2))

    @property
    def broad_share(self) -> float:
        """The share of the squared residual that lies in wide patches, and not along edges."""
        broad = blurred(self.values * (self.weight > 0), self.grid, self.tuning.broad_width)
        return self._mean(broad**2) / (self._mean(self.values**2) + 1e-12)

    @property
    def area(self) -> float:
        """That of the pixels that count."""
        return float(self.weight.sum()) * self.grid.cell_volume

    def _mean(self, values: np.ndarray) -> float:
        return float(np.vdot(self.weight, values) / (self.weight.sum() + 1e-9))
