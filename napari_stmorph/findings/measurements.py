"""What an outline holds: its place, size and diameter, its change, and its course."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from napari_stmorph.findings.visits import Visits
from napari_stmorph.inputs.statistics import deviation


@dataclass(frozen=True)
class Measurement:
    """One row of the table. `position` is an array index, and lengths are in the spacing's unit."""

    position: tuple[float, ...]
    size: float
    kind: str
    mean_change: float
    strength: float
    course: str
    diameter: float


def measure(visits: Visits, pixels: np.ndarray) -> Measurement:
    box, inside = visits.around(pixels, 4 * visits.spacing.min())
    change, later = visits.change[box], visits.later[box]
    mean = float(change[inside].mean(dtype=float))
    ring = ~inside if not inside.all() else inside
    noise = max(deviation(change[ring]), 1e-3 * abs(mean), 1e-30)
    now, then = (abs(v[inside].mean() - np.median(v[ring])) for v in (later, later - change))
    return Measurement(
        position=tuple(float(along.mean()) for along in np.unravel_index(pixels, visits.shape)),
        size=float(pixels.size * visits.spacing.prod()),
        kind="brighter" if mean > 0 else "darker",
        mean_change=mean,
        strength=abs(mean) / noise,
        course="new" if now > then else "resolved",
        diameter=longest_diameter(inside, visits.spacing),
    )


def longest_diameter(mask: np.ndarray, spacing: np.ndarray) -> float:
    """The longest distance between two pixel centres, in any direction, and one pixel more."""
    points = np.argwhere(mask & ~ndimage.binary_erosion(mask)) * spacing
    spread = points[:, np.ptp(points, axis=0) > 0]
    if spread.shape[1] < 2:
        points = points[[0, -1]]
    elif len(points) > 100:
        # Joggling lets Qhull take points that lie in one plane.
        points = points[spatial.ConvexHull(spread, qhull_options="QJ").vertices]
    return float(spatial.distance.cdist(points, points).max() + spacing.min())
