"""From a lesion's section in one slice to the whole lesion at that visit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_stmorph.lesions.outlining import tuning
from napari_stmorph.lesions.outlining.contrast import Contrast, least_blur, sample, usual_contrast
from napari_stmorph.lesions.outlining.patch import Patch, touching
from napari_stmorph.lesions.outlining.sections import Section
from napari_stmorph.lesions.outlining.skin import depth_in_body
from napari_stmorph.lesions.outlining.walker import nearer_to_seeds

MERGING = 0.05  # of the outline's surface, that must have been cut for it to count as merging


@dataclass(frozen=True, eq=False)
class Start:
    """Flat indices, the part of the size's error that the edge adds, and whether it merges."""

    pixels: np.ndarray
    doubt: float = 0.0
    merges: bool = False


@dataclass(frozen=True, eq=False)
class Difference:
    """A finding's `(ndim, n)` indices, and a function that reads its other visit at any such."""

    points: np.ndarray
    other_visit: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Bounds:
    """The lesion holds `inside` and not `beyond`, both `(ndim, n)` indices. It is expected to end
    within `spread` times the radius of the ball round `inside`."""

    inside: np.ndarray
    spread: float
    beyond: np.ndarray | None = None
    difference: Difference | None = None


def whole_lesion(plane: Patch, section: Section, bounds: Bounds) -> Start:
    """What stands out as the section does, and is joined to it, with any core that it encloses.

    Where that runs on out of bounds, or into the fat under the skin, it is cut at its narrowest.
    """
    visit, contrast = plane.visit, section.contrast
    centre = (bounds.inside.min(axis=1) + bounds.inside.max(axis=1)) / 2
    radius = float(np.linalg.norm((bounds.inside.T - centre) * visit.spacing, axis=1).max())
    limit = bounds.spread * (radius + plane.unit) + float(visit.spacing.max()) / 2
    patch = Patch.around(visit, centre[:, None], limit + plane.unit)
    seeds, outside = patch.at(bounds.inside), patch.distance_to(centre) > limit
    if bounds.beyond is not None:
        outside |= patch.at(bounds.beyond)

    values = visit.sequences[section.sequence].values
    blur = least_blur(plane, values[plane.box], contrast.peak, radius)
    signal = section.sign * patch.smooth(values[patch.box], blur) - np.float32(contrast.base)
    own = patch.at(plane.points[:, section.mask]) | seeds
    usual = usual_contrast(signal[own])
    if bounds.difference:
        seeds = patch.at(bounds.difference.points)
        usual = max(usual, usual_contrast(signal[seeds]))
    level = _levels(patch, signal, usual, float(np.median(signal[own])), contrast)
    other = touching(signal > tuning.BEYOND * max(usual, contrast.peak), outside)
    above = (signal > level) & patch.valid & ~patch.grown(other, patch.unit)
    if bounds.difference:
        # Tissue that did not change, such as cortex, must be nearly as bright as the lesion.
        other_visit = bounds.difference.other_visit(patch.points)
        change = signal - section.sign * patch.smooth(other_visit, blur)
        change -= np.median(sample(change, patch.valid))
        above &= (change > level / 2) | (signal > tuning.UNCHANGED * usual)
    depth = depth_in_body(patch)
    skin = depth < min(tuning.SKIN * patch.unit, 0.75 * depth[seeds].min())
    outside |= touching(above & skin, outside, patch.in_plane)

    # A slice that holds less than half of the lesion's thickness is left out.
    solid = patch.filled(touching(above, signal > 0.6 * usual, patch.in_plane), outside)
    thick = patch.opened(solid, patch.unit)
    if 2 * np.count_nonzero(thick & own) < np.count_nonzero(solid & own):
        thick = solid
    mask = joined = touching(thick, seeds)
    if (joined & outside).any():
        mask = nearer_to_seeds(joined, seeds, outside, patch.spacing)
    edge = patch.grown(mask, patch.spacing.min()) & ~mask
    merges = bool(np.count_nonzero(edge & joined) > MERGING * np.count_nonzero(edge))
    mask = patch.filled(mask | (solid & ~joined & patch.grown(mask, patch.unit)), outside)
    mask = mask & ~patch.specks(mask) if mask.any() else own

    unsure = np.abs(signal - level) < tuning.EDGE_DOUBT * level
    share = np.hypot(merges * tuning.MERGING_DOUBT, tuning.FAINT_DOUBT / max(contrast.clarity, 1))
    doubt = np.hypot(patch.size(unsure & edge) / 2, share * patch.size(mask))
    return Start(patch.pixels(mask), float(doubt), merges)


def _levels(
    patch: Patch, signal: np.ndarray, usual: float, median: float, contrast: Contrast
) -> np.ndarray:
    """Half of the contrast nearby, since one part of a lesion may be far fainter than another."""
    least = max(median / 3, min(tuning.DISTINCT * contrast.variation, usual / 2))
    sizes = 1 + 2 * np.rint(2 * patch.unit / patch.spacing).astype(int)
    return (ndimage.maximum_filter(signal, sizes) / 2).clip(least, max(least, usual / 2))
