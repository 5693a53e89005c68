"""What the residual says: the noise, the penalty that it warrants, and where to doubt the match.

Under the plain energy it is cheaper to drag tissue over a new lesion than to pay for it. So each
level weighs a pixel by Geman and McClure's 1 / (1 + r^2 / s^2)^2. Here r^2 is averaged locally,
since a lesion is a blob while a misaligned edge is a line.
"""

from dataclasses import dataclass

import numpy as np

from napari_stmorph.inputs.statistics import deviation, sparse_window
from napari_stmorph.model.filters import blurred
from napari_stmorph.model.grid import Grid

LEAST_NOISE = 0.003  # keeps the penalty finite for images without noise
USUAL_NOISE = 0.02
# Above 2, since a large residual is also a correlated one, and so tells even less.
NOISE_POWER = 2.35
MOST_PENALTY = 500.0
LEAST_OUTLIER = 0.025  # s is never less than this, or clean scans would doubt their own edges
BLOB_WIDTH = 0.0165  # of the local average, as a share of the longest side
REJECTED = 0.05  # the root of the least weight that counts, under the highest penalty
EDGE = 0.45  # of the mean squared slope: where the noise is measured
USUAL_CELLS = 128
CELLS_POWER = 0.15  # more pixels average out more of the noise, and so warrant a higher penalty
COARSEST_CELLS = 32  # the floor under the penalty holds in full up to here


@dataclass(frozen=True)
class Temper:
    """How readily a difference is put down to motion.

    `penalty` holds at the usual noise. While the images are still far apart their residual is
    not noise, so the coarsest levels use at least `opening_penalty`. s is `outlier` times the
    noise, up to `most_outlier`, and an edge is forgiven `slip` cells of misalignment.
    """

    penalty: float
    opening_penalty: float
    outlier: float
    most_outlier: float
    slip: float


BOLD = Temper(penalty=30, opening_penalty=3.2, outlier=5.3, most_outlier=0.235, slip=0.68)
CAUTIOUS = Temper(penalty=6.3, opening_penalty=1.4, outlier=2.9, most_outlier=0.15, slip=0.08)


class Residual:
    """The difference of two aligned images. `edges` is the squared slope, and `weight` the mask."""

    def __init__(
        self, values: np.ndarray, edges: np.ndarray, weight: np.ndarray, grid: Grid
    ) -> None:
        self._edges, self._weight, self._grid = edges, weight, grid
        window = sparse_window(grid.shape)
        counted_edges = weight[window] * edges[window]
        near_edges = values[window][counted_edges > EDGE * counted_edges.mean()]
        self.noise = max(deviation(near_edges), LEAST_NOISE)
        """The deviation near edges, which is where the residual moves the map."""
        self._misfit = blurred(values**2, grid, BLOB_WIDTH)

    def penalty(self, temper: Temper) -> float:
        cells = 1 / min(self._grid.spacing)
        penalty = temper.penalty * (USUAL_NOISE / self.noise) ** NOISE_POWER
        penalty *= (cells / USUAL_CELLS) ** CELLS_POWER
        least = temper.opening_penalty * min(1, COARSEST_CELLS / cells) ** 2
        return min(max(penalty, least), MOST_PENALTY)

    def trust(self, temper: Temper) -> np.ndarray:
        """The robust weight of each pixel, times the mask."""
        scale = min(max(temper.outlier * self.noise, LEAST_OUTLIER), temper.most_outlier)
        allowed = blurred(self._edges, self._grid, BLOB_WIDTH)
        allowed *= (temper.slip * min(self._grid.spacing)) ** 2
        allowed += scale**2
        allowed /= allowed + self._misfit
        # Under a high penalty even a tiny weight drags tissue, so gross outliers get none.
        rejected = REJECTED * self.penalty(temper) / MOST_PENALTY
        allowed -= rejected
        return self._weight * np.square(allowed.clip(0, out=allowed) / (1 - rejected))

    def unexplained(self, scale: float) -> float:
        """The share of the pixels around which the residual exceeds `scale`."""
        return self._mean(self._misfit > scale**2)

    def loss(self, scale: float) -> float:
        """The mean of Geman and McClure's loss: about the share that does not match."""
        return self._mean(self._misfit / (self._misfit + scale**2))

    @property
    def area(self) -> float:
        """That of the pixels that count."""
        return float(self._weight.sum()) * self._grid.cell_volume

    def _mean(self, values: np.ndarray) -> float:
        return float(np.vdot(self._weight, values) / (self._weight.sum() + 1e-9))
