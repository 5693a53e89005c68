"""Which layers show one visit, and which of them a user most likely wants compared."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
import SimpleITK as sitk
from napari.layers import Image

from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.inputs.times import order_warnings
from napari_stmorph.io.dates import scan_date
from napari_stmorph.plugin.layers.crops import with_marks
from napari_stmorph.plugin.layers.lookup import noted
from napari_stmorph.report.case import Case

MOST_LABELS = 16  # a scan has more grey values than this
_MASK_NAME = re.compile(r"(?<![a-z])(seg(mentation)?|mask|label|roi|gt)s?(?![a-z])", re.IGNORECASE)


def likeliest_visits(scans: Sequence[Image]) -> list[Image]:
    """One layer for each visit, in the order of the list, and of one sequence if that is known.

    If the last scan came with a patient's folder, they are of that patient.
    """
    scans = [scan for scan in scans if not _is_mask(scan)] or list(scans)
    if scans and (case := noted(scans[-1]).get("case")):
        scans = [scan for scan in scans if noted(scan).get("case") == case]
    visits: dict[object, list[Image]] = {}
    paths: dict[object, list[object]] = {}
    for scan in scans:  # the same sequence on the same day, opened apart, is a rescan to compare
        seen = paths.setdefault((_visit_of(scan), sequence_of(scan)), [])
        seen.append(path := noted(scan).get("path"))
        visits.setdefault((_visit_of(scan), seen.index(path)), []).append(scan)
    leaders = [sorted(visit, key=_rank, reverse=True)[::-1] for visit in visits.values()]
    for name in filter(None, map(sequence_of, leaders[-1] if leaders else [])):
        found = (next((s for s in visit if sequence_of(s) == name), None) for visit in leaders)
        if len(alike := list(filter(None, found))) > 1:
            return alike
    return [visit[0] for visit in leaders]


def sequence_of(scan: Image) -> str:
    return str(noted(scan).get("sequence", ""))


def further_sequences(chosen: Sequence[Image], scans: Sequence[Image]) -> list[dict[str, Image]]:
    """For each chosen layer, the others of its visit by name, if a second visit has them too."""
    is_alike = len(set(map(sequence_of, chosen))) == 1 and sequence_of(chosen[0])
    if not is_alike or len(set(map(_visit_of, chosen))) < len(chosen):
        return [{} for _ in chosen]
    ranked = sorted(scans, key=_rank)
    others = [
        {
            sequence_of(scan): scan
            for scan in ranked
            if _visit_of(scan) == _visit_of(leader)
            and scan.ndim == leader.ndim
            and sequence_of(scan) not in ("", sequence_of(leader))
        }
        for leader in chosen
    ]
    names = [name for visit in others for name in visit]
    return [{name: visit[name] for name in visit if names.count(name) > 1} for visit in others]


def planned_times(chosen: Sequence[Image]) -> list[timedelta | float] | None:
    """The times that a patient's folder gave these visits, if they rise."""
    times: list[Any] = [noted(scan).get("time") for scan in chosen]
    is_known = _are_one_case(chosen) and None not in times
    return times if is_known and all(one < other for one, other in pairwise(times)) else None


def case_of(chosen: Sequence[Image]) -> Case:
    """What the patient's folder says of them, and any doubt that a run would not raise itself."""
    known = noted(chosen[-1]).get("of_case", Case()) if _are_one_case(chosen) else Case()
    doubt = "" if _dated_backwards(chosen) else doubt_about(chosen)
    return replace(known, dates=(), warnings=[*known.warnings, *filter(None, [doubt])])


def doubt_about(chosen: Sequence[Image]) -> str:
    """What seems wrong with comparing these layers, earliest first, or nothing."""
    if warnings := _dated_backwards(chosen):
        return warnings[0]
    order = [noted(scan).get("order", 0) for scan in chosen]
    if _are_one_case(chosen) and order != sorted(order):
        return (
            "The visits are in another order than they were opened in. If that is the wrong "
            "order, a new lesion reads as resolved, and growth as shrinking."
        )
    if len(set(map(_visit_of, chosen))) < len({(_visit_of(s), sequence_of(s)) for s in chosen}):
        return "Two of these scans are of the same visit, so they show no change over time."
    return ""


def _dated_backwards(chosen: Sequence[Image]) -> list[str]:
    days = list(map(_day_of, chosen))
    return [each for stop in range(2, len(days) + 1) for each in order_warnings(days[:stop])]


def _day_of(scan: Image) -> date | None:
    """A date could identify the patient, so a layer notes only the reader's mark for it."""
    return scan_date(with_marks(sitk.Image(1, 1, sitk.sitkUInt8), noted(scan)))


def _are_one_case(chosen: Sequence[Image]) -> bool:
    return len({noted(scan).get("case") for scan in chosen}) == 1


def _rank(scan: Image) -> int:
    """0 for the sequence that should lead."""
    return int(noted(scan).get("rank", 0))


def _visit_of(scan: Image) -> object:
    return noted(scan).get("visit", scan)


def _is_mask(scan: Image) -> bool:
    """By its few values. Where it is blank, or too lazy to be read, its name decides."""
    is_read = isinstance(scan.data, np.ndarray)
    count = len(np.unique(scan.data[sparse_window(scan.data.shape)])) if is_read else 0
    return count <= MOST_LABELS if count > 1 else bool(_MASK_NAME.search(scan.name))
