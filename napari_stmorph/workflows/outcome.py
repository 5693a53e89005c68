"""A finished pair or series, with all that its files and the terminal show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.physical.resample import measure_layers
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report.case import Case

if TYPE_CHECKING:
    from napari_stmorph.io.dicom.export.sources import Sources
    from napari_stmorph.series.chain import Series

Found: TypeAlias = "PhysicalResult | Series"
Table = Mapping[str, Any]

_CASE = "case"  # in a result's `display`
_FIRST_COLUMNS = ("lesion", "time", "size_mm", "finding", "merges")


@dataclass(frozen=True)
class Outcome:
    """`labels` are the first visit's structures, in as many maps as their overlaps need."""

    found: Found
    case: Case = field(default_factory=Case)
    labels: Sequence[np.ndarray] = ()
    dicom: "Sources | None" = None

    @property
    def is_series(self) -> bool:
        return not isinstance(self.found, PhysicalResult)

    @cached_property
    def pairs(self) -> list[PhysicalResult]:
        return pairs_of(self.found)

    @cached_property
    def grids(self) -> list[Geometry]:
        return grids_of(self.found)

    @property
    def warnings(self) -> list[str]:
        dicom = self.dicom.warnings if self.dicom else ()
        return [*self.case.warnings, *self.found.warnings, *dicom]

    @cached_property
    def growth(self) -> Table | None:
        """That of the labelled structures."""
        return measure_layers(self.found.growth, list(self.labels)) if self.labels else None

    @cached_property
    def organ(self) -> Table:
        return self.with_units(self.found.growth())

    @cached_property
    def lesions(self) -> Table:
        """`lesions()`, led by the columns that lesions.csv has always had."""
        from napari_stmorph.result.lesion_methods import lesions_of

        table = dict(self.found.lesions())
        origins = {each.number: each.origin for each in lesions_of(self.found).lesions()}
        table["origin"] = np.array([origins[number] for number in table["lesion"]], str)
        table[size := f"size_mm{len(self.grids[-1].shape)}"] = table["size"]
        first = [size if name == "size_mm" else name for name in _FIRST_COLUMNS]
        return self._dated({name: table[name] for name in (*first, *table)})

    @cached_property
    def response(self) -> Table | None:
        """The sums of RECIST and RANO at each visit, if there are targets."""
        from napari_stmorph.result.lesion_methods import lesions_of

        table = lesions_of(self.found).response()
        return self._dated(table) if len(table["time"]) else None

    @cached_property
    def findings(self) -> Table:
        """Of a series, those of every interval."""
        if isinstance(self.found, PhysicalResult):
            return self.found.findings().table
        tables, times = [pair.findings().table for pair in self.pairs], self.found.times
        counts = [len(table["label"]) for table in tables]
        intervals = {"from_time": times[:-1].repeat(counts), "to_time": times[1:].repeat(counts)}
        return intervals | joined(tables)

    def with_units(self, table: Table) -> Table:
        """A series' tables name no unit for their sizes, as a pair's do."""
        unit = f"_mm{len(self.grids[-1].shape)}" * self.is_series
        return {name + unit * name.startswith("size"): column for name, column in table.items()}

    def _dated(self, table: Table) -> Table:
        if not self.case.dates:
            return table
        visits = np.searchsorted(self.found.times, np.asarray(table["time"])).tolist()
        return {**table, "date": [self.case.dates[visit] for visit in visits]}


def pairs_of(found: Found) -> list[PhysicalResult]:
    return [found] if isinstance(found, PhysicalResult) else [*map(PhysicalResult, found.pairs)]


def grids_of(found: Found) -> list[Geometry]:
    """Each visit's, the earliest first."""
    pairs = pairs_of(found)
    return [pairs[0].moving_geometry, *(pair.fixed_geometry for pair in pairs)]


def display_of(found: Found) -> dict[str, Any]:
    return (found.arrays if isinstance(found, PhysicalResult) else found).display


def remember_case(found: Found, case: Case) -> None:
    """Save with the result what its report shows, so that an export shows the same."""
    shown = {name: getattr(case, name) for name in ("scans", "dates", "warnings")}
    display_of(found)[_CASE] = {"name": case.name} | {k: [*map(str, v)] for k, v in shown.items()}


def remembered_case(found: Found) -> Case:
    case, count = Case(), len(found.times)
    if not isinstance(saved := display_of(found).get(_CASE), dict):
        return case
    lists = {name: [*map(str, own)] for name, own in saved.items() if isinstance(own, list)}
    scans, dates = (
        own if len(own := lists.get(k, [])) == count else [] for k in ("scans", "dates")
    )
    name, warnings = str(saved.get("name", "")), lists.get("warnings", [])
    return replace(case, name=name, scans=scans, dates=dates, warnings=warnings)


def joined(tables: Sequence[Table]) -> dict[str, list[Any]]:
    """One table of all their rows. Its cells are None where a table lacks the column."""
    names = dict.fromkeys(name for table in tables for name in table)
    counts = [len(next(iter(table.values()), ())) for table in tables]
    return {
        name: [
            cell
            for table, count in zip(tables, counts, strict=True)
            for cell in table.get(name, [None] * count)
        ]
        for name in names
    }
