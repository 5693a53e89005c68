"""The evidence of change: each difference over the difference that its own place explains.

A place explains its noise, a slight shift of its edges, and another contrast of the anatomy that
both scans show there. All of these are measured in windows, which a large lesion would fill, so
the same is done at several scales.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from napari_stmorph.findings.lattice import Lattice
from napari_stmorph.findings.scene import Scene
from napari_stmorph.findings.tuning import Tuning
from napari_stmorph.inputs.statistics import deviation, sparse_window

TONES = 20  # pieces of the tone curve
OUTLIER = 4  # deviations
LESION_SHARE = 0.1  # of a window: about what a quantile can ignore
FEW = 0.02  # of the scene
DARK = 0.3  # of usual tissue: below this a ratio of intensities is mostly noise


@dataclass(frozen=True, eq=False)
class Evidence:
    """On the scene's lattice. `change` is free of shading, and `ratio` is signed as it is."""

    change: np.ndarray
    ratio: np.ndarray


def weigh(scene: Scene, calibrated: bool, tuning: Tuning) -> Evidence:
    """At each node, the strongest evidence of any scale."""
    counts = scene.body & scene.covered
    if counts.mean() < FEW:  # small objects on their own: their change must not pass for noise
        counts = scene.covered
    widest = max(tuning.scales)
    # Windows as wide as the body leave shading in, so only gross change counts in them.
    gross = _at_scale(scene, scene.earlier, counts, widest, tuning.gross_radii, calibrated, tuning)
    found, expected = [Evidence(gross.change, gross.ratio / tuning.gross)], scene.earlier
    for scale in sorted(tuning.scales, reverse=True):
        found.append(_at_scale(scene, expected, counts, scale, scale, calibrated, tuning))
        expected = scene.later - found[-1].change  # the next scale refines this one's shading
    best = found.pop()
    for wider in reversed(found):
        better = np.abs(wider.ratio) > np.maximum(np.abs(best.ratio), tuning.seed)
        np.copyto(best.change, wider.change, where=better)
        np.copyto(best.ratio, wider.ratio, where=better)
    return best


def _at_scale(
    scene: Scene,
    expected: np.ndarray,
    counts: np.ndarray,
    scale: int,
    widening: int,
    calibrated: bool,
    tuning: Tuning,
) -> Evidence:
    """`scale` multiplies the blur, and `widening` the radii of the windows."""
    fine, blur = scene.lattice, tuning.blur * (scale**2 - 1) ** 0.5
    lattice = fine.coarsened(scale * tuning.cell) if blur else fine

    def shrunk(image: np.ndarray) -> np.ndarray:
        return fine.smooth(image, blur, lattice) if blur else image

    later, where = shrunk(scene.later), shrunk(counts) > 0.5
    if not calibrated:
        gain = _gain(lattice, later, shrunk(expected), where, widening * tuning.gain_radius)
        expected = _toned(scene.later, expected * fine.read(gain), counts, scene.covered)
    earlier = shrunk(expected)
    tolerance = _tolerance(lattice, later, earlier, where, scale, widening, tuning)
    change, blurred = scene.later - expected, fine.read(later - earlier)
    ratio = fine.read((later - earlier) / tolerance)
    # A coarse scale vouches only for the pixels that bear its change.
    ratio *= scene.covered & (change * blurred >= blurred * blurred / 2)
    ratio *= scene.body | (np.maximum(scene.later, scene.earlier) > tuning.body)
    return Evidence(change, ratio)


def _gain(
    lattice: Lattice, later: np.ndarray, earlier: np.ndarray, where: np.ndarray, radius: float
) -> np.ndarray:
    bright = where & (np.minimum(later, earlier) > DARK)
    if not bright.any():
        return np.ones_like(later)
    return lattice.quantile(later / np.maximum(earlier, DARK), bright, radius)


def _toned(
    later: np.ndarray, earlier: np.ndarray, body: np.ndarray, covered: np.ndarray
) -> np.ndarray:
    """`earlier` under the tone curve that takes it to `later`."""
    window = sparse_window(later.shape)
    x, y, air = earlier[window], later[window], covered[window] & ~body[window]
    # Large differences are left out, or a lesion would pass for a tone.
    usual = body[window] & (np.abs(y - x) <= OUTLIER * deviation((y - x)[body[window]]))
    sums, steps = (x + y)[usual], (y - x)[usual]
    if sums.size < 10 * TONES:
        return earlier
    bins = np.argsort(sums)[: sums.size // TONES * TONES].reshape(TONES, -1)
    gaps = np.median(steps[bins], axis=1)
    levels = (np.median(sums[bins], axis=1) - gaps) / 2
    if air.any():
        levels, gaps = np.r_[np.median(x[air]), levels], np.r_[np.median((y - x)[air]), gaps]
    return earlier + np.interp(earlier, np.maximum.accumulate(levels), gaps).astype(np.float32)


def _tolerance(
    lattice: Lattice,
    later: np.ndarray,
    earlier: np.ndarray,
    where: np.ndarray,
    scale: int,
    widening: int,
    tuning: Tuning,
) -> np.ndarray:
    share, gap = tuning.noise_share, np.abs(later - earlier)
    # With fewer dimensions a lesion fills more of a window, which must then be wider.
    radius = widening * tuning.noise_radius * LESION_SHARE ** (1 / 3 - 1 / later.ndim)
    noise = lattice.quantile(gap, where, radius, share) / _in_deviations(share)
    window = sparse_window(gap.shape)
    if (usual_noise := noise[window][where[window]]).size:
        # In the quietest windows the noise is low by chance.
        noise = np.maximum(noise, np.quantile(usual_noise, tuning.quietest))
    total = np.square(noise) + tuning.least_noise**2

    slips = np.maximum(tuning.slip * scale**0.5, tuning.slice_slip * lattice.spacing)
    edges = np.minimum(lattice.slope(later, slips), lattice.slope(earlier, slips))
    usual = lattice.quantile((later + earlier) / 2, where, widening * tuning.anatomy_radius)
    now, then = later - usual, earlier - usual
    shared = tuning.shared * np.minimum(np.abs(now), np.abs(then)) * (now * then > 0)
    edges = lattice.smooth(edges, scale)
    # Resampling a volume blurs across its slices in some places only, which no quantile shows.
    least = 1 if later.ndim == 3 else tuning.cleanest
    total += np.square(edges * max(_share_seen(gap, edges, where, share), least))
    total += np.square(shared * max(_share_seen(gap, shared, where, share), tuning.cleanest))
    return np.sqrt(total, out=total)


def _share_seen(gap: np.ndarray, cause: np.ndarray, where: np.ndarray, share: float) -> float:
    """How much of a difference that is forgiven this pair shows, where its cause is strongest."""
    window = sparse_window(gap.shape)
    gaps, causes = gap[window][where[window]], cause[window][where[window]]
    if not causes.size or not (strong := causes > np.quantile(causes, 0.9)).any():
        return 1.0
    return min(
        float(np.quantile(gaps[strong] / causes[strong], share)) / _in_deviations(share), 1.0
    )


def _in_deviations(share: float) -> float:
    """The size that this share of normal noise stays under."""
    return float(special.ndtri(0.5 + share / 2))
