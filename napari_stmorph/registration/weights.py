"""What the residual says: the noise, the penalty that it warrants, and where to doubt the match.

Under the plain energy it is cheaper to drag tissue over a new lesion than to pay for it. So each
level weighs a pixel by Geman and McClure's 1 / (1 + r^2 / s^2)^2. Here r^2 is averaged locally,
since a lesion is a blob while a misaligned edge is a line.
"""

import numpy as np

from napari_stmorph.model.grid import Grid
from napari_stmorph.model.sampling import blurred
from napari_stmorph.registration.intensity import deviation, sparse_window

LEAST_NOISE = 0.003  # keeps the penalty finite for images without noise
PENALTY_SCALE = 0.007  # the penalty times the noise squared: close fit against smooth motion
PENALTY_LIMITS = (0.1, 1000.0)
NOISE_POWER = 2
GROW = 0.0
OUTLIER = 4.0  # s as a multiple of the noise: strong motion against lesions
OUTLIER_LIMITS = (0.02, 0.15)
BLOB_WIDTH = 0.01  # of the local average, as a share of the longest side
SLIP = 0.3  # cells of misalignment that an edge is forgiven
NORM = 0.0
OGROW = 0
OPOW = 0
EDGE = 0.25
TISSUE = 9
FLOOR = 5
FLOORPOW = 2


def residual_noise(residual: np.ndarray, edges: np.ndarray, bright) -> float:
    """The deviation of the residual near edges, which is where it moves the map."""
    window = sparse_window(residual.shape)
    edges = edges[window]
    return max(
        deviation(residual[window][(edges > EDGE * edges.mean()) | (bright[window] > TISSUE)]),
        LEAST_NOISE,
    )


def penalty_for(noise: float, grid: Grid) -> float:
    return float(
        np.clip(
            PENALTY_SCALE
            / 0.02**2
            * (0.02 / noise) ** NOISE_POWER
            * (128 * min(grid.spacing)) ** -GROW,
            FLOOR * min(1, 32 * min(grid.spacing)) ** FLOORPOW,
            1000,
        )
    )


def trust(residual: np.ndarray, edges: np.ndarray, noise: float, grid: Grid) -> np.ndarray:
    """The robust weight of each pixel. `edges` is the squared slope of the image."""
    scale = float(
        np.clip(
            OUTLIER * noise * (128 * min(grid.spacing)) ** OGROW * (noise / 0.02) ** OPOW,
            *OUTLIER_LIMITS,
        )
    )
    e = blurred(edges, grid, BLOB_WIDTH)
    allowed = e * (SLIP * min(grid.spacing)) ** 2 + scale**2
    allowed /= allowed + blurred(residual**2, grid, BLOB_WIDTH)
    if NORM:
        return np.square(allowed, out=allowed) * (0.5 + 0.5 * e / e.mean()) ** -NORM
    return np.square(allowed, out=allowed)
