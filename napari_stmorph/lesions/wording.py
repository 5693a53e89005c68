"""Lesions in words, the same in the terminal, the panel and the report."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from napari_stmorph.lesions.changes import Change, change_between
from napari_stmorph.lesions.lesion import COURSES, Lesion, course_between

RESEARCH_ONLY = "These are measurements of the targets for research, and not a diagnosis."
ML_FROM = 100  # mm³


@dataclass(frozen=True)
class Units:
    """`length` is "mm", or empty where the scans were arrays."""

    ndim: int
    length: str = "mm"

    def of_size(self, largest: float) -> tuple[float, str]:
        """What to divide sizes by, and their unit, where the largest is this."""
        if self.length == "mm" and self.ndim == 3 and largest >= ML_FROM:
            return 1000, "ml"
        return 1, self.length and self.length + ("", "²", "³")[self.ndim - 1]

    def sizes(self, *sizes: float) -> str:
        """Such as "10.1 to 22.4 ml"."""
        divisor, unit = self.of_size(max((size for size in sizes if size >= 0), default=0))
        return f"{' to '.join(number(size / divisor) for size in sizes)} {unit}".strip()

    def lengths(self, *lengths: float) -> str:
        """Such as "30 to 58 mm"."""
        return f"{' to '.join(number(each, digits=2) for each in lengths)} {self.length}".strip()


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return "?"
    return f"{value:,.0f}" if value >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def listed(numbers: Iterable[int]) -> str:
    """Such as "1, 2 and 5"."""
    *others, last = map(str, numbers)
    return f"{', '.join(others)} and {last}" if others else last


def percent(change: Change) -> str:
    """Such as "+122% ± 20" or "14-fold", or nothing where there is no earlier size."""
    if math.isnan(change.percent):
        return ""
    if change.percent >= 900:
        return f"{number(1 + change.percent / 100, digits=2)}-fold"
    text = f"{round(change.percent):+d}%".replace("-", "\N{MINUS SIGN}")
    return f"{text} ± {max(1, round(change.error))}" if change.error else text


def describe(lesion: Lesion, units: Units) -> str:
    """Such as "Lesion 1: 10.1 to 22.4 ml (+122% ± 20), 30 to 58 mm, enlarged".

    It runs from the first visit that scanned the lesion to the last, by way of any peak.
    """
    scanned = [outline for outline in lesion.outlines if outline.scanned]
    if not scanned:
        return f"Lesion {lesion.number}: not scanned"
    shown = [scanned[0], scanned[-1]][: len(scanned)]
    peak = max(scanned, key=lambda outline: outline.size)
    if all(course_between(outline, peak) in ("new", "enlarged") for outline in shown):
        shown.insert(1, peak)
    change = percent(change_between(shown[0], shown[-1])) if len(shown) > 1 else ""
    parts = [
        units.sizes(*(outline.size for outline in shown)) + (change and f" ({change})"),
        units.lengths(*(outline.lengths[0] for outline in shown)),
        lesion.course if len(scanned) > 1 else "scanned only once",
    ]
    if len(scanned) > 1 and not lesion.outlines[-1].scanned:
        parts.append("not scanned at the last visit")
    if lesion.verdict == "rejected":
        parts.append("rejected")
    return f"Lesion {lesion.number}: {', '.join(parts)}" + (lesion.note and f"; {lesion.note}")


def headline(lesions: Sequence[Lesion]) -> str:
    """Such as "3 lesions: 1 new, 2 enlarged; 1 rejected." It adds no growth to shrinkage."""
    kept = [lesion for lesion in lesions if lesion.verdict != "rejected"]
    rejected = f"; {len(lesions) - len(kept)} rejected" if len(kept) < len(lesions) else ""
    if not kept:
        return f"No lesions{rejected}."
    counts = Counter(lesion.course for lesion in kept)
    order = (*COURSES, "absent", "not scanned")
    courses = ", ".join(f"{counts[name]} {name}" for name in order if counts[name])
    return f"{len(kept)} lesion{'s' * (len(kept) > 1)}: {courses}{rejected}."


def response_lines(table: Mapping[str, np.ndarray], units: Units) -> list[str]:
    """The sums at baseline and at the last visit, from `response()`. None without targets."""
    if not len(table["time"]):
        return []
    lines = []
    for key, name, measure in (
        ("recist", "RECIST 1.1 sum of diameters", units.lengths),
        ("rano", "RANO sum of products", Units(2, units.length).sizes),
    ):
        moves = [
            f"{percent(Change(value, 0))} from {reference}"
            for reference in ("baseline", "nadir")
            if math.isfinite(value := table[f"{key}_percent_from_{reference}"][-1])
        ]
        threshold = str(table[f"{key}_threshold"][-1])
        if threshold != "not evaluable":
            threshold = (
                f"in the range of {'stable disease' if threshold == 'stable' else threshold}"
            )
        sums = measure(*table[f"{key}_sum"][[0, -1]])
        lines.append(f"{name}: {', '.join([sums, *moves, threshold])}.")
    if new := int(table["new_lesions"].sum()):
        lines.append(f"Both rules also count as progression: {new} new lesion{'s' * (new > 1)}.")
    return [*lines, RESEARCH_ONLY]
