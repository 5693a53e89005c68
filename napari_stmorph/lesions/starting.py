"""Outline a lesion at the visit where it was pointed out: first in one slice, then in all."""

from dataclasses import dataclass, replace

import numpy as np

from napari_stmorph.inputs.visit import Visit
from napari_stmorph.lesions import tuning
from napari_stmorph.lesions.contrast import Blend, Contrast, Images, fit_blend, surroundings
from napari_stmorph.lesions.patch import Patch, indices_of, slice_axis, touching, unit_length
from napari_stmorph.lesions.sections import Hint, Section, find_section
from napari_stmorph.lesions.walker import nearer_to_seeds


@dataclass(frozen=True, eq=False)
class Start:
    """Flat indices, the part of the size's error that the edge adds, and whether it merges."""

    pixels: np.ndarray
    doubt: float = 0.0
    merges: bool = False


def from_click(visit: Visit, point: np.ndarray) -> Start | None:
    """None if nothing stands out there."""
    unit = unit_length(visit)
    widest = min(tuning.WIDEST_CLICK * unit, float((visit.spacing * visit.shape).max()) / 3)
    patch = _slice(visit, point[:, None], widest + tuning.RING * unit, slice_axis(visit))
    hint = Hint(patch.at(point[:, None]), patch.distance_to(point) > widest)
    section = find_section(patch, _images(patch), hint) if hint.seeds.any() else None
    if section is None or section.score < tuning.PLAIN or np.count_nonzero(section.mask) < 3:
        return None
    return _whole(patch, section, spread=2.5)


def from_diameter(visit: Visit, ends: np.ndarray) -> Start:
    """Where no edge is to be seen, the lesion is the ball on that diameter."""
    centre, radius = ends.mean(axis=0), float(np.linalg.norm(np.diff(ends.T).T * visit.spacing)) / 2
    unit, normal = unit_length(visit), plane_of(visit, ends)
    patch = _slice(visit, centre[:, None], 1.5 * radius + 2 * tuning.RING * unit, normal)
    line = np.linspace(*ends, 2 + int(2 * np.abs(np.diff(ends.T)).max())).T
    if normal is not None:
        line[normal] = centre[normal]
    outside = patch.distance_to(centre) > 1.15 * radius + unit
    section = find_section(patch, _images(patch), Hint(patch.at(line), outside, spanned=True))
    if section is not None and section.score >= 1:
        return _whole(patch, section, spread=1.5, beyond=patch.points[:, outside])
    ball = Patch.around(visit, centre[:, None], radius)
    mask = (ball.distance_to(centre) <= radius) | ball.at(centre[:, None])
    return Start(ball.pixels(mask), tuning.MERGING_DOUBT * ball.size(mask), merges=True)


def from_finding(visit: Visit, pixels: np.ndarray) -> Start:
    """The lesion that holds these flat indices. Failing that, they are the outline."""
    points, normal = indices_of(pixels, visit.shape), slice_axis(visit)
    largest = points
    if normal is not None:
        largest = points[:, points[normal] == np.bincount(points[normal].astype(int)).argmax()]
    unit = unit_length(visit)
    length = float((np.ptp(points, axis=1) * visit.spacing).max()) + unit
    reach = min(length + tuning.REACH * unit, max(length / 2, tuning.WIDEST_CLICK * unit))
    patch = _slice(visit, largest, reach + tuning.RING * unit, normal)
    seeds = patch.at(largest)
    section = find_section(patch, _images(patch), Hint(seeds, ~patch.grown(seeds, reach)))
    if section is None or section.score < tuning.DISTINCT:
        return Start(pixels, tuning.MERGING_DOUBT * pixels.size * visit.pixel_size, merges=True)
    return _whole(patch, section, spread=2, further=points)


def plane_of(visit: Visit, ends: np.ndarray) -> int | None:
    """The axis across the slice in which a diameter was dragged."""
    normal, steps = slice_axis(visit), np.abs(ends[1] - ends[0])
    return normal if normal is None or steps[normal] < 1 else int(steps.argmin())


def _slice(visit: Visit, points: np.ndarray, margin: float, normal: int | None) -> Patch:
    margins = np.where(np.arange(len(points)) == normal, 0, margin)
    return replace(Patch.around(visit, points, margins), normal=normal)


def _images(patch: Patch) -> Images:
    scans = patch.visit.sequences.items()
    return {
        name: scan.values[patch.box]
        for rank, (name, scan) in enumerate(scans)
        if not rank or scan.valid is None or scan.valid[patch.box][patch.valid].mean() > 0.9
    }


def _whole(
    plane: Patch,
    section: Section,
    spread: float,
    beyond: np.ndarray | None = None,
    further: np.ndarray | None = None,
) -> Start:
    """The lesion in all its slices, at half of its contrast, out to `spread` times its radius.

    `beyond` and `further` are `(ndim, n)` indices that lie outside it, and probably in it.
    """
    visit, own = plane.visit, plane.points[:, section.mask]
    known = own if further is None else np.hstack([own, further])
    centre = (known.min(axis=1) + known.max(axis=1)) / 2
    radius = float(np.linalg.norm((known.T - centre) * visit.spacing, axis=1).max()) + plane.unit
    limit = max(spread * radius, float(visit.spacing.max()) + radius)
    patch = Patch.around(visit, centre[:, None], limit + tuning.RING * plane.unit)
    outside = patch.distance_to(centre) > limit
    if beyond is not None:
        outside |= patch.at(beyond)

    image = {section.sequence: visit.sequences[section.sequence].values[plane.box]}
    blur = fit_blend(plane, image, section.mask, surroundings(plane, section.mask)).blur
    blend = Blend({section.sequence: section.sign}, blur)
    signal = blend.signal(
        patch, {section.sequence: visit.sequences[section.sequence].values[patch.box]}
    )
    seeds = patch.at(own)
    contrast = section.contrast
    level = _half_level(signal[seeds], contrast)
    above = (signal > level) & patch.valid
    whole = patch.filled(above, outside)
    thick = patch.opened(whole, patch.unit)
    thick = (
        thick if np.count_nonzero(thick & seeds) > np.count_nonzero(whole & seeds) / 2 else whole
    )
    sources = (
        seeds
        if further is None
        else seeds | (patch.at(further) & ~patch.grown(outside, patch.unit))
    )
    joined = touching(thick, sources)
    mask = joined
    if (joined & outside).any():
        mask = nearer_to_seeds(joined, sources, outside, patch.spacing)
    cut = patch.grown(mask, patch.spacing.min()) & ~mask
    merging = np.count_nonzero(cut & joined) / max(np.count_nonzero(cut), 1)
    mask = patch.filled(mask | (whole & ~joined & patch.grown(mask, patch.unit)), outside)
    if not mask.any():
        mask = seeds
    unsure = np.abs(signal - level) < tuning.EDGE_DOUBT * contrast.peak
    doubt = patch.size(unsure & patch.grown(mask, 2 * patch.unit)) / 2
    merges = merging > 0.05
    doubt = float(np.hypot(doubt, merges * tuning.MERGING_DOUBT * patch.size(mask)))
    return Start(patch.pixels(mask), doubt, bool(merges))


def _half_level(values: np.ndarray, contrast: Contrast) -> float:
    """Halfway from the surroundings to the usual level of the part that stands out."""
    level = contrast.base + contrast.peak / 2
    for _ in range(3):
        if (standing := values[values > level]).size:
            level = (contrast.base + float(np.median(standing))) / 2
    return max(level, contrast.base + min(tuning.DISTINCT * contrast.variation, contrast.peak / 2))
