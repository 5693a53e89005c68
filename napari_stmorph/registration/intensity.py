"""Which pixels hold data, and the linear maps that put two images on one scale."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

SAMPLE_SIZE = 16384  # pixels behind a robust statistic: steadier against slower
TAIL = 0.005  # the share of pixels at each end that does not set the scale
CLIP = (-0.5, 1.5)  # the search sees no more than this, or blurring would spread hot pixels
PADDING_BELOW = -1500  # far below air in Hounsfield units, so never a measurement
PADDING_GAP = 300
MAD_TO_DEVIATION = 1.4826
MATCH_ITERATIONS = 8
MATCH_TOLERANCE = 0.05  # of the range: a larger difference counts as change, however large
MATCH_MUST_LEAVE = 0.93  # of the plain difference: images that share a scale are left alone


def sparse_window(shape: tuple[int, ...], count: int = SAMPLE_SIZE) -> tuple[slice, ...]:
    """Even strides that pick about `count` pixels, and spare thin axes."""
    steps = [1] * len(shape)
    while math.prod(sizes := [n / step for n, step in zip(shape, steps, strict=True)]) > count:
        steps[sizes.index(max(sizes))] += 1 + max(steps) // 16
    return tuple(slice(step // 2, None, step) for step in steps)


def deviation(residual: np.ndarray) -> float:
    """The standard deviation about zero, from the median size, so that outliers do not count."""
    sizes = np.abs(residual).ravel()
    if not sizes.size:
        return 0.0
    sizes.partition(sizes.size // 2)
    return MAD_TO_DEVIATION * float(sizes[sizes.size // 2])


@dataclass(frozen=True, eq=False)
class Scan:
    """Finite float32 values in their own units. `valid` is None if every pixel holds data."""

    values: np.ndarray
    valid: np.ndarray | None

    @classmethod
    def of(cls, name: str, image: np.ndarray) -> tuple["Scan", int]:
        """Mark NaN, infinity and CT padding as holding no data; return the scan, and how
        many pixels were not finite."""
        valid, gaps = None, 0
        lowest, highest = image.min(), image.max()
        if not (np.isfinite(lowest) and np.isfinite(highest)):
            valid = np.isfinite(image)
            if not valid.any():
                raise ValueError(f"{name} is all NaN or infinite: it has no pixel to register.")
            gaps = valid.size - np.count_nonzero(valid)
            image = _filled(image, valid)
            lowest, highest = image.min(), image.max()
        if lowest == highest:
            raise ValueError(
                f"{name} is constant (every pixel is {lowest:g}): it shows nothing to register."
            )
        if lowest <= PADDING_BELOW:
            measured = image > lowest
            next_lowest = image.min(where=measured, initial=highest)
            if next_lowest - lowest > PADDING_GAP and PADDING_BELOW < next_lowest < highest:
                valid = measured if valid is None else valid & measured
        return cls(image, valid), int(gaps)

    def span(self) -> tuple[float, float]:
        """The values that stand for black and white."""
        window = sparse_window(self.values.shape)
        sample = self.values[window]
        noise = deviation(np.diff(self.values[window[:-1]], axis=-1)[..., window[-1]])
        sample = np.sort(sample if self.valid is None else sample[self.valid[window]], axis=None)
        if sample.size:
            tail = int(TAIL * sample.size)
            low, high = float(sample[tail]), float(sample[-1 - tail])
            if high - low > 4.5 * noise:
                return low, high
        # All that is not noise lies in the tails: a small object on an empty background.
        values = self.values if self.valid is None else self.values[self.valid]
        return float(values.min()), float(values.max())

    def scaled(self, low: float, high: float, clip: bool) -> np.ndarray:
        """The values with `low` at 0 and `high` at 1, and no false edge where data ends."""
        values = self.values if self.valid is None else _filled(self.values, self.valid)
        scaled = values - np.float32(low)
        scaled /= np.float32(high - low)
        return _without_hot_pixels(scaled) if clip else scaled


def gap_warnings(**gaps: int) -> list[str]:
    """One sentence on the pixels that are not finite, given their number in each scan."""
    counts = " and ".join(f"{count:,} in {name}" for name, count in gaps.items() if count)
    return [f"Pixels that are NaN or infinite do not count: {counts}."] if counts else []


def _filled(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Give each pixel without data the value of the nearest that has some."""
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return image[tuple(nearest)]


def _without_hot_pixels(scaled: np.ndarray) -> np.ndarray:
    """Give each pixel beyond CLIP its neighbours' median, so a lone one goes and a region stays."""
    hot = np.flatnonzero((scaled < CLIP[0]) | (scaled > CLIP[1]))
    scaled.clip(*CLIP, out=scaled)
    steps = np.hstack([-np.eye(scaled.ndim, dtype=int), np.eye(scaled.ndim, dtype=int)])
    around = np.array(np.unravel_index(hot, scaled.shape))[..., None] + steps[:, None]
    neighbours = scaled.take(np.ravel_multi_index(tuple(around), scaled.shape, mode="clip"))
    scaled.put(hot, np.median(neighbours, axis=1))
    return scaled


def spans(fixed: Scan, moving: Scan, match: bool) -> list[tuple[float, float]]:
    """Black and white for each scan: its own, or one pair for both."""
    own = [fixed.span(), moving.span()]
    return own if match else [(min(own[0][0], own[1][0]), max(own[0][1], own[1][1]))] * 2


def is_ordinary(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """False for hot pixels, given the values of black and white."""
    return (values >= low + CLIP[0] * (high - low)) & (values <= low + CLIP[1] * (high - low))


def linear_match(
    fixed: np.ndarray, warped: np.ndarray, both_spans: list[tuple[float, float]]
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
    tissue = warped > low + 0.1 * (high - low)
    if tissue.sum() < 8:
        tissue[:] = True
    candidates = [(1.0, 0.0), (gain, offset)]
    weight = np.ones_like(fixed)
    for _ in range(MATCH_ITERATIONS):
        weight /= weight.sum()
        fixed_mean, mean = weight @ fixed, weight @ warped
        fixed_variance, variance = weight @ (fixed - fixed_mean) ** 2, weight @ (warped - mean) ** 2
        if variance > (0.01 * (high - low)) ** 2 and fixed_variance > 0:
            gain = math.sqrt(fixed_variance / variance)
        offset = fixed_mean - gain * mean
        residual = fixed - (gain * warped + offset)
        scale = max(3 * deviation(residual[tissue]), 1e-3 * (fixed_high - fixed_low))
        weight = 1 / (1 + (residual / scale) ** 2) ** 2
    candidates.append((float(gain), float(offset)))
    # The fit fails where half the tissue changed, so it must beat the simpler answers clearly.
    tolerance = MATCH_TOLERANCE * (fixed_high - fixed_low)
    squares = np.array([(fixed - (gain * warped + offset)) ** 2 for gain, offset in candidates])
    losses = (squares / (squares + tolerance**2)).mean(axis=1)
    return candidates[np.argmax(MATCH_MUST_LEAVE * losses <= losses.min() + 1e-9)]
