"""Move the edge of a carried outline by the change: the metamorphosis of the outline.

It loses the voxels that ceased to look like the lesion, and gains those beside it that came to.
Where nothing changed it stays as it was drawn, so tissue that always looked like the lesion, such
as scalp, is never taken in. "Then" is the visit that the outline came from, which may be the later.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_stmorph.inputs.statistics import deviation
from napari_stmorph.lesions.outlining import tuning
from napari_stmorph.lesions.outlining.contrast import (
    Contrast,
    Images,
    commonest,
    edge_level,
    faint_doubt,
    fit_blend,
    sample,
    shading,
    surroundings,
    usual_contrast,
)
from napari_stmorph.lesions.outlining.patch import Patch, touching

SAME_PATTERN = 0.3  # correlation between two visits, above which the lesion is still to be seen
TOLD_APART = 0.25  # by how much more of an outline than of its surroundings must stand out
CRUMB = 5  # voxels
MAJORITY = 0.42  # of the nodes nearby; under a half, since smoothing shrinks what is convex


@dataclass(frozen=True, eq=False)
class Views:
    """The lesion's signal then and now, with its surroundings at 0, and the levels of its edge.

    `fading` is its contrast now over its contrast then, and `noise` is that of the difference.
    `anatomy` is how far the brighter of the normal tissues nearby, such as cortex, stands out now.
    """

    then: np.ndarray
    now: np.ndarray
    contrast: Contrast
    old_level: float
    new_level: float
    fading: float
    noise: float
    anatomy: float

    @property
    def sure(self) -> np.ndarray:
        """Well above the level of the edge. A region without any such node is only shading."""
        peak = self.fading * self.contrast.peak
        level = min(1.5 * self.new_level, (self.new_level + peak) / 2)
        return self.now > max(level, min(1.25 * self.anatomy, 0.75 * peak))


def changed_outline(
    patch: Patch, held: np.ndarray, seen: np.ndarray, then: Images, now: Images
) -> tuple[np.ndarray, float]:
    """The outline, and the doubt in its size. `held` is the carried one; `seen` has data twice."""
    near = patch.grown(held, 2 * patch.unit)
    if (views := _views(patch, held, near, seen, then, now)) is None:
        return held, tuning.MERGING_DOUBT * patch.size(held)
    was, stands = views.then > views.old_level, (views.now > views.new_level) & patch.valid
    fell = views.now - views.fading * views.then < -min(views.noise, views.new_level)
    lost = held & was & ~stands & fell
    gained = _gained(patch, views, held, near, seen)
    outline = _tidied(patch, held, (held | gained) & ~lost)

    shown = outline & (was | stands)
    visible = touching(shown, views.sure)
    visible &= touching(patch.filled(shown), patch.grown(held, patch.unit))
    if not visible.any() and not _is_gone(views, held):
        return held, patch.size(held)
    # What stands out no more than normal tissue may do is only kept beside what is plain.
    plain = min(0.75 * views.anatomy, min(1, views.fading) * views.contrast.peak / 2)
    before, after = held & was & (views.then > plain), visible & (views.now > plain)
    unseen = outline & held & ~after & (stands | ~was)
    outline = (visible & ~held) | after | _carried_along(patch, unseen, before, after)
    outline = _tidied(patch, held, outline)
    outline &= touching(patch.filled(outline), patch.grown(held, patch.unit))
    specks = patch.specks(outline)
    outline &= ~specks | touching(specks, held, patch.in_plane)
    outline &= ~_crumbs(patch, outline)
    holes = patch.filled(held) & ~held
    if np.count_nonzero(holes) <= 0.02 * np.count_nonzero(held):  # else its core was left out
        outline = patch.filled(outline)

    unsure = patch.grown(outline, 2 * patch.unit) & (held | ~was)
    unsure &= np.abs(views.now - views.new_level) < tuning.EDGE_DOUBT * views.new_level
    clarity = views.fading * views.contrast.peak / max(views.contrast.variation, views.noise)
    parts = (
        patch.size(unsure) / 2,
        tuning.CHANGE_DOUBT * patch.size(outline ^ held),
        faint_doubt(clarity) * patch.size(outline | held),
        tuning.FADING_DOUBT * np.log(min(views.fading, 1)) * patch.size(outline),
    )
    return outline, float(np.linalg.norm(parts))


def _is_gone(views: Views, held: np.ndarray) -> bool:
    """Whether what stood out has clearly fallen, and little else there stands out in its place."""
    then, now = (held & (image > views.contrast.peak / 2) for image in (views.then, views.now))
    fall = np.median(sample(views.then - views.now, then))
    return bool(fall > tuning.DISTINCT * views.noise and now.sum() < then.sum() / 4)


def _views(
    patch: Patch, held: np.ndarray, near: np.ndarray, seen: np.ndarray, *visits: Images
) -> Views | None:
    """None for a structure that does not stand out, which can only follow the motion."""
    ring = surroundings(patch, held) & seen
    if not (ring.any() and held.any()):
        return None
    blend = fit_blend(patch, visits[0], visits[1], held, ring)
    then, now = (blend.signal(patch, images) for images in visits)
    contrast = Contrast.of(then, held, ring)
    if contrast.clarity < tuning.DISTINCT:
        return None
    level = edge_level(then, held, near, contrast)
    then -= contrast.base
    if (sample(then, held) > level).mean() - (sample(then, ring) > level).mean() < TOLD_APART:
        return None
    ordinary = seen & ~near & (np.abs(then) <= level)
    # Not the ring alone, which the lesion's growth may have filled.
    ordinary = ordinary if ordinary.any() else ring
    now -= shading(patch, now - then, ordinary, level)
    change = sample(now - then, ordinary)
    noise = deviation(change[np.abs(change) < max(level, 3 * commonest(change)[1])])
    normal = sample(now, ring & (np.maximum(then, now) < 0.75 * contrast.peak))
    anatomy = float(np.quantile(normal, tuning.PEAK)) if normal.size else 0
    fading = _fading(
        then, now, held, ring, max(1.25 * anatomy, tuning.DISTINCT * contrast.variation)
    )
    # Interpolation dims a lesion that is only a few voxels wide, which is no brightening now.
    dimming = 1 + min(0.5, (float(patch.spacing.max()) / patch.width(held)) ** 2)
    fading = min(fading, max(1, fading / dimming))
    new_level = max(fading * level, min(level, tuning.DISTINCT * contrast.variation))
    return Views(then, now, contrast, level, new_level, fading, noise, anatomy)


def _fading(
    then: np.ndarray, now: np.ndarray, held: np.ndarray, ring: np.ndarray, least: float
) -> float:
    """The ratio of the lesion's contrasts, if it is still to be seen in the same place; else 1.

    Its edge is then sought at the same share of its contrast, so that a lesion that only fades
    or brightens keeps its size. One that fades into its surroundings shrinks, and is gone.
    """
    before, after = sample(then, held | ring), sample(now, held | ring)
    if not after.std() or np.corrcoef(before, after)[0, 1] < SAME_PATTERN:
        return 1.0
    first, second = (usual_contrast(sample(image, held)) for image in (then, now))
    return second / first if second > least else 1.0


def _gained(
    patch: Patch, views: Views, held: np.ndarray, near: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """What came to look like the lesion, away from any tissue that looked like it before."""
    then, now, level, peak = views.then, views.now, views.new_level, views.contrast.peak
    other = seen & (then > max(views.old_level, peak / 2))
    other |= now > tuning.BEYOND * max(views.fading, 1) * peak
    # On the blurred edge, any clear rise moves it. Farther out, the rise must be a lesion's.
    rise = now - np.where(near, np.float32(views.fading), np.float32(1)) * then
    is_edge = near & (then <= views.old_level)
    rose = np.where(is_edge, rise > min(views.noise, level), rise > max(views.noise, level / 2))
    stands = (now > level) & patch.valid
    gained = stands & ~held & rose & seen & (near | ~patch.grown(other & ~near, patch.unit))
    # Healing oedema brightens too, but not to half of the lesion's contrast.
    strong = views.sure & (now > views.fading * peak / 2)
    gained = (gained & near) | touching(gained, gained & strong, patch.in_plane)
    # A lesion grows in bulk. A lace that leads away from it is vessels, or muscle that enhanced.
    bulk = touching(patch.opened(patch.filled(gained | held), 2 * patch.unit) | held, held)
    gained &= patch.grown(bulk, tuning.GAP * patch.unit)
    return gained & touching(gained | (held & stands), (gained | held) & views.sure, patch.in_plane)


def _tidied(patch: Patch, held: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """Without specks, threads and pinholes, wherever it differs from the carried outline."""
    width = min(1.5 * patch.unit, patch.width(outline) / 10)
    differs = patch.grown(outline ^ held, width)
    return np.where(differs, patch.smooth(outline, width) > MAJORITY, held)


def _crumbs(patch: Patch, outline: np.ndarray) -> np.ndarray:
    """Parts of a large outline that are only a few voxels of a slice, too few to be followed."""
    parts, _ = ndimage.label(outline, patch.in_plane)
    return (np.bincount(parts.ravel()) < min(CRUMB, np.count_nonzero(outline) / 100))[parts]


def _carried_along(
    patch: Patch, unseen: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """Of the part that is not plain, a core or a margin: what still lies as near the rest."""
    if not (unseen.any() and after.any()):
        return np.zeros_like(unseen)
    (box,) = ndimage.find_objects((unseen | before | after).view(np.uint8))
    then, now = (ndimage.distance_transform_edt(~at[box], patch.spacing) for at in (before, after))
    along = np.zeros_like(unseen)
    along[box] = unseen[box] & (now <= then + patch.unit / 100)
    # A core stays one only between parts of the rim, which need no longer be closed.
    core, enclosed = along & patch.filled(before), patch.filled(after)
    if (core & ~enclosed).any():
        depth = float(then[core[box]].max())
        along &= ~core | enclosed | ~patch.opened(~enclosed, depth)
    return along
