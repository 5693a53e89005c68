"""What a batch found in all its pairs: as a table, as a page and in a sentence."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from napari_stmorph.findings.summary import COURSES, Summary
from napari_stmorph.report import page
from napari_stmorph.report.page import tag
from napari_stmorph.workflows.batch_task import Row
from napari_stmorph.workflows.manifest import Entry
from napari_stmorph.workflows.names import REPORT_NAME
from napari_stmorph.workflows.tables import write_table

_BEFORE_FOLDER = (
    *("reason", "findings", "residual_before", "residual_after", "folded_fraction"),
    *("warnings", "seconds"),
)
_AFTER_COURSES = ("volume_mm3", "area_mm2", "accepted", "rejected", "appearance")
_SIZES = {"volume_mm3": ("volumes", "mm³"), "area_mm2": ("slices", "mm²")}


def write_summary(entries: Sequence[Entry], rows: Sequence[Row], path: Path) -> None:
    about = dict.fromkeys(name for entry in entries for name in entry.about)
    columns = {
        "id": [entry.id for entry in entries],
        "status": ["failed" if row.reason else "ok" for row in rows],
        **{name: [getattr(row, name) for row in rows] for name in _BEFORE_FOLDER},
        "folder": [
            "" if row.reason else entry.folder for entry, row in zip(entries, rows, strict=True)
        ],
        **{course: [row.courses.get(course) for row in rows] for course in COURSES},
        **{name: [getattr(row, name) for row in rows] for name in _AFTER_COURSES},
        **{name: [entry.about.get(name) for entry in entries] for name in about},
    }
    write_table(columns, path)


def write_index(
    entries: Sequence[Entry], rows: Sequence[Row], path: Path, *, has_reports: bool
) -> None:
    failed, target = sum(bool(row.reason) for row in rows), REPORT_NAME if has_reports else ""
    sizes = {
        f"Size ({unit})": column
        for name, (_, unit) in _SIZES.items()
        if (column := [getattr(row, name) for row in rows]).count(None) < len(rows)
    }
    columns = {
        "Pair": [
            entry.id if row.reason else tag("a", entry.id, href=f"{quote(entry.folder)}/{target}")
            for entry, row in zip(entries, rows, strict=True)
        ],
        "Status": [tag("span.failed", "failed") if row.reason else "ok" for row in rows],
        "Findings": [row.findings for row in rows],
        **{course.capitalize(): [row.courses.get(course) for row in rows] for course in COURSES},
        **sizes,
        "Residual before": [row.residual_before for row in rows],
        "Residual after": [row.residual_after for row in rows],
        "Reason or warnings": [row.reason or row.warnings for row in rows],
    }
    opens = f"Each name opens that pair's {'report' if has_reports else 'folder'}."
    title, note = f"{len(rows) - failed} ok, {failed} failed", " ".join([*totals(rows), opens])
    page.write_page(path, "A batch of pairs", page.section(title, note, page.table(columns)))


def totals(rows: Sequence[Row]) -> list[str]:
    """A sentence for the volumes and one for the slices, whose sizes do not add up."""
    sentences = {}
    for name, (what, unit) in _SIZES.items():
        if own := [row for row in rows if getattr(row, name) is not None]:
            sentences[what] = Summary(
                count=sum(row.findings or 0 for row in own),
                courses={course: sum(row.courses[course] for row in own) for course in COURSES},
                size=sum(getattr(row, name) for row in own),
                unit=unit,
                accepted=sum(row.accepted or 0 for row in own),
                rejected=sum(row.rejected or 0 for row in own),
            )
    is_mixed = len(sentences) > 1
    return [f"In {what}: " * is_mixed + str(summary) for what, summary in sentences.items()]
