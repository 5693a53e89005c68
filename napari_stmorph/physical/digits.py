"""Drop the digits of a map that mean nothing, so that it packs into a fraction of the space.

Steps are powers of two, so a rounded number ends in zero bits.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

NOISE = 2**-7  # of a step: the room that is left for the errors of arithmetic
_OVERREACH = 1.2  # steps this much too coarse move only about 1 vector in 40 too far


@dataclass(frozen=True)
class Precision:
    """How closely written maps follow the result."""

    voxels: float = 0.02  # the most that rounding a field moves a point
    grey_levels: int = 4096  # at least so many steps span a scan's values
    ratio_bits: int = 10  # of a Jacobian's mantissa: within 0.05%
    largest_exact: int = 1 << 20  # an image of up to so many voxels keeps every digit
    largest_quick: int = 1 << 25  # the maps of a larger one are packed tighter, and more slowly
    slab_voxels: int = 1 << 17
    sampled_rows: int = 512


def vector_step(spacing: float, dimension: int, precision: Precision) -> float:
    """The step in millimetres that moves no vector by more than the allowed share of `spacing`."""
    return _power_of_two_below(2 * precision.voxels * spacing / math.sqrt(dimension) / (1 + NOISE))


def round_vectors(vectors: np.ndarray, spacing: float, precision: Precision) -> np.ndarray:
    """Round `(dimension, ...)` vectors as coarsely as the allowed share of `spacing` permits.

    `vector_step` allows for every component to be off by half a step at once, which is rare. So
    coarser steps come first, and it serves only the vectors that those would move too far.
    """
    dimension, reach = len(vectors), precision.voxels * spacing / (1 + NOISE)
    diagonal = 2 * reach * _OVERREACH
    steps = np.full(dimension, _power_of_two_below(diagonal / math.sqrt(dimension)))
    for axis in range(dimension):
        if steps @ steps + 3 * steps[axis] ** 2 <= diagonal**2:
            steps[axis] *= 2
    rounded, errors = np.empty_like(vectors), np.zeros_like(vectors[0])
    for axis, step in enumerate(steps.tolist()):
        rounded[axis] = to_step(vectors[axis], step)
        errors += np.square((rounded[axis] - vectors[axis]) / reach)
    far: tuple[Any, ...] = (slice(None), *np.nonzero(errors > 1))
    rounded[far] = to_step(vectors[far], vector_step(spacing, dimension, precision))
    return rounded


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
    rounded += 0.0  # -0 has other bytes than 0
    return rounded


def to_bits(values: np.ndarray, bits: int) -> np.ndarray:
    """The nearest float32 numbers that have only so many bits of mantissa."""
    dropped = np.finfo(np.float32).nmant - bits
    pattern = np.ascontiguousarray(values, np.float32).view(np.uint32) + (1 << dropped >> 1)
    pattern &= np.uint32(2**32 - (1 << dropped))
    return pattern.view(np.float32)


def _power_of_two_below(number: float) -> float:
    return 2.0 ** math.floor(math.log2(number))
