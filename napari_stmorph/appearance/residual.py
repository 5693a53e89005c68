"""What the difference of two aligned images says: the noise, and the penalty that it warrants."""

import functools

import numpy as np

from napari_stmorph.appearance.tuning import APPEARANCE, AppearanceTuning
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
        near_edges = values[window][counted_edges > counted_edges.mean() / 2]
        self.noise = max(deviation(near_edges), tuning.least_noise)

    @functools.cached_property
    def misfit(self) -> np.ndarray:
        """The local mean square: a lesion is a blob, but a misaligned edge is a line."""
        return blurred(self.values**2, self.grid, self.tuning.blob_width)

    def penalty(self) -> float:
        """The cost of change against motion."""
        tuning = self.tuning
        penalty = tuning.usual_penalty * (tuning.usual_noise / self.noise) ** tuning.noise_power
        least = (tuning.distant_cells * min(self.grid.spacing)) ** 2
        return min(max(penalty, least), tuning.most_penalty)

    def unmatched(self, scale: float) -> float:
        """The mean of Geman and McClure's loss: about the share that differs by over `scale`."""
        if not self.weight.any():
            return 1.0
        return float(np.average(self.misfit / (self.misfit + scale**2), weights=self.weight))
