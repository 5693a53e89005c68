"""The linear maps that put two scans on one intensity scale."""

import math

import numpy as np

from napari_stmorph.appearance.tuning import APPEARANCE, EPSILON, AppearanceTuning
from napari_stmorph.inputs.scan import CLIP, Scan
from napari_stmorph.inputs.statistics import deviation


def spans(fixed: Scan, moving: Scan, match: bool) -> list[tuple[float, float]]:
    """Black and white for each scan: its own, or one pair for both."""
    own = [fixed.span(), moving.span()]
    return own if match else [(min(own[0][0], own[1][0]), max(own[0][1], own[1][1]))] * 2


def is_ordinary(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """False for hot pixels, given the values of black and white."""
    return (values >= low + CLIP[0] * (high - low)) & (values <= low + CLIP[1] * (high - low))


def linear_match(
    fixed: np.ndarray,
    warped: np.ndarray,
    both_spans: list[tuple[float, float]],
    tuning: AppearanceTuning = APPEARANCE,
) -> tuple[float, float]:
    """The gain and offset that take aligned samples of `moving` to the units of `fixed`.

    The gain is a ratio of spreads. A regression slope would shrink as the match worsens.
    """
    (fixed_low, fixed_high), (low, high) = both_spans
    gain = (fixed_high - fixed_low) / (high - low)
    offset = fixed_low - gain * low
    if not fixed.size:
        return gain, offset
    fixed, warped = fixed.astype(np.float64), warped.astype(np.float64)
    # A background that is equal in both would hide the misfit of everything else.
    tissue = warped > low + tuning.tissue * (high - low)
    if not tissue.any():
        tissue[:] = True
    candidates = [(1.0, 0.0), (gain, offset)]
    weight = np.ones_like(fixed)
    for _ in range(tuning.match_iterations):
        weight /= weight.sum()
        fixed_mean, mean = weight @ fixed, weight @ warped
        fixed_variance, variance = weight @ (fixed - fixed_mean) ** 2, weight @ (warped - mean) ** 2
        if variance > (tuning.textured * (high - low)) ** 2 and fixed_variance > 0:
            gain = math.sqrt(fixed_variance / variance)
        offset = fixed_mean - gain * mean
        residual = fixed - (gain * warped + offset)
        scale = max(
            tuning.shading_outlier * deviation(residual[tissue]),
            tuning.least_noise * (fixed_high - fixed_low),
        )
        weight = 1 / (1 + (residual / scale) ** 2) ** 2
    candidates.append((float(gain), float(offset)))
    # The fit fails where half the tissue changed, so it must beat the simpler answers clearly.
    tolerance = tuning.match_tolerance * (fixed_high - fixed_low)
    squares = np.array([(fixed - (gain * warped + offset)) ** 2 for gain, offset in candidates])
    losses = (squares / (squares + tolerance**2)).mean(axis=1)
    return candidates[np.argmax(tuning.match_must_leave * losses <= losses.min() + EPSILON)]
