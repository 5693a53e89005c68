"""How thick each plane of a drawing is. Outlines leave out the slices on which nothing is drawn."""

from collections.abc import Iterable, Sequence

import numpy as np

SAME_PLACE_MM = 0.01
# Slices may stray by this fraction of their gap from even steps: positions are rounded text.
EVEN_STEPS_TOLERANCE = 0.05
THICKEST_SLICE_MM = 10.0  # contours farther apart than this belong to separate pieces


def distinct(
    depths: Sequence[float] | np.ndarray, within: float = SAME_PLACE_MM
) -> tuple[np.ndarray, np.ndarray]:
    """The different depths in rising order, and the index among them of each one given."""
    order = np.argsort(depths, kind="stable")
    rising = np.asarray(depths, float)[order]
    is_new = np.diff(rising, prepend=-np.inf) > within
    indices = np.empty(len(order), int)
    indices[order] = np.cumsum(is_new) - 1
    return rising[is_new], indices


def step_between(depths: np.ndarray, candidates: Iterable[float]) -> float:
    """The first of `candidates` that every gap is a multiple of, or else the least gap."""
    gaps = np.diff(depths)
    for step in (step for step in candidates if step > SAME_PLACE_MM):
        counts = gaps / step
        if (np.abs(counts - np.maximum(counts.round(), 1)) <= 2 * EVEN_STEPS_TOLERANCE).all():
            return step
    return float(gaps.min()) if len(gaps) else 1.0


def covering(depths: np.ndarray, wanted: np.ndarray, step: float, *, bridge: bool) -> np.ndarray:
    """The index of the plane whose slab holds each of the `wanted` depths, or -1.

    A slab is `step` thick. With `bridge`, three or more evenly spaced planes are one piece, which
    was drawn on thicker slices.
    """
    gaps = np.diff(depths)
    joined = gaps < 1.5 * step
    if bridge and len(gaps) > 1:
        as_next = np.isclose(gaps[1:], gaps[:-1], rtol=EVEN_STEPS_TOLERANCE)
        in_a_run = np.append(as_next, False) | np.append(False, as_next)
        joined |= in_a_run & (gaps <= THICKEST_SLICE_MM + SAME_PLACE_MM)
    halves = np.concatenate([[np.nan], np.where(joined, gaps / 2, np.nan), [np.nan]])
    below, above = halves[:-1], halves[1:]
    # The last plane of a piece reaches as far out as it does in.
    outward = np.nan_to_num(np.fmin(below, above), nan=step / 2)
    starts = depths - np.where(np.isnan(below), outward, below)
    ends = depths + np.where(np.isnan(above), outward, above)
    wanted = wanted + SAME_PLACE_MM / 10  # so that rounding never decides a tie
    plane = (np.searchsorted(starts, wanted, side="right") - 1).clip(0)
    return np.where((starts[plane] <= wanted) & (wanted < ends[plane]), plane, -1)
