"""The DICOM scans of all the visits of a result, which must be one patient's."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from pydicom import Dataset

from napari_stmorph.io.dicom.export.source import Source
from napari_stmorph.io.geometry import Geometry


@dataclass(frozen=True)
class Sources:
    """`visits` has the earliest first, and None where a visit's DICOM files are not at hand."""

    visits: Sequence[Source | None]
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        headers = [source.header for source in self.visits if source]
        for one, other in itertools.combinations(headers, 2):
            if differing := _conflict(one, other):
                raise two_patients(differing)

    @property
    def warnings(self) -> list[str]:
        lacking = [
            f"{visit_name(scan, len(self.visits))} has no Frame of Reference UID, so its DICOM "
            "results have a new one. A viewer may not lay them over that scan by itself."
            for scan, source in enumerate(self.visits)
            if source and source.lacks_frame_of_reference
        ]
        return [*lacking, *self.notes]

    def check_grids(self, grids: Sequence[Geometry]) -> None:
        """Refuse grids, one for each visit, whose planes would be misplaced in the patient."""
        for source, grid in zip(self.visits, grids, strict=True):
            if source:
                source.check_grid(grid)


def visit_name(scan: int, count: int) -> str:
    return ("The earlier scan", "The later scan")[scan] if count == 2 else f"Visit {scan + 1}"


def two_patients(differing: str) -> ValueError:
    return ValueError(
        f"The scans have different {differing}, so DICOM results could file one patient's pixels "
        "under another. If they show one person, correct their headers. Otherwise write no DICOM."
    )


def _conflict(one: Dataset, other: Dataset) -> str:
    """What tells two patients apart, if anything. A name may change, so equal IDs overrule it."""

    def stated(keyword: str) -> list[str]:
        texts = [str(header.get(keyword) or "").strip(" \0") for header in (one, other)]
        return texts if all(texts) else []

    if len(set(ids := stated("PatientID"))) > 1:
        return "patient IDs"
    if len(set(stated("PatientBirthDate"))) > 1:
        return "dates of birth"
    names = {tuple(name.casefold().replace("^", " ").split()[:2]) for name in stated("PatientName")}
    return "patient names" if not ids and len(names - {()}) > 1 else ""
