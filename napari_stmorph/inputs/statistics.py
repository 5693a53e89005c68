"""Robust statistics, from an even sample of an image."""

import math

import numpy as np

SAMPLE_SIZE = 16384  # pixels behind a robust statistic: steadier against slower
MAD_TO_DEVIATION = 1.4826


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
