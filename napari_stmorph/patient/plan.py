"""The plan for one patient: which scans are compared, in which order, and what is left out."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import SimpleITK as sitk

from napari_stmorph.inputs.times import order_warnings, visit_times
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.io.dates import without_dates
from napari_stmorph.io.reader import PathLike, Scan
from napari_stmorph.patient import matching, phases, selection
from napari_stmorph.patient.candidates import DAMAGED, Candidate
from napari_stmorph.patient.folder import OneVisitError, ask_for_series, visits_given, visits_in
from napari_stmorph.patient.listing import indented, line
from napari_stmorph.patient.matching import Track
from napari_stmorph.patient.survey import Survey, survey
from napari_stmorph.patient.visits import (
    Timeline,
)

__all__ = ["OneVisitError", "Plan", "PlannedVisit", "plan_visits"]

_GENERAL_NAMES = ("dicom", "dcm", "nifti", "nii", "images", "scans", "raw")  # of no one case
Times = tuple[timedelta | float, ...]


@dataclass(frozen=True)
class PlannedVisit:
    """`label` may reach an output. The `date` and the `files` may identify the patient."""

    label: str
    date: date | None
    scans: dict[str, Scan]  # by sequence, the leading one first
    files: dict[str, Candidate]


@dataclass(frozen=True)
class Plan:
    """Print it before the work begins. Of its text, only `warnings` may reach an output."""

    case: str
    visits: tuple[PlannedVisit, ...]
    sequences: tuple[str, ...]  # the leading one first
    times: Times | None  # as `register_series` takes them
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    set_aside: tuple[tuple[str, str], ...]  # each with its place and the reason

    @property
    def days(self) -> tuple[float, ...] | None:
        """From the first visit to each, unless the times are unknown or have no unit."""
        spans = [time for time in self.times or () if isinstance(time, timedelta)]
        return tuple((span - spans[0]) / timedelta(days=1) for span in spans) or None

    def read(self) -> list[dict[str, sitk.Image]]:
        """Each visit's images by sequence, as `register_series` takes them."""
        return [{name: next(scan.read()) for name, scan in v.scans.items()} for v in self.visits]

    def describe(self, *, dates: bool = False) -> str:
        """With `dates`, it also gives calendar dates and series descriptions."""
        leading, *others = self.sequences
        beside = f" leads, with {', '.join(others)}" if others else ""
        lines = [f"{self.case}: {len(self.visits)} visits. {leading}{beside}."]
        width = max(map(len, self.sequences))
        for number, visit in enumerate(self.visits):
            when = [f"day {self.days[number]:g}"] if self.days else []
            when += [visit.date.isoformat()] if dates and visit.date else []
            lines.append(f"  {', '.join([visit.label, *when])}")
            for name in self.sequences:
                file = visit.files.get(name)
                lines.append(
                    f"    {name:{width}}  {line(file, described=dates) if file else 'none'}"
                )
        if self.set_aside:
            lines += ["  Set aside", *indented([f"{at}: {why}" for at, why in self.set_aside])]
        return "\n".join([*lines, *self.notes])

    def __str__(self) -> str:
        return self.describe()


