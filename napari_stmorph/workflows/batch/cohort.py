"""What a batch found in all its cases: as tables, as a page and in a sentence."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from napari_stmorph.findings.summary import COURSES
from napari_stmorph.io.dates import without_dates
from napari_stmorph.io.refusals import without_header_text
from napari_stmorph.report.index import Burden, IndexRow, write_index
from napari_stmorph.report.words import counted
from napari_stmorph.workflows.batch.task import Row
from napari_stmorph.workflows.manifest import INDEX_NAME, SUMMARY_NAME, Entry
from napari_stmorph.workflows.names import LESIONS_NAME, REPORT_NAME, RESPONSE_NAME
from napari_stmorph.workflows.outcome import Table, joined
from napari_stmorph.workflows.tables import write_table

NAMES = (SUMMARY_NAME, INDEX_NAME, LESIONS_NAME, RESPONSE_NAME)
FIRST_COLUMNS = (
    *("id", "status", "reason", "findings", "residual_before", "residual_after"),
    *("folded_fraction", "warnings", "seconds", "folder"),
)
_COLUMNS = (
    *FIRST_COLUMNS,
    *COURSES,
    *("volume_mm3", "area_mm2", "accepted", "rejected", "appearance"),
    *("lesions", "burden_first", "burden_last", "burden_unit", "burden_percent"),
    *("visits", "days", "recist", "organ_percent"),
)

Cases = Sequence[tuple[Entry, Row]]


def write_cohort(cases: Cases, folder: Path, *, has_reports: bool, dates: bool) -> None:
    """Write the summary, the pooled tables and the index."""
    reasons = [without_header_text(row.reason) for _, row in cases]
    reasons = reasons if dates else [*map(without_dates, reasons)]
    lines = [_line(*case) | {"reason": why} for case, why in zip(cases, reasons, strict=True)]
    tables: list[Table] = [{name: [cell] for name, cell in line.items()} for line in lines]
    write_table(_pooled(cases, tables), folder / SUMMARY_NAME)
    for name in (LESIONS_NAME, RESPONSE_NAME):
        tables = [row.tables.get(name, {}) for _, row in cases]
        if name == LESIONS_NAME or any(tables):
            write_table(_pooled(cases, tables), folder / name)
    target = REPORT_NAME if has_reports else ""
    index = [
        IndexRow(
            entry.id,
            "" if reason else f"{quote(entry.folder)}/{target}",
            reason,
            row.warnings,
            row.summary.get("findings"),
            Burden(**row.burden) if row.burden else None,
            entry.about,
        )
        for (entry, row), reason in zip(cases, reasons, strict=True)
    ]
    write_index(index, folder / INDEX_NAME)


def totals(rows: Sequence[Row]) -> str:
    """The lesions by course. It gives no total size, which would add growth to shrinkage."""
    courses = sum((Counter(row.burden["courses"]) for row in rows if row.burden), Counter[str]())
    listed = ", ".join(f"{count} {course}" for course, count in courses.most_common())
    return f"{counted(courses.total(), 'lesion')}: {listed}." if courses else "No lesions."


def _line(entry: Entry, row: Row) -> dict[str, Any]:
    line: dict[str, Any] = dict.fromkeys(_COLUMNS) | row.summary
    line |= {"id": entry.id, "status": "failed" if row.reason else "ok", "warnings": row.warnings}
    if not row.burden:
        return line
    burden = Burden(**row.burden)
    return line | {
        "folder": entry.folder,
        "lesions": sum(burden.courses.values()),
        "burden_first": burden.first,
        "burden_last": burden.last,
        "burden_unit": burden.unit,
        "burden_percent": burden.change if burden.first else None,
        "visits": burden.visits,
        "days": burden.days,
        "recist": burden.response,
    }


def _pooled(cases: Cases, tables: Sequence[Table]) -> Table:
    """Each case's table, between its id and the manifest's further columns."""
    ours = joined([{"id": []}, *tables])
    counts = [len(next(iter(table.values()), ())) for table in tables]
    owners = [entry for (entry, _), count in zip(cases, counts, strict=True) for _ in range(count)]
    further = dict.fromkeys(name for entry, _ in cases for name in entry.about)
    about = {
        "manifest_" * (name in ours) + name: [entry.about.get(name) for entry in owners]
        for name in further
    }
    return ours | {"id": [entry.id for entry in owners]} | about
