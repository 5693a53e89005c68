"""The solids that simulated heads are built of. `points` are `(3, ...)`: x, y and z in mm."""

import numpy as np

Point = tuple[float, float, float]
_WAVES = 20


def depth_in(points: np.ndarray, centre: Point, radii: Point) -> np.ndarray:
    """About how far inside an ellipsoid each point lies."""
    parts = zip(points, centre, radii, strict=True)
    reach = np.sqrt(sum(((along - middle) / radius) ** 2 for along, middle, radius in parts))
    return (1 - reach) * min(radii)


def step(depth: np.ndarray, width: float = 1.2) -> np.ndarray:
    """From 0 outside to 1 inside, over about a voxel."""
    return 0.5 + 0.5 * np.tanh(depth / width)


def sheets(points: np.ndarray, wavelength: float, seed: int) -> np.ndarray:
    """About the signed distance to the nearest of some winding sheets, such as sulci."""
    random = np.random.default_rng(seed)
    wavenumber = 2 * np.pi / wavelength
    total = np.zeros(points.shape[1:], np.float32)
    for direction in random.standard_normal((_WAVES, 3)):
        wave = (wavenumber * direction / np.linalg.norm(direction)).astype(np.float32)
        total += np.cos(np.tensordot(wave, points, 1) + random.uniform(0, 2 * np.pi))
    return total / float(wavenumber * np.sqrt(_WAVES / 2))
