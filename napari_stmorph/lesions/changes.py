"""How a lesion's size changed: from the previous visit, from baseline and from nadir."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from napari_stmorph.lesions.lesion import Lesion, Outline, course_between, relative_error


@dataclass(frozen=True)
class Change:
    """In percent of the earlier size, with half the width of its 95% interval. NaN if unknown."""

    percent: float = math.nan
    error: float = math.nan


@dataclass(frozen=True)
class Changes:
    """At one visit. Baseline is the first visit that scanned the lesion, and nadir the smallest
    earlier size. `doubling_time` is since the previous visit, and negative for a halving time."""

    previous: Change = Change()
    baseline: Change = Change()
    nadir: Change = Change()
    doubling_time: float = math.nan


def change_between(before: Outline, after: Outline) -> Change:
    if not (before.present and after.scanned):
        return Change()
    ratio = after.size / before.size
    share = relative_error(before, after) if after.present else 0
    # The interval is even in the logarithm. Its side that faces no change decides the course.
    error = ratio * share / (1 + share * (ratio > 1))
    return Change(100 * (ratio - 1), 100 * error)


def changes(lesion: Lesion, times: Sequence[float] | None = None) -> list[Changes]:
    """One for each visit. Without `times` there is no doubling time."""
    found: list[Changes] = []
    earlier: list[int] = []
    for scan, outline in enumerate(lesion.outlines):
        if not (outline.scanned and earlier):
            found.append(Changes())
        else:
            before = [lesion.outlines[visit] for visit in earlier]
            references = before[-1], before[0], min(before, key=lambda each: each.size)
            previous, baseline, nadir = (change_between(each, outline) for each in references)
            interval = math.nan if times is None else times[scan] - times[earlier[-1]]
            doubling = interval / _doublings(before[-1], outline)
            found.append(Changes(previous, baseline, nadir, doubling))
        if outline.scanned:
            earlier.append(scan)
    return found


def _doublings(before: Outline, after: Outline) -> float:
    """NaN for a change within its error, whose doubling time could be anything."""
    if course_between(before, after) in ("enlarged", "shrunk"):
        return math.log2(after.size / before.size)
    return math.nan
