"""Drop the digits of a map that mean nothing, so that it packs into a fraction of the space.

Steps are powers of two, so a rounded number ends in zero bits.
"""

import math
from dataclasses import dataclass

import numpy as np

NOISE = 2**-7  # of a step: the room that is left for the errors of arithmetic


@dataclass(frozen=True)
class Precision:
    """How closely written maps follow the result."""

    voxels: float = 0.02  # the most that rounding a field moves a point
    grey_levels: int = 4096  # at least so many steps span a scan's values
    ratio_bits: int = 10  # of a Jacobian's mantissa: within 0.05%
    largest_exact: int = 1 << 20  # an image of up to so many voxels keeps every digit
    slab_voxels: int = 1 << 17
    sampled_rows: int = 512


def vector_step(spacing: float, dimension: int, precision: Precision) -> float:
    """The step in millimetres that moves no vector by more than the allowed share of `spacing`."""
    return _power_of_two_below(2 * precision.voxels * spacing / math.sqrt(dimension) / (1 + NOISE))


def grey_step(scan: np.ndarray, precision: Precision) -> float:
    """The step that changes a value by half of what the allowed shift typically would; or 0."""
    rows = scan.reshape(-1, scan.shape[-1])
    sample = rows[np.linspace(0, len(rows) - 1, precision.sampled_rows).astype(int)]
    slopes = np.abs(np.diff(sample))
    if not slopes.any():
        return 0.0
    by_slope = precision.voxels * float(np.median(slopes[slopes > 0]))
    step = _power_of_two_below(min(by_slope, float(np.ptp(sample)) / precision.grey_levels))
    # Below single precision's own step there is nothing to drop, and dividing by it may overflow.
    return step if step > np.spacing(np.abs(sample).max()) else 0.0


def to_step(values: np.ndarray, step: float) -> np.ndarray:
    """The nearest multiples of `step`. A step of 0 leaves the values alone."""
    if not step:
        return values
    rounded = values / step
    np.rint(rounded, out=rounded)
    rounded *= step
    return rounded


def to_bits(values: np.ndarray, bits: int) -> np.ndarray:
    """The nearest float32 numbers that have only so many bits of mantissa."""
    dropped = np.finfo(np.float32).nmant - bits
    pattern = np.ascontiguousarray(values, np.float32).view(np.uint32) + (1 << dropped >> 1)
    pattern &= np.uint32(2**32 - (1 << dropped))
    return pattern.view(np.float32)


def _power_of_two_below(number: float) -> float:
    return 2.0 ** math.floor(math.log2(number))
