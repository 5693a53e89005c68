"""Register every pair of a cohort on a Dask cluster, and write the summary and the index."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from distributed import KilledWorker

from napari_stmorph.workflows.batch_task import Row, process_pair
from napari_stmorph.workflows.cluster import LostAnswerError, connected, run_tasks
from napari_stmorph.workflows.cohort import write_index, write_summary
from napari_stmorph.workflows.job import Job
from napari_stmorph.workflows.manifest import INDEX_NAME, SUMMARY_NAME, Entry
from napari_stmorph.workflows.names import KINDS


def run_batch(
    entries: Sequence[Entry],
    folder: Path,
    job_for: Callable[[Entry], Job],
    *,
    kinds: Collection[str] = tuple(KINDS),
    scheduler: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Callable[[Entry, Row], object] = lambda entry, row: None,
) -> list[Row]:
    """Return a row for each pair. `job_for` adds to a pair what applies to all of them."""
    folder = folder.absolute()  # workers have working folders of their own
    rows = {number: Row(entry.problem) for number, entry in enumerate(entries) if entry.problem}
    for number, row in rows.items():
        progress(entries[number], row)
    with connected(scheduler, workers, len(entries) - len(rows)) as (client, threads):
        folder.mkdir(parents=True, exist_ok=True)
        for name in (SUMMARY_NAME, INDEX_NAME):  # so that a killed run leaves no stale summary
            (folder / name).unlink(missing_ok=True)
        tasks = (
            (number, (job_for(entry), kinds, folder / entry.folder, threads, overwrite))
            for number, entry in enumerate(entries)
            if not entry.problem
        )
        for number, answer in run_tasks(client, process_pair, tasks):
            rows[number] = answer if isinstance(answer, Row) else Row(_reason(answer))
            progress(entries[number], rows[number])
    ordered = [rows[number] for number in range(len(entries))]
    write_summary(entries, ordered, folder / SUMMARY_NAME)
    write_index(entries, ordered, folder / INDEX_NAME, has_reports="report" in kinds)
    return ordered


def _reason(error: BaseException) -> str:
    if isinstance(error, KilledWorker):
        return "Every worker that tried it died, most likely for lack of memory. Use fewer workers."
    if isinstance(error, LostAnswerError):
        return f"{error} Run the batch again."
    return f"{type(error).__name__}: {error}"
