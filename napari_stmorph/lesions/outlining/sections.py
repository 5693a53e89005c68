"""Find a lesion in one slice, from a hint: a click or a finding.

Each sequence is cut at many levels, for a bright lesion and for a dark one. Of the regions that
fit the hint, the one that stands out most from its surroundings is taken.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_stmorph.lesions.outlining.contrast import Contrast, Images, sample
from napari_stmorph.lesions.outlining.patch import Patch, touching
from napari_stmorph.lesions.outlining.tuning import BLURS, CLEAREST, DISTINCT, PLAIN, RING

QUANTILES = np.linspace(0.2, 0.95, 11)
LEAST_FOUND = 1 / 6  # of a lesion's section, that a finding in it usually fills
WIDEST_RIM = 10  # times the area of its core
FOLLOWERS = 0.5  # how the other sequences count against the leading one


@dataclass(frozen=True, eq=False)
class Hint:
    """Masks on a slice: nodes that lie in the lesion, nodes that do not, and the body."""

    seeds: np.ndarray
    outside: np.ndarray
    body: np.ndarray


@dataclass(frozen=True, eq=False)
class Section:
    """A region of the slice, where `sign` times a sequence is over some level, with its holes."""

    mask: np.ndarray
    sequence: str
    sign: int
    contrast: Contrast
    score: float
    is_body: bool = False  # most of what surrounds it is the air round the patient
    runs_on: bool = False  # it reaches the hint's outside


def find_section(
    patch: Patch, images: Images, hint: Hint, signs: tuple[int, ...] = (1, -1)
) -> Section | None:
    """The best region, or None if no level gives one that fits."""
    found: list[Section] = []
    for blur in BLURS:
        for rank, (name, image) in enumerate(images.items()):
            smooth = patch.smooth(image, blur * patch.unit)
            weight = FOLLOWERS if rank else 1
            for sign in signs:
                found += _sections(patch, sign * smooth, hint, name, sign, weight)
        if any(section.score >= 2 * PLAIN and not section.is_body for section in found):
            break
    # A spot on an empty background is its own body. Otherwise the body is no lesion.
    if any(each.score >= DISTINCT and not each.is_body for each in found):
        found = [each for each in found if not each.is_body]
    if np.count_nonzero(hint.seeds) == 1:  # a wide region without an end is the organ round a click
        widest = np.count_nonzero(hint.body & ~hint.outside) / 6
        found = [each for each in found if not each.runs_on or each.mask.sum() < widest]
    if not found:
        return None
    best = max(found, key=lambda each: each.score * _preference(each, hint))
    # A region far wider than a plain spot of the opposite sign in it is the spot's organ.
    spots = [
        each
        for each in found
        if each.sign != best.sign and WIDEST_RIM * each.mask.sum() < best.mask.sum()
    ]
    best = max(
        (each for each in spots if each.score >= PLAIN), key=lambda each: each.score, default=best
    )
    rims = [each for each in found if _is_rim(each, best, images[best.sequence])]
    return max(rims, key=lambda each: each.score, default=best)


def section_along(patch: Patch, images: Images, hint: Hint, line: np.ndarray) -> Section:
    """What stands out along a dragged diameter, `(ndim, n)`, and most of all at its two ends.

    A rim is then taken for the lesion, and not the core of the opposite sign within it.
    """
    corner, steps = (
        np.array([[getattr(rows, k)] for rows in patch.box]) for k in ("start", "step")
    )
    nodes = np.rint((line - corner) / steps).astype(int).clip(0, np.array(patch.shape)[:, None] - 1)
    ring = hint.outside & hint.body
    ring, found = ring if 4 * ring.sum() > hint.outside.sum() else hint.outside, []
    for rank, (name, image) in enumerate(images.items()):
        smooth = patch.smooth(image, BLURS[0] * patch.unit)
        for sign in 1, -1:
            contrast = Contrast.of(sign * smooth, hint.seeds, ring)
            signal = sign * smooth - contrast.base
            parts = np.array_split(signal[tuple(nodes)].clip(0), min(6, line.shape[1]))
            standing = np.sqrt(parts[0].max() * parts[-1].max()) + np.hstack(parts).mean() / 3
            score = (FOLLOWERS if rank else 1) * standing / contrast.variation
            level = max(DISTINCT * contrast.variation, contrast.peak / 6)
            clear = (signal > min(level, contrast.peak / 2)) & ~hint.outside
            mask = touching(clear, hint.seeds) if clear[hint.seeds].any() else hint.seeds
            found.append(Section(mask, name, sign, contrast, float(score)))
    return max(found, key=lambda section: section.score)


def _sections(
    patch: Patch, signal: np.ndarray, hint: Hint, name: str, sign: int, weight: float
) -> Iterator[Section]:
    within = sample(signal, patch.valid & ~hint.outside)
    if not within.size:
        return
    usual, top = np.median(sample(signal, patch.valid)), np.quantile(signal[hint.seeds], 0.75)
    steps = usual + (top - usual) * np.array([0.25, 0.4, 0.55, 0.75])
    sizes = set()
    levels = np.unique([*np.quantile(within, QUANTILES), *steps])
    # Only the rim round a click can lie above it.
    for level in levels[(levels < top) | (np.count_nonzero(hint.seeds) == 1)].tolist():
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
            is_body = bool(2 * np.count_nonzero(ring & hint.body) < np.count_nonzero(ring))
            ring &= hint.body | is_body
            runs_on = bool((thick & hint.outside & patch.grown(mask, patch.unit)).any())
            contrast = Contrast.of(signal, mask & above, ring)
            typical = float(np.median(signal[mask & above])) - contrast.base
            score = weight * fit * typical / math.hypot(contrast.variation, typical / CLEAREST)
            if ring.any() and score > 0:
                yield Section(mask, name, sign, contrast, score, is_body, runs_on)


def _fit(patch: Patch, mask: np.ndarray, whole: np.ndarray, hint: Hint) -> float:
    """From 0 to 1: how well a region holds the seeds, ends by itself, and is compact."""
    edge = patch.grown(mask, patch.spacing.min()) & ~mask
    length = max(int(np.count_nonzero(edge)), 1)
    open_share = np.count_nonzero(edge & whole) / length
    compact = 1.0
    if sum(size > 1 for size in mask.shape) == 2:  # 1 for anything half as round as a disc
        compact = min(1.0, 8 * math.pi * int(np.count_nonzero(mask)) / length**2)
    return float(mask[hint.seeds].mean() * (1 - open_share) ** 16 * math.sqrt(compact))


def _preference(section: Section, hint: Hint) -> float:
    """For the larger region, as a lesion has brighter parts, unless it dwarfs the finding."""
    size, seeds = np.count_nonzero(section.mask), np.count_nonzero(hint.seeds)
    return size**0.125 * (1 if seeds == 1 else min(1, seeds / size / LEAST_FOUND) ** 0.5)


def _is_rim(outer: Section, inner: Section, image: np.ndarray) -> bool:
    """Whether a region of the opposite sign surrounds `inner`, which is then only its core.

    A faint halo round a strong lesion is no rim.
    """
    if outer.sequence != inner.sequence or outer.sign == inner.sign or outer.score < DISTINCT:
        return False
    if outer.mask[inner.mask].mean() < 0.95 or outer.mask.sum() > WIDEST_RIM * inner.mask.sum():
        return False
    core = outer.sign * float(np.median(image[inner.mask])) - outer.contrast.base
    return outer.contrast.peak >= abs(core) / 2
