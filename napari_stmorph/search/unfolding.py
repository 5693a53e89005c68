"""Keep the whole map from folding, between the knots of the fine velocity too."""

from dataclasses import replace

import numpy as np

from napari_stmorph.model.filters import blurred
from napari_stmorph.model.fine import FineVelocity
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.halfway import HalfwayFlow
from napari_stmorph.search.tuning import SearchTuning


def unfolded(motion: HalfwayFlow, tuning: SearchTuning) -> tuple[HalfwayFlow, bool]:
    """Smooth the fine velocity round any place where the map comes close to folding.

    If that does not mend it, the fine velocity is left out, and the second answer is True.
    """
    grid = motion.grid.coarsened(min(motion.mesh.spacing) / tuning.unfolding_samples)
    without = replace(motion, fine=FineVelocity.zero(motion.fine.mesh))
    least, unblamed = tuning.least_inverse_jacobian, None
    for attempt in range(1, tuning.unfolding_attempts + 1):
        close = motion.inverse_jacobian_on(grid) < least
        if close.any() and unblamed is None:
            unblamed = without.inverse_jacobian_on(grid) < 2 * least
        if unblamed is not None:
            close &= ~unblamed
        if not close.any():
            return motion, False
        knots = motion.knots_of(np.argwhere(close).T, grid)
        motion = replace(motion, fine=_smoothed_near(motion.fine, knots, attempt))
    return without, True


def _smoothed_near(fine: FineVelocity, knots: np.ndarray, width: float) -> FineVelocity:
    """Blur the velocity over `width` knots, within about twice that of the `(ndim, n)` knots."""
    shape = fine.half.shape[:-1]
    grid, marked = Grid(shape, tuple(size - 1.0 for size in shape)), np.zeros(shape, np.float32)
    marked.put(np.ravel_multi_index(tuple(np.rint(knots).astype(int)), shape, mode="clip"), 1)
    peak = (2 * np.pi * width**2) ** (-len(shape) / 2)  # of the blur of one knot
    near = (blurred(marked, grid, width) * np.float32(2 / peak)).clip(0, 1)[..., None]
    return replace(fine, half=fine.half + near * (blurred(fine.half, grid, width) - fine.half))
