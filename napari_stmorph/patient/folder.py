"""What a user gave: one patient's folder, or a folder or files for each visit."""

from collections.abc import Sequence
from pathlib import Path

from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.io.reader import Scan
from napari_stmorph.patient import people
from napari_stmorph.patient.candidates import MASK
from napari_stmorph.patient.listing import indented, listed
from napari_stmorph.patient.survey import Survey
from napari_stmorph.patient.visits import (
    Timeline,
    by_header_date,
    contradicts_names,
    find_visits,
    given_visits,
    named_visits,
)


class OneVisitError(ValueError):
    """A folder holds one visit or none. If it `is_cine`, it holds a series with phases."""

    def __init__(self, message: str, is_cine: bool = False) -> None:
        super().__init__(message)
        self.is_cine = is_cine


def visits_in(
    folder: Path, found: Survey, names: Sequence[str] | None, patient: str | None
) -> tuple[Timeline, list[str]]:
    """The visits within one patient's folder, and warnings."""
    scans = people.one_patient(str(folder), found.usable, patient)
    timeline = None
    if scans:
        timeline = (
            named_visits(str(folder), scans, names) if names else find_visits(str(folder), scans)
        )
    if timeline is None or len(timeline.visits) < 2:
        listing = f":\n{listed({'Scans': scans})}\n" if scans else ". "
        if unread := [f"{at}: {why}" for at, why in found.others if why != MASK]:
            listing = "\n".join([listing.rstrip(), "  Not read", *indented(unread), ""])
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


def visits_given(items: list[list[Path]], surveys: list[Survey], patient: str | None) -> Timeline:
    """One visit for each item of paths, in their order."""
    visits = []
    for (path, *more), found in zip(items, surveys, strict=True):
        if items.count([path]) > 1 and found.candidates[1:]:
            Scan(path)  # its own series or phases are to be compared, so the reader asks which
        dicom = [each for each in found.candidates if each.frame]
        if found.dicom_errors and len({each.source for each in dicom}) < 2:
            raise found.dicom_errors[0]  # it is a slice of the very scan that was asked for
        for each in found.candidates:
            if dicom and path.is_dir() and not more and not each.frame:
                each.aside = each.aside or "beside DICOM, so taken for a copy"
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


def ask_for_series(items: list[list[Path]], surveys: list[Survey]) -> None:
    """Where nothing matches, the reader's refusal numbers a folder's series for --series."""
    for (path, *_), found in zip(items, surveys, strict=True):
        if len({each.source for each in found.candidates if each.frame}) > 1:
            Scan(path)
