"""The plan for one patient: which scans are compared, in which order, and what is left out."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import SimpleITK as sitk

from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.io.dates import WRONG_ORDER, without_dates
from napari_stmorph.io.reader import PathLike, Scan
from napari_stmorph.patient import matching, people, phases
from napari_stmorph.patient.candidates import DAMAGED, Candidate, Survey, survey
from napari_stmorph.patient.listing import indented, line, listed
from napari_stmorph.patient.matching import Track
from napari_stmorph.patient.visits import (
    Timeline,
    by_header_date,
    contradicts_names,
    find_visits,
    given_visits,
    named_visits,
)
from napari_stmorph.series.times import scan_times


class OneVisitError(ValueError):
    """A folder holds one visit or none. If it `is_cine`, it holds a series with phases."""

    def __init__(self, message: str, is_cine: bool = False) -> None:
        super().__init__(message)
        self.is_cine = is_cine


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
    days: tuple[float, ...] | None  # from the first visit
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    set_aside: tuple[tuple[str, str], ...]  # each with its place and the reason

    @property
    def times(self) -> list[timedelta] | None:
        """`days`, as `register_series` takes them."""
        return [timedelta(days=day) for day in self.days] if self.days else None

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
        Days or dates, which replace those that were found.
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
        timeline, warnings = _visits_in(items[0][0], surveys[0], visits, patient)
    else:
        timeline, warnings = _visits_given(items, surveys, patient), []
    known = [day for day in timeline.dates if day]
    warnings += [WRONG_ORDER] if known != sorted(known) else []

    scans = [_at_phase(visit, phase) for visit in timeline.visits]
    notes = [f"The visits are ordered by {timeline.basis}.", *phases.name_phases(scans)]
    usable = [[each for each in visit if not each.aside] for visit in scans]
    found = matching.match(usable, are_given=len(items) > 1)
    name = case or _case_name(items)
    tracks = _chosen(found.tracks, scans, sequences, name)
    if unused := [other for other in found.tracks if other not in tracks]:
        notes.append(f"Also matched, and not used: {', '.join(unused)}. Pick with --sequences.")

    leading, leader = next(iter(tracks.items()))
    kept = [number for number, each in enumerate(leader) if each]
    if len(kept) < len(leader) and (visits or len(items) > 1):
        raise _no_match(f"Not every visit has {leading}", scans)
    if len(kept) < len(leader):
        text = (
            f"Only {len(kept)} of the {len(leader)} visits have {leading}. The rest were left out."
        )
        warnings.append(CodedWarning("visit_left_out", text))
    tracks = {key: [track[number] for number in kept] for key, track in tracks.items()}
    tracks = {key: track for key, track in tracks.items() if matching.count(track) > 1}
    planned = tuple(
        _planned(place, timeline.dates[number], tracks, slice_index)
        for place, number in enumerate(kept)
    )
    warnings += [*found.warnings, *phases.phase_warnings([v.files[leading] for v in planned])]
    days = timeline.days and [timeline.days[number] - timeline.days[kept[0]] for number in kept]
    if times is not None:
        given = scan_times(times, len(kept))
        days = (given - given[0]).tolist()
    if not days:
        notes.append("The days between them are unknown. Give them with --times.")
    aside = _set_aside(surveys, scans, planned)
    if any(why == DAMAGED for _, why in aside):
        text = "Some files cannot be read, and were passed over. The plan lists them."
        warnings.append(CodedWarning("files_passed_over", text))
    notes += found.notes
    return Plan(
        name, planned, (*tracks,), (*days,) if days else None, (*notes,), (*warnings,), aside
    )


def _visits_in(
    folder: Path, found: Survey, names: Sequence[str] | None, patient: str | None
) -> tuple[Timeline, list[str]]:
    scans = people.one_patient(str(folder), found.usable, patient)
    timeline = None
    if scans:
        timeline = (
            named_visits(str(folder), scans, names) if names else find_visits(str(folder), scans)
        )
    if timeline is None or len(timeline.visits) < 2:
        listing = f":\n{listed({'Scans': scans})}\n" if scans else ". "
        raise OneVisitError(
            f"{folder} holds {'one visit' if scans else 'no scan'}{listing}Give a patient's folder "
            "with two visits or more. If their names do not tell them apart, add --visits NAME ...",
            is_cine=any(each.source.phases > 1 for each in found.candidates),
        )
    if names:
        return timeline, []
    if patient != people.EVERYONE:
        people.check_one_course(str(folder), timeline.visits)
    warnings: list[str] = []
    if timeline.strays(scans):
        text = "Some scans name no visit, and were left out. Name every visit with --visits."
        warnings.append(CodedWarning("visit_left_out", text))
    if contradicts_names(timeline):
        text = (
            "The dates in the names give another order than those in the headers, which were "
            "followed. Settle it with --visits."
        )
        warnings.append(CodedWarning("dates_disagree", text))
    return timeline, warnings


def _visits_given(items: list[list[Path]], surveys: list[Survey], patient: str | None) -> Timeline:
    visits = []
    for (path, *_), found in zip(items, surveys, strict=True):
        scans = people.one_patient(str(path), found.usable, patient)
        if not scans:
            raise ValueError(
                f"{path} holds no scan. Give a folder of DICOM files, or an image file."
            )
        if path.is_dir() and (within := len(by_header_date(scans).visits)) > 1:
            raise ValueError(
                f"{path} holds {within} visits, by their dates. Give one folder for each visit, "
                "or a patient's folder alone."
            )
        visits.append(scans)
    return given_visits(visits, [item[0].absolute().name for item in items])


def _at_phase(visit: list[Candidate], phase: int | None) -> list[Candidate]:
    """With a phase picked, only that one counts of each series that has several."""
    if phase is None:
        return visit
    picked = {each.name for each in visit if each.source.phases > 1}
    for each in visit:
        if each.source.phases > 1 and each.phase in (None, phase):
            each.phase = phase
        elif each.name in picked or (each.name.startswith("CT") and "CT" in picked):
            each.aside = "another phase"
    return [each for each in visit if not each.aside]


def _chosen(
    tracks: dict[str, Track], visits: list[list[Candidate]], wanted: Sequence[str] | None, case: str
) -> dict[str, Track]:
    if not wanted:
        if not tracks:
            raise _no_match("No sequence is plainly the same at two visits", visits)
        studies = {each.protocol.study_description for visit in visits for each in visit}
        names = matching.default_sequences(tracks, " ".join([case, *studies]))
        return {name: tracks[name] for name in names}
    chosen: dict[str, Track] = {}
    for word in wanted:
        if (found := matching.picked(tracks, visits, word)) is None:
            raise _no_match(f"No two visits have a sequence named {word!r}", visits)
        name, track = found
        if track not in chosen.values():
            chosen[f"{name}-{len(chosen) + 1}" if name in chosen else name] = track
    return chosen


def _no_match(cause: str, visits: list[list[Candidate]]) -> ValueError:
    scans = listed({f"Visit {number}": visit for number, visit in enumerate(visits, 1)})
    return ValueError(
        f"{cause}. The visits hold:\n{scans}\nPick with --sequences NAME, which may be a word of "
        "the descriptions or paths, or give one scan's own path for each visit."
    )


def _planned(
    number: int, day: date | None, tracks: dict[str, Track], slice_index: int | None
) -> PlannedVisit:
    files = {name: each for name, track in tracks.items() if (each := track[number])}
    scans = {}
    for name, each in files.items():
        phases.one_phase(each)
        scans[name] = each.scan(slice_index)
        scans[name].sequence = name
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
    return without_dates((folder if folder.is_dir() else folder.parent).name) or "Case"
