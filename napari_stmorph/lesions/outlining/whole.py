"""From a lesion's section in one slice to the whole lesion at that visit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.body import is_hounsfield
from napari_stmorph.lesions.outlining import tuning
from napari_stmorph.lesions.outlining.contrast import (
    Contrast,
    faint_doubt,
    least_blur,
    sample,
    usual_contrast,
)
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
    scene = _scene(plane, section, bounds)
    patch, contrast = scene.patch, section.contrast
    mask = patch.at(plane.points[:, section.mask]) | patch.at(bounds.inside)
    # A line or a click says little of the contrast, so that is read again from the first outline.
    for _ in range(1 if bounds.difference else 2):
        signal = scene.image - np.float32(contrast.base)
        level, above = _standing_out(scene, signal, mask, contrast)
        mask, merges = _joined(scene, above, mask)
        if (ring := patch.ring(mask, tuning.RING * patch.unit) & scene.body).any():
            contrast = Contrast.of(scene.image, mask, ring)
    mask |= _core(patch, mask, signal)
    edge = patch.grown(mask, patch.spacing.min()) & ~mask
    unsure = edge & (np.abs(signal - level) < tuning.EDGE_DOUBT * level)
    share = np.hypot(merges * tuning.MERGING_DOUBT, faint_doubt(contrast.clarity))
    doubt = np.hypot(patch.size(unsure) / 2, share * patch.size(mask))
    return Start(patch.pixels(mask), float(doubt), merges)


@dataclass(frozen=True, eq=False)
class _Scene:
    """The image in which the lesion is bright, its change for a finding, and masks."""

    patch: Patch
    image: np.ndarray
    change: np.ndarray | None
    seeds: np.ndarray
    outside: np.ndarray
    body: np.ndarray
    skin: np.ndarray


def _scene(plane: Patch, section: Section, bounds: Bounds) -> _Scene:
    visit = plane.visit
    centre = (bounds.inside.min(axis=1) + bounds.inside.max(axis=1)) / 2
    radius = float(np.linalg.norm((bounds.inside.T - centre) * visit.spacing, axis=1).max())
    limit = bounds.spread * (radius + plane.unit) + float(visit.spacing.max()) / 2
    patch = Patch.around(visit, centre[:, None], limit + plane.unit)
    seeds, outside = patch.at(bounds.inside), patch.distance_to(centre) > limit
    if bounds.beyond is not None:
        outside |= patch.at(bounds.beyond)
    depth = depth_in_body(patch)
    skin = depth < min(tuning.SKIN * patch.unit, 0.75 * depth[seeds].min(initial=np.inf))

    values = visit.sequences[section.sequence].values
    blur = least_blur(plane, values[plane.box], section.contrast.peak, radius)
    image, change = section.sign * patch.smooth(values[patch.box], blur), None
    if bounds.difference:
        seeds = patch.at(bounds.difference.points)
        other_visit = bounds.difference.other_visit(patch.points)
        change = image - section.sign * patch.smooth(other_visit, blur)
        change -= np.median(sample(change, patch.valid))
    return _Scene(patch, image, change, seeds, outside, depth > 0, skin)


def _standing_out(
    scene: _Scene, signal: np.ndarray, own: np.ndarray, contrast: Contrast
) -> tuple[np.ndarray, np.ndarray]:
    """The level of the edge at each node, and what lies above it. `own` is the lesion so far."""
    patch, usual = scene.patch, usual_contrast(signal[own])
    if scene.change is not None:
        usual = max(usual, usual_contrast(signal[scene.seeds]))
    level = _levels(patch, signal, usual, float(np.median(signal[own])), contrast)
    other = touching(signal > tuning.BEYOND * max(usual, contrast.peak), scene.outside)
    above = (signal > level) & patch.valid & ~patch.grown(other, patch.unit)
    if scene.change is not None:
        # Tissue that did not change, such as cortex, must be nearly as bright as the lesion.
        above &= (scene.change > level / 2) | (signal > tuning.SURELY * usual)
        if is_hounsfield(patch.visit.leading.values):  # what was as dense, and runs on, is bone
            above &= ~touching(signal - scene.change > tuning.SURELY * usual, scene.outside)
    # A slice that holds only half of the lesion's thickness is left out.
    return level, touching(above, signal > tuning.SURELY * usual, patch.in_plane)


def _joined(scene: _Scene, above: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, bool]:
    """The part that holds the seeds, or else `own`; and whether it had to be cut from the rest."""
    patch = scene.patch
    outside = scene.outside | touching(above & scene.skin, scene.outside, patch.in_plane)
    solid = patch.filled(above, outside)
    thick = patch.opened(solid, patch.unit)
    if 2 * np.count_nonzero(thick & own) < np.count_nonzero(solid & own):
        thick = solid
    mask = joined = touching(thick, scene.seeds)
    if (joined & outside).any():
        mask = nearer_to_seeds(joined, scene.seeds, outside, patch.spacing)
    if not mask.any():
        return own, True
    edge = patch.grown(mask, patch.spacing.min()) & ~mask
    merges = bool(np.count_nonzero(edge & joined) > MERGING * np.count_nonzero(edge))
    thin = solid & ~joined & patch.grown(mask, 2 * patch.unit)
    mask = patch.filled(touching(mask | thin, mask), outside)
    return mask & ~patch.specks(mask), merges


def _core(patch: Patch, mask: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """What a rim with narrow gaps surrounds, if that is of the opposite sign."""
    closed = ~patch.opened(~mask, tuning.GAP * patch.unit)
    holes = patch.filled(closed) & ~closed
    parts, count = ndimage.label(holes, patch.in_plane)
    is_core = np.bincount(parts[holes], np.sign(signal[holes]), count + 1) < 0
    return patch.filled(
        mask | (closed & patch.grown(is_core[parts], 2 * tuning.GAP * patch.unit)) | is_core[parts]
    )


def _levels(
    patch: Patch, signal: np.ndarray, usual: float, median: float, contrast: Contrast
) -> np.ndarray:
    """Half of the contrast nearby, since one part of a lesion may be far fainter than another."""
    least = max(median / 3, min(tuning.DISTINCT * contrast.variation, usual / 2))
    sizes = 1 + 2 * np.rint(2 * patch.unit / patch.spacing).astype(int)
    return (ndimage.maximum_filter(signal, sizes) / 2).clip(least, max(least, usual / 2))
