"""Where to doubt the match.

Under the plain energy it is cheaper to drag tissue over a new lesion than to pay for it. So each
level weighs a pixel by Geman and McClure's 1 / (1 + r^2 / s^2)^2, where r^2 is the local misfit
and s the size of an outlier.
"""

import numpy as np
from scipy import ndimage

from napari_stmorph.appearance.protocol import Aligned
from napari_stmorph.appearance.residual import Residual
from napari_stmorph.appearance.tuning import EPSILON, AppearanceTuning
from napari_stmorph.model.filters import blurred, nearest_on


def robust_weights(residual: Residual, slip: float, penalty: float) -> np.ndarray:
    """The weight of each pixel under this change penalty, times the mask.

    An edge that is `slip` cells out of place is no outlier.
    """
    tuning, grid = residual.tuning, residual.grid
    steps = blurred(residual.edges, grid, tuning.blob_width)
    steps *= min(grid.spacing) ** 2
    # The noise is that at strong edges. Where the template is nearly flat, no motion could explain
    # as much, and the streaks of metal in a CT would drag the faint anatomy.
    outlier = min(tuning.outlier * residual.noise, tuning.most_outlier) ** 2
    allowed = np.minimum(tuning.reach**2 * steps + tuning.least_noise**2, outlier) + slip**2 * steps
    allowed /= allowed + residual.misfit
    # Under a high penalty even a tiny weight drags tissue, so gross outliers get none.
    rejected = tuning.rejected * min(penalty, tuning.most_penalty) / tuning.most_penalty
    allowed -= rejected
    return residual.weight * np.square(allowed.clip(0, out=allowed) / (1 - rejected))


def outside_air(aligned: Aligned, tuning: AppearanceTuning) -> np.ndarray | None:
    """False well away from all tissue, where no motion can be seen; None if there is no air."""
    grid = aligned.grid
    coarse = grid.coarsened(tuning.air_cell, fewest_cells=2)
    brighter = blurred(np.maximum(*aligned.images), grid, tuning.air_cell / 2, coarse)
    black = np.quantile(brighter, tuning.tissue)
    if black > tuning.tissue:
        return None
    around = ndimage.generate_binary_structure(grid.ndim, grid.ndim)
    return nearest_on(ndimage.binary_dilation(brighter > black + tuning.flat, around), grid)


def lesions_in(residual: Residual, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Two maps from 0 to 1: on and round each clear lesion, and wherever there may be a faint one.

    A lesion is a blob of difference. A misplaced edge leaves a thin line, or two of opposite sign,
    and blurring cancels those. Under much `noise`, as between two people, a blob is anatomy.
    """
    grid, tuning = residual.grid, residual.tuning
    width, least = min(grid.spacing), min(tuning.least_lesion, tuning.outlier * noise)
    limit = max(2 * noise**2 / tuning.usual_noise, least, EPSILON)
    contrast = blurred(residual.values * (residual.weight > 0), grid, width) / np.float32(limit)
    clear = np.abs(blurred(contrast, grid, width)) > 1
    around = (tuning.lesion_margin * blurred(clear.astype(np.float32), grid, width)).clip(0, 1)
    return around, np.maximum(
        around, np.square(np.square(tuning.faint_lesion * contrast)).clip(0, 1)
    )
