"""What the residual says: the noise, the penalty that it warrants, and where to doubt the match."""

import numpy as np

from napari_stmorph.model.grid import Grid
from napari_stmorph.model.sampling import blurred
from napari_stmorph.registration.intensity import deviation, sparse_window

LEAST_NOISE = 0.003
PENALTY_SCALE = 0.0125
PENALTY_LIMITS = (5.0, 1000.0)
OUTLIER = 4.0
OUTLIER_LIMITS = (0.02, 0.15)
BLOB_WIDTH = 0.01
POWER = 2
SIGNED = 0


def residual_noise(residual: np.ndarray, edges: np.ndarray) -> float:
    """The deviation of the residual near edges, which is where it moves the map."""
    window = sparse_window(residual.shape)
    edges = edges[window]
    return max(deviation(residual[window][edges > 0.25 * edges.mean()]), LEAST_NOISE)


def penalty_for(noise: float) -> float:
    return float(np.clip(PENALTY_SCALE / noise**2, *PENALTY_LIMITS))


def trust(residual: np.ndarray, noise: float, grid: Grid) -> np.ndarray:
    scale = float(np.clip(OUTLIER * noise, *OUTLIER_LIMITS))
    excess = (
        blurred(residual, grid, BLOB_WIDTH) ** 2
        if SIGNED
        else blurred(residual**2, grid, BLOB_WIDTH)
    )
    return (1 + excess / scale**2) ** -POWER
