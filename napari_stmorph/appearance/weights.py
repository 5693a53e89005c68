"""Where to doubt the match.

Under the plain energy it is cheaper to drag tissue over a new lesion than to pay for it. So each
level weighs a pixel by Geman and McClure's 1 / (1 + r^2 / s^2)^2, where r^2 is the local misfit
and s the size of an outlier.
"""

import numpy as np
from scipy import ndimage

from napari_stmorph.appearance.protocol import Aligned
from napari_stmorph.appearance.residual import Residual
from napari_stmorph.appearance.tuning import AppearanceTuning, Weighting
from napari_stmorph.inputs.statistics import deviation, sparse_window
from napari_stmorph.model.filters import blurred, nearest_on


def robust_weights(residual: Residual, weighting: Weighting, penalty: float) -> np.ndarray:
    """The weight of each pixel under this change penalty, times the mask."""
    tuning, grid = residual.tuning, residual.grid
    scale = max(weighting.outlier * residual.noise, tuning.least_outlier)
    steps = blurred(residual.edges, grid, weighting.blob_width)
    steps *= min(grid.spacing) ** 2
    outlier: float | np.ndarray = min(scale, weighting.most_outlier) ** 2
    if weighting.reach:
        # The noise is that at strong edges. Where the template is nearly flat, no motion could
        # explain as much, and the streaks of metal in a CT would drag the faint anatomy.
        outlier = np.minimum(weighting.reach**2 * steps + tuning.least_noise**2, outlier)
    allowed = weighting.slip**2 * steps + outlier
    allowed /= allowed + residual.misfit(weighting.blob_width)
    # Under a high penalty even a tiny weight drags tissue, so gross outliers get none.
    rejected = tuning.rejected * min(penalty, tuning.most_penalty) / tuning.most_penalty
    allowed -= rejected
    return residual.weight * np.square(allowed.clip(0, out=allowed) / (1 - rejected))


def outside_air(aligned: Aligned, tuning: AppearanceTuning) -> np.ndarray | None:
    """False well away from all tissue, where no motion can be seen; None if little is air."""
    grid = aligned.grid
    coarse = grid.coarsened(tuning.air_cell, fewest_cells=2)
    brighter = blurred(np.maximum(*aligned.images), grid, tuning.air_cell / 2, coarse)
    black = np.partition(brighter, brighter.size // 10, axis=None)[brighter.size // 10]
    tissue = ndimage.maximum_filter(brighter > black + tuning.air, 3)
    if black > tuning.tissue or tissue.mean() > 1 - tuning.least_air:
        return None
    return nearest_on(tissue, grid)


def outside_lesions(
    aligned: Aligned, residual: Residual, outlier: float, least: float
) -> np.ndarray:
    """0 on and round each blob that differs by `outlier` deviations and by `least`; 1 elsewhere.

    A misplaced edge leaves a thin line, or two of opposite sign, and blurring cancels those.
    """
    grid, tuning, window = aligned.grid, residual.tuning, sparse_window(aligned.grid.shape)
    width = tuning.lesion_width * min(grid.spacing)
    blobs = np.abs(blurred(residual.values * (aligned.weight > 0), grid, width))
    counts = (aligned.images[1][window] > tuning.tissue) & (aligned.weight[window] > 0)
    limit = max(outlier * deviation(blobs[window][counts]), least)
    lesions = blurred((blobs > limit).astype(np.float32), grid, width)
    return (1 - tuning.lesion_margin * lesions).clip(0)
