"""Register every pair of a manifest on a Dask cluster, and write the summary and the index."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from urllib.parse import quote

from distributed import KilledWorker

from napari_stmorph.report import page
from napari_stmorph.report.page import tag
from napari_stmorph.workflows.batch_task import Row, process_pair
from napari_stmorph.workflows.cluster import connected, run_tasks
from napari_stmorph.workflows.manifest import INDEX_NAME, SUMMARY_NAME, Pair
from napari_stmorph.workflows.outputs import REPORT_NAME, Job
from napari_stmorph.workflows.tables import write_table


def run_batch(
    pairs: Sequence[Pair],
    folder: Path,
    job_for: Callable[[Pair], Job],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Callable[[Pair, Row], object] = lambda pair, row: None,
) -> list[Row]:
    """Return a row for each pair. `job_for` adds to a pair what applies to all of them."""
    folder = folder.absolute()  # workers have working folders of their own
    rows = {number: Row(pair.problem) for number, pair in enumerate(pairs) if pair.problem}
    for number, row in rows.items():
        progress(pairs[number], row)
    with connected(scheduler, workers, len(pairs) - len(rows)) as (client, threads):
        folder.mkdir(parents=True, exist_ok=True)
        for name in (SUMMARY_NAME, INDEX_NAME):  # so that a killed run leaves no stale summary
            (folder / name).unlink(missing_ok=True)
        tasks = (
            (number, (job_for(pair), folder / pair.folder, threads, overwrite))
            for number, pair in enumerate(pairs)
            if not pair.problem
        )
        for number, answer in run_tasks(client, process_pair, tasks):
            rows[number] = answer if isinstance(answer, Row) else Row(_reason(answer))
            progress(pairs[number], rows[number])
    ordered = [rows[number] for number in range(len(pairs))]
    _write_summary(pairs, ordered, folder / SUMMARY_NAME)
    _write_index(pairs, ordered, folder / INDEX_NAME)
    return ordered


def _reason(error: BaseException) -> str:
    if isinstance(error, KilledWorker):
        return "Every worker that tried it died, most likely for lack of memory. Use fewer workers."
    return f"{type(error).__name__}: {error}"


def _write_summary(pairs: Sequence[Pair], rows: list[Row], path: Path) -> None:
    names = [field.name for field in fields(Row) if field.name != "reused"]
    columns = {
        "id": [pair.id for pair in pairs],
        "status": ["failed" if row.reason else "ok" for row in rows],
        **{name: [getattr(row, name) for row in rows] for name in names},
        "folder": [
            "" if row.reason else pair.folder for pair, row in zip(pairs, rows, strict=True)
        ],
    }
    write_table(columns, path)


def _write_index(pairs: Sequence[Pair], rows: list[Row], path: Path) -> None:
    failed = sum(bool(row.reason) for row in rows)
    columns = {
        "Pair": [
            pair.id if row.reason else tag("a", pair.id, href=f"{quote(pair.folder)}/{REPORT_NAME}")
            for pair, row in zip(pairs, rows, strict=True)
        ],
        "Status": [tag("span.failed", "failed") if row.reason else "ok" for row in rows],
        "Findings": [row.findings for row in rows],
        "Residual before": [row.residual_before for row in rows],
        "Residual after": [row.residual_after for row in rows],
        "Reason or warnings": [row.reason or row.warnings for row in rows],
    }
    note = "Each name opens that pair's report."
    title = f"{len(rows) - failed} ok, {failed} failed"
    page.write_page(path, "A batch of pairs", page.section(title, note, page.table(columns)))
