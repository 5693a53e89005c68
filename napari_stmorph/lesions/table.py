"""Lesions as a table, with a row for each lesion and visit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_stmorph.lesions.changes import changes
from napari_stmorph.lesions.lesion import Lesion

COLUMNS: dict[str, type] = {
    "lesion": np.int64,
    "time": float,
    "size": float,
    "finding": np.int64,
    "merges": bool,
    "course": str,
    "size_error": float,
    "long_axis": float,
    "short_axis": float,
    "percent_from_previous": float,
    "percent_error": float,
    "percent_from_baseline": float,
    "percent_from_nadir": float,
    "doubling_time": float,
    "overall_course": str,
    "verdict": str,
    "target": str,
    "drawn_by": str,
    "note": str,
    "labels": str,
}


def tabulate(lesions: Sequence[Lesion], times: np.ndarray, *, timed: bool) -> dict[str, np.ndarray]:
    """`timed` tells whether `times` are known, and do not merely count the visits."""
    rows: list[tuple[Any, ...]] = []
    for lesion in lesions:
        firsts = dict(sorted(lesion.findings, reverse=True))
        moved = changes(lesion, times.tolist() if timed else None)
        for scan, (outline, course) in enumerate(zip(lesion.outlines, lesion.courses, strict=True)):
            change = moved[scan]
            rows.append(
                (
                    *(lesion.number, times[scan], outline.size, firsts.get(scan, 0) * (scan > 0)),
                    *(outline.merges, course, outline.size_error, *outline.lengths),
                    *(change.previous.percent, change.previous.error),
                    *(change.baseline.percent, change.nadir.percent, change.doubling_time),
                    *(lesion.course, lesion.verdict, lesion.target, outline.drawn_by, lesion.note),
                    " ".join(map(str, outline.labels)),
                )
            )
    return {
        name: np.array([row[place] for row in rows], kind)
        for place, (name, kind) in enumerate(COLUMNS.items())
    }


def burden(lesions: Sequence[Lesion], visits: int) -> np.ndarray:
    """The total size at each visit, without rejected lesions. NaN where any was not scanned."""
    kept = [lesion for lesion in lesions if lesion.verdict != "rejected"]
    return np.array(
        [sum(lesion.outlines[scan].size for lesion in kept) for scan in range(visits)], float
    )
