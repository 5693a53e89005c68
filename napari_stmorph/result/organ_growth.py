"""How the main organ's volume changed, from the Jacobian summed over its outline."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_stmorph.inputs.times import DAYS_IN_YEAR
from napari_stmorph.result.lesion_methods import lesions_of
from napari_stmorph.result.solution import Solution

ORGAN = "Main organ"  # no atlas says which it is, so the reader checks its outline
FEWEST_DAYS = 30  # over less, a yearly rate would mostly magnify the error


def organ_sizes(solutions: Sequence[Solution]) -> np.ndarray:
    """`(1, scans)` sizes of the part of the organ that every visit covers, or `(0, scans)`.

    The organ is outlined on the last interval, and each of its pixels is carried back.
    """
    last = solutions[-1]
    pixels = np.flatnonzero(last.aligned.organ)
    sizes = [last.inverse_jacobian.take(pixels), np.ones(pixels.size, np.float32)]
    seen = np.ones(pixels.size, bool)
    if len(solutions) > 1 and pixels.size:
        points = last.to_moving(np.array(np.unravel_index(pixels, last.later.shape), np.float32))
        for solution in reversed(solutions[:-1]):
            sizes.insert(0, sizes[0] * solution.reader(solution.inverse_jacobian)(points))
            points = solution.to_moving(points)
            seen &= solution.holds(solution.moving, points)
    totals = [last.later.pixel_size * size.sum(where=seen, dtype=float) for size in sizes]
    return np.array([totals])[: int(seen.any())]


def percent_per_year(ratio: np.ndarray, days: np.ndarray | float, in_days: bool) -> np.ndarray:
    """The steady yearly change that gives `ratio`. NaN without dates, or over too few days."""
    years = np.where(in_days & (np.asarray(days) >= FEWEST_DAYS), days, np.nan) / DAYS_IN_YEAR
    with np.errstate(invalid="ignore"):  # a map that folds may give no ratio
        return 100 * np.expm1(np.log(ratio) / years)


def describe_organ(found: Any) -> str:
    """One line on a Result, a PhysicalResult or a Series, from the first visit to the last."""
    table = getattr(found, "arrays", found).growth()
    if not table["label"].size:
        return f"{ORGAN}: none stands out. Give labels to measure a structure."
    ratio, rate = table["ratio"][-1], table["percent_per_year"][-1]
    after = table["size_after" if "size_after" in table else "size"][-1]
    yearly = f" ({_signed(rate)} a year)" if np.isfinite(rate) else ""
    sizes = lesions_of(found).units.sizes(after / ratio, after)
    return f"{ORGAN}: {_signed(100 * (ratio - 1))}{yearly}, {sizes}"


def _signed(percent: float) -> str:
    return f"{percent:+z.2f}%".replace("-", "\N{MINUS SIGN}")
