"""Where to doubt the match.

Under the plain energy it is cheaper to drag tissue over a new lesion than to pay for it. So each
level weighs a pixel by Geman and McClure's 1 / (1 + r^2 / s^2)^2, where r^2 is the local misfit
and s the size of an outlier.
"""

import numpy as np

from napari_stmorph.appearance.residual import Residual
from napari_stmorph.appearance.tuning import Weighting
from napari_stmorph.model.filters import blurred


def robust_weights(residual: Residual, weighting: Weighting, penalty: float) -> np.ndarray:
    """The weight of each pixel under this change penalty, times the mask."""
    tuning, grid = residual.tuning, residual.grid
    scale = max(weighting.outlier * residual.noise, tuning.least_outlier)
    allowed = blurred(residual.edges, grid, tuning.blob_width)
    allowed *= (weighting.slip * min(grid.spacing)) ** 2
    allowed += min(scale, weighting.most_outlier) ** 2
    allowed /= allowed + residual.misfit
    # Under a high penalty even a tiny weight drags tissue, so gross outliers get none.
    rejected = tuning.rejected * min(penalty, tuning.most_penalty) / tuning.most_penalty
    allowed -= rejected
    return residual.weight * np.square(allowed.clip(0, out=allowed) / (1 - rejected))
