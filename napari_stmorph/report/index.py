"""The page of a batch: a row for each case, and a waterfall plot of their change in burden."""

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import Element

from napari_stmorph.lesions import wording
from napari_stmorph.lesions.lesion import COURSES
from napari_stmorph.report.browser import page
from napari_stmorph.report.browser.page import Content, section, tag
from napari_stmorph.report.words import counted, number

if TYPE_CHECKING:
    import numpy as np

    from napari_stmorph.physical.result import PhysicalResult
    from napari_stmorph.series.chain import Series

_MOST_GROWTH = 100.0  # percent. Shrinkage ends there too, so taller bars would flatten it
_MOST_NAMED = 40  # bars that have room for a name


@dataclass(frozen=True)
class Burden:
    """A case's lesions in a few JSON values. Rejected lesions count in none.

    `first` and `last` are their summed size at those visits, in `unit`. `days` lie between the two.
    `target_change` is that of the sum of the targets' diameters, and
    `organ_change` that of the main organ's size, both in percent.
    """

    courses: dict[str, int]
    first: float
    last: float
    unit: str
    visits: int = 2
    days: float | None = None
    response: str = ""
    target_change: float | None = None
    organ_change: float | None = None

    @property
    def change(self) -> float | None:
        """In percent: infinite if there was nothing at first, and None if there never was."""
        if not self.first:
            return math.inf if self.last else None
        return 100 * (self.last / self.first - 1)


@dataclass(frozen=True)
class IndexRow:
    """`reason` says why the case failed, and `about` holds the manifest's further columns."""

    name: str
    link: str = ""
    reason: str = ""
    warnings: str = ""
    findings: int | None = None
    burden: Burden | None = None
    about: Mapping[str, Any] = field(default_factory=dict)


def burden_of(found: "PhysicalResult | Series") -> Burden:
    from napari_stmorph.report.study import Study  # a batch that is done needs no Numba

    study = Study(found)
    first, last = study.units.sizes(study.burden).tolist()
    days = float(study.times[-1] - study.times[0]) if study.in_days else None
    sums = study.review.response()
    ranges = sums["recist_threshold"].tolist() if study.units.length == "mm" else []
    return Burden(
        *(study.courses, first, last, study.units.size, len(study.visits), days),
        response=ranges[-1] if ranges else "",
        target_change=_last_known(sums["recist_percent_from_baseline"]),
        organ_change=_last_known(100 * (found.growth()["ratio"] - 1)),
    )


def _last_known(values: "np.ndarray") -> float | None:
    return float(values[-1]) if len(values) and math.isfinite(values[-1]) else None


def write_index(
    rows: Sequence[IndexRow], path: str | os.PathLike[str], *, notes: Sequence[str] = ()
) -> None:
    """Write index.html. `notes` are sentences for its top."""
    failed = sum(bool(row.reason) for row in rows)
    lesions = sum((Counter(row.burden.courses) for row in rows if row.burden), Counter[str]())
    note = (
        "Burden is the summed size of the lesions in a case's report, without those rejected. "
        "A heading sorts its column."
    )
    if any(row.burden and row.burden.response for row in rows):
        note += " RECIST's range is a measurement of the targets, not a diagnosis."
    page.write_page(
        path,
        f"A batch of {counted(len(rows), 'case')}",
        tag(
            "p.headline",
            tag("strong", f"{len(rows) - failed} ok, {failed} failed"),
            tag("span", counted(lesions.total(), "lesion")) if failed < len(rows) else "",
            *(tag("span.chip", f"{count} {course}") for course, count in lesions.items()),
        ),
        *(tag("p.note", words) for words in notes),
        _waterfall(rows),
        section("Cases", note, tag("div.cases", page.table(_columns(rows)))),
        tag("script", page.asset("sorting.js")),
    )


