"""What an outline holds: its place, size and diameter, its change, and its course."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from napari_stmorph.findings.tuning import TUNING, Tuning
from napari_stmorph.findings.visits import Visits
from napari_stmorph.inputs.statistics import deviation, sparse_window

MOST_SAMPLES = 1 << 17  # a larger finding is judged on an even sample, so that a repaint is quick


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


def measure(visits: Visits, pixels: np.ndarray, tuning: Tuning = TUNING) -> Measurement:
    """Measure the outline with these flat indices, whether the detector or a reader drew it."""
    grain = visits.grain(tuning.grains)
    # In a signal, the lesion beside an edge that moved would fill half of a narrow ring.
    reach = tuning.ring * (6 if len(visits.shape) == 1 else 2)
    box, whole = visits.around(pixels, reach * grain)
    window = sparse_window(whole.shape, MOST_SAMPLES)
    if not whole[window].any():
        window = (slice(0, None, 1),) * whole.ndim
    inside, spacing = whole[window], visits.spacing * [rows.step for rows in window]
    later, change, inverse_jacobian, covered = (
        image[box][window]
        for image in (visits.later, visits.change, visits.inverse_jacobian, visits.covered)
    )
    away = ndimage.distance_transform_edt(~inside, spacing) / max(grain, spacing.min())
    ring = covered & (away > 1.5) & (away <= reach)
    ring = ring if ring.any() else np.ones_like(ring)
    swelling = math.log(
        max(np.median(inverse_jacobian[ring]), 1e-3) / max(inverse_jacobian[inside].mean(), 1e-3)
    )
    course, sign = _course(later, later - change, inside, ring, away, swelling, tuning)
    mean = float(visits.change.take(pixels).mean(dtype=float))
    noise = max(deviation(change[ring] - np.median(change[ring])), 1e-3 * abs(mean), 1e-30)
    return Measurement(
        position=tuple(float(along.mean()) for along in np.unravel_index(pixels, visits.shape)),
        size=float(pixels.size * visits.spacing.prod()),
        kind="brighter" if (sign or mean) > 0 else "darker",
        mean_change=mean,
        strength=abs(mean) / noise,
        course=course,
        diameter=longest_diameter(whole, visits.spacing),
    )


def _course(
    later: np.ndarray,
    earlier: np.ndarray,
    inside: np.ndarray,
    ring: np.ndarray,
    away: np.ndarray,
    swelling: float,
    tuning: Tuning,
) -> tuple[str, float]:
    """The course, and the sign of the change that went with it: 0 if `change` shows that.

    The lesion is in the scan where the outline stands out more from its ring. It was there in
    the other too if part of it lies within the outline, or along it.
    """
    now, then = (image - np.median(image[ring]) for image in (later, earlier))
    steps = np.abs(now - then)
    moved = inside & (steps >= np.quantile(steps[inside], 0.75) / 2)
    grew = abs(now[moved].mean()) >= abs(then[moved].mean())
    full, other = (now, then) if grew else (then, now)
    contrast = float(full[moved].mean())
    if not contrast:
        return "changed", 0
    full, other = full / contrast, other / contrast
    if other[inside].mean() > 0.5 and abs(swelling) > math.log(tuning.swelling) / 3:
        return "enlarged" if swelling > 0 else "shrunk", contrast * swelling
    if abs(other[moved].mean()) > 0.55:
        return "changed", 0
    is_lesion = (np.minimum(full, other) > 0.6) & (np.maximum(full, other) < 2.5)
    by_chance = is_lesion[ring].mean()
    for part in ndimage.binary_fill_holes(inside), (away > 0) & (away <= 2.5):
        if part.any() and is_lesion[part].mean() > tuning.contact + by_chance:
            return "enlarged" if grew else "shrunk", 0
    return "new" if grew else "resolved", 0


def longest_diameter(mask: np.ndarray, spacing: np.ndarray) -> float:
    """The longest distance between two pixel centres, in any direction, and one pixel more."""
    rows = np.argwhere(mask.any(axis=-1))
    ends = mask.argmax(axis=-1), mask.shape[-1] - 1 - mask[..., ::-1].argmax(axis=-1)
    points = np.vstack([np.column_stack([rows, np.ravel(end[tuple(rows.T)])]) for end in ends])
    points = np.unique(points, axis=0) * spacing
    spread = points[:, np.ptp(points, axis=0) > 0]
    if spread.shape[1] < 2:
        points = points[[0, -1]]
    elif len(points) > 100:
        # Joggling lets Qhull take points that lie in one plane.
        points = points[spatial.ConvexHull(spread, qhull_options="QJ").vertices]
    longest = max(
        spatial.distance.cdist(some, points).max()
        for some in np.array_split(points, 1 + len(points) // 500)
    )
    return float(longest + spacing.min())
