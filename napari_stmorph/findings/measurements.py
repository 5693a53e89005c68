"""What an outline holds: its place, size and diameter, its change, and its course."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from napari_stmorph.aligned.boxes import box_around
from napari_stmorph.aligned.pair import AlignedPair, AlignedSequence
from napari_stmorph.findings.scales import CELLS, LEAST_GROWTH, MOST_RATIO
from napari_stmorph.inputs.statistics import deviation, sparse_window

MOST_SAMPLES = 1 << 17  # a larger finding is judged on an even sample, so that a repaint is quick
RIM, RING = 2, 9  # cells: how far a finding's rim reaches, and the surroundings beyond it
CONTACT = 0.08  # the share of an outline, or of its rim, that shows an old lesion
TRACE = 0.15  # of a lesion's contrast: what must be left for it to be there still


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
    sequence: str = ""


def measure(pair: AlignedPair, pixels: np.ndarray) -> Measurement:
    """Measure the outline with these flat indices, whether the detector or a reader drew it.

    That is done in the leading sequence, unless the change is twice as strong in another.
    """
    leading, *others = (_measure(pair, sequence, pixels) for sequence in pair.sequences)
    best = max(others, key=lambda row: row.strength, default=leading)
    return best if best.strength > 2 * leading.strength else leading


def _measure(pair: AlignedPair, sequence: AlignedSequence, pixels: np.ndarray) -> Measurement:
    cell = max(pair.spacing.min(), (pair.spacing * pair.shape).max() / CELLS)
    # In a signal, the lesion beside an edge that moved would fill half of a narrow ring.
    reach = RING * (4 if len(pair.shape) == 1 else 1)
    box, whole = box_around(pixels, pair.shape, reach * cell / pair.spacing)
    window = sparse_window(whole.shape, MOST_SAMPLES)
    if not whole[window].any():
        window = (slice(0, None, 1),) * whole.ndim
    inside, spacing = whole[window], pair.spacing * [rows.step for rows in window]
    later, change, inverse_jacobian, covered = (
        image[box][window]
        for image in (sequence.later, sequence.change, pair.inverse_jacobian, sequence.covered)
    )
    away = ndimage.distance_transform_edt(~inside, spacing) / max(cell, spacing.min())
    ring = covered & (away > RIM) & (away <= reach)
    ring = ring if ring.any() else np.ones_like(ring)
    sizes = np.median(inverse_jacobian[ring]), inverse_jacobian[inside].mean()
    swelling = math.log(np.divide(*np.maximum(sizes, 1 / MOST_RATIO)))
    course, sign = _course(later, later - change, inside, ring, away, swelling)
    mean = float(sequence.change.take(pixels).mean(dtype=float))
    noise = max(deviation(change[ring] - np.median(change[ring])), 1e-3 * abs(mean))
    return Measurement(
        position=tuple(float(along.mean()) for along in np.unravel_index(pixels, pair.shape)),
        size=float(pixels.size * pair.spacing.prod()),
        kind="brighter" if (sign or mean) > 0 else "darker",
        mean_change=mean,
        strength=abs(mean) / noise if mean else 0.0,
        course=course,
        diameter=longest_diameter(whole, pair.spacing),
        sequence=sequence.name,
    )


def _course(
    later: np.ndarray,
    earlier: np.ndarray,
    inside: np.ndarray,
    ring: np.ndarray,
    away: np.ndarray,
    swelling: float,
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
    if other[inside].mean() > 0.5 and abs(swelling) > LEAST_GROWTH:
        return "enlarged" if swelling > 0 else "shrunk", contrast * swelling
    trace = np.quantile(other[moved], 0.25)  # the blur of an edge that moved leaves less
    if abs(other[moved].mean()) > 0.5 or trace > max(TRACE, 2 * deviation(other[ring])):
        return "changed", 0
    is_lesion = (np.minimum(full, other) > 0.5) & (np.maximum(full, other) < 2)
    by_chance = is_lesion[ring].mean()
    for part in ndimage.binary_fill_holes(inside), (away > 0) & (away <= RIM):
        if part.any() and is_lesion[part].mean() > CONTACT + by_chance:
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
    elif len(points) > 2 * mask.ndim:
        # Joggling lets Qhull take points that lie in one plane.
        points = points[spatial.ConvexHull(spread, qhull_options="QJ").vertices]
    longest = max(
        spatial.distance.cdist(some, points).max()
        for some in np.array_split(points, 1 + len(points) // 500)
    )
    return float(longest + spacing.min())
