"""Follow an outline to another visit, earlier or later: the metamorphosis of the outline.

The flow carries it there. Then it loses the voxels that ceased to look like the lesion, and gains
those beside it that came to. Where nothing changed it stays as it was drawn, so tissue that always
looked like the lesion, such as scalp, is never taken in.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.boxes import box_around
from napari_stmorph.lesions import tuning
from napari_stmorph.lesions.contrast import (
    Contrast,
    Images,
    edge_level,
    fit_blend,
    sample,
    surroundings,
)
from napari_stmorph.lesions.lesion import NO_PIXELS
from napari_stmorph.lesions.patch import Patch, indices_of, touching, unit_length
from napari_stmorph.lesions.timeline import Timeline, holds
from napari_stmorph.model.interpolation import Linear

MOST_POINTS = 5000  # of an outline, that tell where it arrives
SAME_PATTERN = 0.3  # correlation between two visits, above which the lesion is still to be seen


@dataclass(frozen=True, eq=False)
class Followed:
    """Flat indices at the new visit: the outline, and where the flow alone would put it.

    `doubt` is the part of the size's error that following adds.
    """

    pixels: np.ndarray
    carried: np.ndarray
    centre: np.ndarray
    scanned: bool = True
    doubt: float = 0.0


def follow(timeline: Timeline, pixels: np.ndarray, source: int, target: int) -> Followed:
    """`pixels` lie on the source's grid, and are not empty."""
    before, visit = timeline.visits[source], timeline.visits[target]
    arrivals = _arrivals(timeline, pixels, source, target)
    centre = arrivals.mean(axis=1, dtype=float)
    if holds(visit.leading, arrivals).mean() < tuning.RESCANNED:
        return Followed(NO_PIXELS, NO_PIXELS, centre, scanned=False)
    width = (pixels.size * before.pixel_size) ** (1 / len(centre))
    reach = width / 2 + tuning.REACH * unit_length(visit)
    for margin in reach, 2.5 * reach:
        patch, origins, held = carried_mask(timeline, pixels, source, target, margin)
        then = timeline.read(source, target, origins)
        now = {name: visit.sequences[name].values[patch.box] for name in then}
        seen = patch.valid & holds(before.leading, origins)
        outline, doubt = _changed(patch, held, seen, then, now)
        if not (outline & patch.sides).any():
            break
    return Followed(patch.pixels(outline), patch.pixels(held), centre, bool(then), doubt)


def carried_mask(
    timeline: Timeline, pixels: np.ndarray, source: int, target: int, margin: float
) -> tuple[Patch, np.ndarray, np.ndarray]:
    """A patch of the target, its nodes as indices of the source, and the outline by the flow."""
    before, visit = timeline.visits[source], timeline.visits[target]
    arrivals = _arrivals(timeline, pixels, source, target)
    patch = Patch.around(visit, arrivals, margin + before.spacing.max())
    origins = timeline.carry(patch.points, target, source)
    box, drawn = box_around(pixels, before.shape, np.ones(len(origins)))
    corner = np.array([rows.start for rows in box], np.float32)
    held = Linear(drawn, drawn.ndim)((origins.T - corner).T) >= 0.5
    held &= holds(before.leading, origins)
    # An outline of a few voxels may fall between the target's.
    return patch, origins, (held if held.any() else patch.at(arrivals)) & patch.valid


def _arrivals(timeline: Timeline, pixels: np.ndarray, source: int, target: int) -> np.ndarray:
    some = pixels[np.linspace(0, pixels.size - 1, min(pixels.size, MOST_POINTS)).astype(int)]
    return timeline.carry(indices_of(some, timeline.visits[source].shape), source, target)


