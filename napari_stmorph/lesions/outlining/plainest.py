"""Where to start on a finding's lesion: at which visit, in which sequence, and with which sign."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from napari_stmorph.inputs.visit import Visit
from napari_stmorph.lesions.outlining import tuning
from napari_stmorph.lesions.outlining.contrast import commonest, sample
from napari_stmorph.lesions.outlining.patch import Patch, indices_of, touching, unit_length
from napari_stmorph.lesions.outlining.sections import FOLLOWERS
from napari_stmorph.lesions.timeline import Timeline, holds

LEAST_SPOT = 0.02  # of its oedema, that a tumour fills


def plainest(
    timeline: Timeline, places: Mapping[int, np.ndarray], earlier: int, later: int
) -> tuple[int, str, int]:
    """Where the finding stands out most. `places` are its pixels at the two visits.

    Contrast is weighed by size, so a lesion that the flow swelled starts where it is large.
    """
    visit = timeline.visits[later]
    points, leading = indices_of(places[later], visit.shape), next(iter(visit.sequences))
    reach = (places[later].size * visit.pixel_size) ** (1 / len(points))
    reach += tuning.RING * unit_length(visit)
    patch = Patch.around(visit, points, reach)
    inside, origins = patch.at(points), timeline.carry(patch.points, later, earlier)
    ring = patch.ring(inside, reach) & holds(timeline.visits[earlier].leading, origins)
    sequences = timeline.read(earlier, later, origins) if ring.any() and inside.any() else {}
    signals = {
        name: _in_deviations({earlier: then, later: visit.sequences[name].values[patch.box]}, ring)
        for name, then in sequences.items()
    }
    best = 0.0, later, leading, 1
    for name, signal in signals.items():
        for scan, pixels in places.items():
            step = float(sample(signal[scan], inside).mean())
            weight = abs(step) * math.sqrt(pixels.size * timeline.visits[scan].pixel_size)
            weight *= 1 if name == leading else FOLLOWERS
            best = max(best, (weight, scan, name, 1 if step > 0 else -1))
    return best[1:]


def _in_deviations(images: Mapping[int, np.ndarray], ring: np.ndarray) -> dict[int, np.ndarray]:
    around = {scan: commonest(sample(image, ring)) for scan, image in images.items()}
    variation = np.mean([spread for _, spread in around.values()]) + 1e-30
    return {scan: (image - around[scan][0]) / variation for scan, image in images.items()}


def spot_within(visit: Visit, pixels: np.ndarray) -> np.ndarray | None:
    """The largest part of an outline that is plainly bright in the leading sequence, if any.

    A tumour is measured there, though the oedema round it may have changed more.
    """
    points = indices_of(pixels, visit.shape)
    patch = Patch.around(visit, points, 2 * tuning.RING * unit_length(visit))
    inside = patch.filled(~patch.opened(~patch.at(points), tuning.GAP * patch.unit))
    image = patch.smooth(visit.leading.values[patch.box], tuning.BLURS[0] * patch.unit)
    if not (ring := patch.ring(inside, tuning.RING * patch.unit)).any() or not inside.any():
        return None
    (own, spread), (base, variation) = (commonest(sample(image, at)) for at in (inside, ring))
    level = max(own + tuning.PLAIN * spread, base + tuning.PLAIN * min(spread, variation))
    bright = patch.grown(inside, tuning.RING * patch.unit) & (image > level)
    parts, _ = ndimage.label(touching(bright, inside))
    spot = parts == 1 + np.bincount(parts.ravel(), minlength=2)[1:].argmax()
    is_plain = np.count_nonzero(spot) >= LEAST_SPOT * np.count_nonzero(inside)
    return patch.pixels(spot) if is_plain and patch.opened(spot, patch.unit).any() else None
