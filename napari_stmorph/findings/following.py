"""Grow or shrink an outline, already moved onto the later scan, by the change at its edge.

A structure is brighter or darker than the ring around it. A pixel beside it joins it if it has
clearly crossed the level halfway between the two, and a pixel in it leaves if it crossed back.
An outline around which nothing changed therefore stays as it was drawn.
"""

import numpy as np
from scipy import ndimage

from napari_stmorph.findings.lattice import Lattice
from napari_stmorph.findings.tuning import TUNING, Tuning
from napari_stmorph.findings.visits import Visits, pixels_by_label
from napari_stmorph.inputs.statistics import deviation

MOST_SAMPLES = 50_000


def followed(visits: Visits, carried: np.ndarray, tuning: Tuning = TUNING) -> np.ndarray:
    """The label map `carried` as it stands in the later scan. No structure takes from another."""
    labels, grain = carried.copy(), visits.grain(tuning.grains)
    # With fewer dimensions, growth would fill more of the surroundings that it is judged by.
    margin = tuning.follow_reach * grain * 2 ** (3 - carried.ndim)
    for label, pixels in pixels_by_label(carried).items():
        box, inside = visits.around(pixels, margin)
        lattice = Lattice.of(inside.shape, visits.spacing / grain)
        covered = visits.covered[box]
        later = lattice.smooth(visits.later[box], tuning.follow_blur)
        earlier = later - lattice.smooth(visits.change[box] * covered, tuning.follow_blur)
        gained, lost = _crossings(lattice, later, earlier, inside, covered, tuning)
        gained &= (labels[box] == 0) & (carried[box] == 0)
        pieces, count = ndimage.label(inside | gained)
        is_attached = np.zeros(count + 1, bool)
        is_attached[pieces[inside]] = True
        labels[box][is_attached[pieces]] = label
        labels[box][lost] = 0
    return labels


def _crossings(
    lattice: Lattice,
    later: np.ndarray,
    earlier: np.ndarray,
    inside: np.ndarray,
    covered: np.ndarray,
    tuning: Tuning,
) -> tuple[np.ndarray, np.ndarray]:
    """The pixels that became like the structure, and those of it that ceased to be."""
    nothing = np.zeros_like(inside)
    ring = lattice.highest(inside, tuning.follow_ring) & ~lattice.highest(inside, 1) & covered
    own = inside & covered
    if not (ring.any() and own.any()):
        return nothing, nothing
    far = covered & ~inside
    # Shading is read from all the surroundings, since growth may have filled the ring.
    shading = float(np.median(_some(later, far) - _some(earlier, far)))
    around = float(np.median(_some(earlier, ring)))
    contrast = float(np.median(_some(earlier, own))) - around
    if abs(contrast) <= tuning.follow_distinct * deviation(_some(earlier, ring) - around):
        return nothing, nothing
    now, then = (later - (around + shading)) / contrast, (earlier - around) / contrast
    change = now - then
    clear = max(tuning.follow_clear * deviation(_some(change, far)), tuning.follow_least)
    gained = far & (now > 0.5) & (then < tuning.follow_unlike) & (change > clear)
    lost = own & (now < 0.5) & (change < -clear)
    gained &= lattice.highest(inside, tuning.follow_reach)
    # An opening keeps the outline from running off along vessels.
    gained &= lattice.highest(~lattice.highest(~(inside | gained), 1), 1)
    return gained, lost


def _some(image: np.ndarray, where: np.ndarray) -> np.ndarray:
    values = image[where]
    return values[:: 1 + values.size // MOST_SAMPLES]
