"""Grow or shrink an outline, already moved onto the later scan, by the change at its edge."""

import numpy as np
from scipy import ndimage

from napari_stmorph.findings.visits import Visits, flat_indices, pixels_by_label
from napari_stmorph.inputs.statistics import deviation


def followed(visits: Visits, carried: np.ndarray) -> np.ndarray:
    """The label map `carried` as it stands in the later scan. No structure takes from another."""
    labels = carried.copy()
    for label, pixels in pixels_by_label(carried).items():
        box, inside = visits.around(pixels, 10 * visits.spacing.min())
        later, change = visits.later[box], visits.change[box]
        earlier = later - change
        away = ndimage.distance_transform_edt(~inside, visits.spacing) / visits.spacing.min()
        ring = (away > 0) & (away <= 5)
        if not ring.any():
            continue
        own, around = np.median(earlier[inside]), np.median(earlier[ring])
        sign, level, noise = np.sign(own - around), (own + around) / 2, deviation(change[ring])
        is_like = sign * (later - level) > 0
        gained = is_like & (sign * change > 2 * noise) & (away <= 10) & (labels[box] == 0)
        lost = inside & ~is_like & (sign * change < -2 * noise)
        grown = ndimage.binary_propagation(inside, mask=inside | gained)
        labels.put(flat_indices(grown, box, visits.shape), label)
        labels.put(flat_indices(lost, box, visits.shape), 0)
    return labels