def plan_visits(
    paths: Sequence[PathLike | Sequence[PathLike]],
    *,
    sequences: Sequence[str] | None = None,
    visits: Sequence[str] | None = None,
    patient: str | None = None,
    phase: int | None = None,
    slice_index: int | None = None,
    times: Sequence[Any] | None = None,
    case: str | None = None,
) -> Plan:
    """Find a patient's visits, put them in order, and match their sequences.

    Parameters
    ----------
    paths : sequence
        One patient's folder. Or one item for each visit, earliest first: a folder, a file, or a
        list of them. That order is kept, with a warning if the dates contradict it.
    sequences : sequence of str, optional
        Plain names such as FLAIR, or words of a description or a path. The first leads.
    visits : sequence of str, optional
        Which visits of a patient's folder, earliest first: words of their paths, or their dates.
    patient : str, optional
        Where a folder holds several: a number from the refusal's list, an ID, or "all".
    phase, slice_index : int, optional
        Of each scan that has several phases, and of every scan.
    times : sequence, optional
        As in `register_series`. They replace those that were found.
    case : str, optional
        The case's name, which is by default that of the folder.

    Raises
    ------
    ValueError
        If the order or a match would be a guess. It lists the scans, and names the flag to give.
    """
    items = [[Path(p) for p in ([i] if isinstance(i, str | os.PathLike) else i)] for i in paths]
    surveys = [survey(item) for item in items]
    if len(items) == 1:
        timeline, warnings = visits_in(items[0][0], surveys[0], visits, patient)
    else:
        timeline, warnings = visits_given(items, surveys, patient), []
    scans = [selection.at_phase(visit, phase) for visit in timeline.visits]
    notes = [f"The visits are ordered by {timeline.basis}.", *phases.name_phases(scans)]
    usable = [[each for each in visit if not each.aside] for visit in scans]
    found = matching.match(usable, are_given=len(items) > 1)
    if not (found.tracks or sequences or len(items) == 1):
        ask_for_series(items, surveys)
    case = case or _case_name(items)
    tracks = selection.chosen(found.tracks, scans, sequences, case)
    if unused := [name for name in found.tracks if name not in tracks]:
        notes.append(f"Also matched, and not used: {', '.join(unused)}. Pick with --sequences.")

    leading, leader = next(iter(tracks.items()))
    kept = [number for number, each in enumerate(leader) if each]
    if len(kept) < len(leader) and (visits or len(items) > 1):
        raise selection.no_match(f"Not every visit has {leading}", scans)
    modality = next(filter(None, leader)).modality  # a planning CT is no visit of an MR series
    if (count := sum(any(c.modality == modality for c in visit) for visit in usable)) > len(kept):
        text = f"Only {len(kept)} of {count} visits have {leading}. The rest were left out."
        warnings.append(CodedWarning("visit_left_out", text))
    tracks = {name: [track[number] for number in kept] for name, track in tracks.items()}
    tracks = {name: track for name, track in tracks.items() if matching.count(track) > 1}
    dates = [timeline.dates[number] for number in kept]
    planned = tuple(_planned(k, day, tracks, slice_index) for k, day in enumerate(dates))
    when = _times(times, timeline, kept)
    if when is None:
        notes.append("The days between them are unknown. Give their dates with --times.")
    aside = _set_aside(surveys, scans, planned)
    warnings += [*found.warnings, *_doubts(planned, leading, aside)]
    return Plan(case, planned, (*tracks,), when, (*notes, *found.notes), (*warnings,), aside)


def _times(given: Sequence[Any] | None, timeline: Timeline, kept: list[int]) -> Times | None:
    if given is not None:
        values, in_days = visit_times(given, len(kept))
        return tuple(timedelta(days=value) if in_days else value for value in values.tolist())
    if days := timeline.days:
        return tuple(timedelta(days=days[number] - days[kept[0]]) for number in kept)
    return None


def _doubts(
    visits: Sequence[PlannedVisit], leading: str, aside: Sequence[tuple[str, str]]
) -> list[str]:
    dates = [visit.date for visit in visits]
    warnings: list[str] = [w for n in range(2, len(dates) + 1) for w in order_warnings(dates[:n])]
    if any(why == DAMAGED for _, why in aside):
        text = "Some files cannot be read, and were passed over. The plan lists them."
        warnings.append(CodedWarning("files_passed_over", text))
    return warnings + phases.phase_warnings([visit.files[leading] for visit in visits])


def _planned(
    number: int, day: date | None, tracks: dict[str, Track], slice_index: int | None
) -> PlannedVisit:
    files = {name: each for name, track in tracks.items() if (each := track[number])}
    scans = {}
    for name, each in files.items():
        phases.one_phase(each)
        scans[name] = each.scan(slice_index)
        scans[name].sequence, scans[name].day = name, day
    return PlannedVisit(f"Visit {number + 1}", day, scans, files)


def _set_aside(
    surveys: list[Survey],
    visits: list[list[Candidate]],
    planned: Sequence[PlannedVisit],
) -> tuple[tuple[str, str], ...]:
    used = {each for visit in planned for each in visit.files.values()}
    reasons = {}
    for visit in visits:
        taken = {each.name for each in visit if each in used}
        for each in visit:
            reasons[each] = (
                f"another {each.name}"
                if each.name in taken - {""}
                else f"{each.name or 'unnamed'}, not used"
            )
    unused = [each for found in surveys for each in found.candidates if each not in used]
    scans = [(each.where, each.aside or reasons.get(each, "in no visit")) for each in unused]
    return (*scans, *(other for found in surveys for other in found.others))


def _case_name(items: list[list[Path]]) -> str:
    paths = [Path(os.path.abspath(path)) for item in items for path in item]  # noqa: PTH100
    try:
        folder = Path(os.path.commonpath(paths))
    except ValueError:  # on two drives
        return "Case"
    folders = (each for each in (folder, *folder.parents) if each.is_dir())
    name = next((each.name for each in folders if each.name.lower() not in _GENERAL_NAMES), "")
    return without_dates(name) or "Case"
