"""Find a lesion in one slice, from a hint: a click, a dragged diameter or a finding.

Each sequence is cut at many levels, for a bright lesion and for a dark one. Of the regions that
fit the hint, the one that stands out most from its surroundings is taken.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_stmorph.lesions.contrast import Contrast, Images, sample
from napari_stmorph.lesions.patch import Patch, touching
from napari_stmorph.lesions.tuning import BLURS, PLAIN, RING

QUANTILES = np.linspace(0.2, 0.95, 11)
FOLLOWERS = 0.5  # how the other sequences count against the leading one


@dataclass(frozen=True, eq=False)
class Hint:
    """Masks on a slice: nodes that lie in the lesion, and nodes that do not.

    `spanned` is true if the lesion ends where the seeds do, as with a dragged diameter.
    """

    seeds: np.ndarray
    outside: np.ndarray
    spanned: bool = False


@dataclass(frozen=True, eq=False)
class Section:
    """A region of the slice, where `sign` times a sequence is over `level`, with its holes."""

    mask: np.ndarray
    sequence: str
    sign: int
    level: float
    contrast: Contrast
    score: float


def find_section(patch: Patch, images: Images, hint: Hint) -> Section | None:
    """The best region, or None if no level gives one that fits."""
    found: list[Section] = []
    for blur in BLURS:
        for rank, (name, image) in enumerate(images.items()):
            smooth = patch.smooth(image, blur * patch.unit)
            weight = FOLLOWERS if rank else 1
            for sign in 1, -1:
                found += _sections(patch, sign * smooth, hint, name, sign, weight)
        if any(section.score >= 2 * PLAIN for section in found):
            break
    if not found:
        return None
    best = max(found, key=lambda each: each.score * np.count_nonzero(each.mask) ** 0.125)
    rims = [each for each in found if _is_rim(each, best, images[best.sequence])]
    return max(rims, key=lambda each: each.score, default=best)


def _sections(
    patch: Patch, signal: np.ndarray, hint: Hint, name: str, sign: int, weight: float
) -> Iterator[Section]:
    within = sample(signal, patch.valid & ~hint.outside)
    if not within.size:
        return
    usual, top = np.median(sample(signal, patch.valid)), np.quantile(signal[hint.seeds], 0.75)
    steps = usual + (top - usual) * np.array([0.25, 0.4, 0.55, 0.75])
    sizes = set()
    for level in np.unique([*np.quantile(within, QUANTILES), *steps]).tolist():
        above = (signal > level) & patch.valid
        whole = patch.filled(above, hint.outside)
        thick = patch.opened(whole, patch.unit)
        thick = thick if (thick & hint.seeds).any() else whole
        mask = touching(thick & ~hint.outside, hint.seeds)
        if (size := np.count_nonzero(mask)) in sizes or not (mask & above).any():
            continue
        sizes.add(size)
        if (fit := _fit(patch, mask, thick, hint)) > 0.1:
            ring = patch.ring(mask, max(RING * patch.unit, patch.width(mask) / 3))
            contrast = Contrast.of(signal, mask & above, ring)
            typical = float(np.median(signal[mask & above])) - contrast.base
            score = weight * fit * typical / (contrast.variation + 0.02 * abs(typical))
            if ring.any() and score > 0:
                yield Section(mask, name, sign, level, contrast, score)


def _fit(patch: Patch, mask: np.ndarray, whole: np.ndarray, hint: Hint) -> float:
    """From 0 to 1: how well a region holds the seeds, ends by itself, and is compact."""
    edge = patch.grown(mask, patch.spacing.min()) & ~mask
    open_share = np.count_nonzero(edge & whole) / max(np.count_nonzero(edge), 1)
    held = mask[hint.seeds]
    if hint.spanned:
        reached = np.flatnonzero(held)
        covered = ((np.ptp(reached) + 2) / held.size).clip(max=1) ** 4 * np.sqrt(held.mean())
        return float(covered * (1 - open_share) ** 4)
    compact = 1.0
    if sum(size > 1 for size in mask.shape) == 2:
        compact = min(
            1, 2 * 4 * np.pi * np.count_nonzero(mask) / max(np.count_nonzero(edge), 1) ** 2
        )
    return float(held.mean() * (1 - open_share) ** 16 * np.sqrt(compact))


def _is_rim(outer: Section, inner: Section, image: np.ndarray) -> bool:
    """Whether a region of the opposite sign surrounds `inner`, which is then only its core.

    A faint halo round a strong lesion is no rim.
    """
    if outer.sequence != inner.sequence or outer.sign == inner.sign or outer.score < PLAIN:
        return False
    if outer.mask[inner.mask].mean() < 0.95 or outer.mask.sum() > 10 * inner.mask.sum():
        return False
    core = outer.sign * float(np.median(image[inner.mask])) - outer.contrast.base
    return outer.contrast.peak >= abs(core) / 2