def _changed(
    patch: Patch, held: np.ndarray, seen: np.ndarray, earlier: Images, later: Images
) -> tuple[np.ndarray, float]:
    """The outline after the change, and its doubt. "Earlier" is the source's visit."""
    ring = surroundings(patch, held) & seen
    by_motion = held, tuning.LEAST_DOUBT * patch.size(held)
    if not (earlier and ring.any() and held.any()):
        return by_motion
    blend = fit_blend(patch, earlier, held, ring)
    then, now = blend.signal(patch, earlier), blend.signal(patch, later)
    contrast = Contrast.of(then, held, ring)
    if contrast.clarity < tuning.DISTINCT:
        return by_motion
    near = patch.grown(held, 2 * patch.unit)
    level = edge_level(then, held, near, contrast)
    then -= contrast.base
    # Shading is read from all the tissue like the ring, since growth may have filled the ring.
    ordinary = seen & ~near & (np.abs(then) <= 2 * contrast.variation)
    now -= np.median(sample(now - then, ordinary if ordinary.any() else ring))

    fading = _fading(then, now, held, ring, contrast)
    new_level = max(fading * level, min(level, tuning.DISTINCT * contrast.variation))
    was, stands = then > level, now > new_level
    kept = held & was & stands
    gained = _gained(patch, held, near, was, stands & patch.valid, seen)
    sure = now > min(1.5 * new_level, (new_level + fading * contrast.peak) / 2)
    visible = touching(kept | gained, (kept | gained) & patch.grown(held, patch.unit) & sure)
    outline = visible | _carried_along(patch, held & ~was, held & was, visible)
    holes = patch.filled(held) & ~held
    if np.count_nonzero(holes) <= 0.02 * np.count_nonzero(held):  # else its core was left out
        outline = patch.filled(outline)

    unsure = patch.grown(outline, 2 * patch.unit) & (held | ~was)
    unsure &= np.abs(now - new_level) < tuning.EDGE_DOUBT * fading * contrast.peak
    doubt = np.hypot(patch.size(unsure) / 2, tuning.CHANGE_DOUBT * patch.size(outline & ~held))
    return outline, float(doubt)


def _fading(
    then: np.ndarray, now: np.ndarray, held: np.ndarray, ring: np.ndarray, contrast: Contrast
) -> float:
    """The ratio of the lesion's contrasts, if it is still to be seen in the same place; else 1.

    Its edge is then sought at the same share of its contrast, so that a lesion that only fades
    or brightens keeps its size. One that fades into its surroundings shrinks, and is gone.
    """
    before, after = sample(then, held | ring), sample(now, held | ring)
    if not after.std() or np.corrcoef(before, after)[0, 1] < SAME_PATTERN:
        return 1.0
    top = (1 + tuning.PEAK) / 2
    first, second = (float(np.quantile(sample(image, held), top)) for image in (then, now))
    return second / first if second > 1.5 * tuning.DISTINCT * contrast.variation else 1.0


def _gained(
    patch: Patch,
    held: np.ndarray,
    near: np.ndarray,
    was: np.ndarray,
    stands: np.ndarray,
    seen: np.ndarray,
) -> np.ndarray:
    """What looks like the lesion now, and is not what looked like it before without being it."""
    alike = was & seen & ~near
    free = stands & ~(patch.grown(alike, patch.unit) & ~near) & ~(was & seen & ~held)
    # The blurred fringe of the outline joins it only where the lesion has grown past the fringe.
    fringe = stands & was & near & ~held
    thick = free & patch.opened(patch.filled(free | fringe | held), patch.unit)
    thick = free & patch.grown(thick | held, patch.unit)
    passed = fringe & patch.grown(thick & ~near, 2 * patch.unit)
    return thick | passed


def _carried_along(
    patch: Patch, unseen: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """Of the part that never stood out, a core or a margin: what still lies as near the rest."""
    if not (unseen.any() and after.any()):
        return np.zeros_like(unseen)
    (box,) = ndimage.find_objects((unseen | before | after).view(np.uint8))
    then, now = (ndimage.distance_transform_edt(~at[box], patch.spacing) for at in (before, after))
    along = np.zeros_like(unseen)
    along[box] = unseen[box] & (now <= then + patch.unit)
    return along