def _columns(rows: Sequence[IndexRow]) -> dict[str, Sequence[Content]]:
    """Those that hold anything. Each unit has its own, so that a sorted column compares."""
    cells = [_cells(row) for row in rows]
    units = dict.fromkeys(row.burden.unit for row in rows if row.burden)
    order = [
        *("Case", "Status", "Change"),
        *(f"{end} burden ({unit})" for unit in units for end in ("First", "Last")),
        *("Days", "Visits", "Lesions", *map(str.capitalize, COURSES)),
    ]
    names = dict.fromkeys([*order, *(name for each in cells for name in each)])
    columns = {name: [each.get(name, "") for each in cells] for name in names}
    columns = {name: own for name, own in columns.items() if not _counts_none(name, own)}
    columns["Reason or warnings"] = [tag("p.prose", row.reason or row.warnings) for row in rows]
    return page.filled(columns)


def _counts_none(name: str, column: Sequence[Content]) -> bool:
    return name.lower() in COURSES and all(cell in ("", "0") for cell in column)


def _status(row: IndexRow) -> Content:
    if row.reason:
        return tag("span.failed", "failed")
    return tag("span.warned", "ok, warned") if row.warnings else "ok"


def _cells(row: IndexRow) -> dict[str, Content]:
    cells: dict[str, Content] = {
        "Case": tag("a", row.name, href=row.link) if row.link else row.name,
        "Status": _status(row),
    }
    if burden := row.burden:
        cells |= {
            "Change": _sorted_by(burden.change, _percent(burden.change)),
            f"First burden ({burden.unit})": _sorted_by(burden.first, wording.number(burden.first)),
            f"Last burden ({burden.unit})": _sorted_by(burden.last, wording.number(burden.last)),
            "Days": number(burden.days),
            "Visits": str(burden.visits),
            "Lesions": str(sum(burden.courses.values())),
            **{name.capitalize(): str(burden.courses.get(name, 0)) for name in COURSES},
            **{name.capitalize(): str(count) for name, count in burden.courses.items()},
            "Targets' diameters": _sorted_by(burden.target_change, _percent(burden.target_change)),
            "RECIST 1.1 range": burden.response,
            "Main organ": _sorted_by(burden.organ_change, _percent(burden.organ_change, 2)),
        }
    cells["Findings"] = number(row.findings)
    # A no-break space keeps a manifest's column apart from one of ours of the same name.
    about = {f"{name}\u00a0": str(text) for name, text in row.about.items() if text is not None}
    return cells | about


def _sorted_by(value: float | None, words: str) -> Content:
    return "" if value is None else tag("data", words, value=repr(min(float(value), 1e300)))


def _percent(change: float | None, digits: int = 0) -> str:
    if change is None:
        return ""
    if math.isinf(change):
        return "from none"
    return f"{change:+z.{digits}f}%".replace("-", "\N{MINUS SIGN}")


def _waterfall(rows: Sequence[IndexRow]) -> Content:
    changes = [(row, row.burden.change) for row in rows if row.burden]
    bars = sorted(((r, c) for r, c in changes if c is not None), key=lambda bar: -bar[1])
    if not bars:
        return ""
    note = "From the first visit to the last, a bar for each case."
    if bars[0][1] > _MOST_GROWTH:
        note += f" Bars with an arrow go beyond +{_MOST_GROWTH:.0f}%."
    if left_out := len(rows) - len(bars):
        note += f" Not plotted, as failed or without lesions: {counted(left_out, 'case')}."
    ticks = (
        tag("span", _percent(share * _MOST_GROWTH) if share else "0")
        for share in (1, 0.5, 0, -0.5, -1)
    )
    plot = tag("div.bars", *(_bar(*bar, named=len(bars) <= _MOST_NAMED) for bar in bars))
    return section("Change in burden", note, tag("div.waterfall", tag("div.ticks", *ticks), plot))


def _bar(row: IndexRow, change: float, *, named: bool) -> Element:
    words = f"{row.name}: {_percent(change)}"
    kind = "falls" if change < 0 else "rises.beyond" if change > _MOST_GROWTH else "rises"
    height = 50 * min(abs(change) / _MOST_GROWTH, 1)
    bar = tag(
        "a.bar",
        tag("span.track", tag(f"span.{kind}", style=f"height:{height:.1f}%")),
        tag("span.name", row.name) if named else "",
        title=words,
        aria_label=words,
    )
    if row.link:
        bar.set("href", row.link)
    return bar
