"""Bring every case of a cohort up to date on a Dask cluster, and then write the cohort's files."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from distributed import KilledWorker

from napari_stmorph.workflows.batch import cohort
from napari_stmorph.workflows.batch.cluster import LostAnswerError, connected, run_tasks
from napari_stmorph.workflows.batch.task import Row, process_case
from napari_stmorph.workflows.job import Job
from napari_stmorph.workflows.keeping import Destination, checksum, destination
from napari_stmorph.workflows.manifest import INDEX_NAME, SUMMARY_NAME, Entry
from napari_stmorph.workflows.names import KINDS


@contextmanager
def cohort_folder(
    folder: Path, *, overwrite: bool, inputs: Iterable[Path]
) -> Iterator[Destination]:
    """Hold the batch's folder. Refuse one in which a file of another would be replaced."""
    with destination(folder, cohort.NAMES, overwrite=overwrite, inputs=inputs) as place:
        if SUMMARY_NAME not in place.written:  # any other command's files are not the batch's
            place.written = {}
        if not place.written and _is_our_summary(folder / SUMMARY_NAME):  # an earlier release's
            for path in filter(Path.is_file, (folder / SUMMARY_NAME, folder / INDEX_NAME)):
                place.written[path.name] = checksum(path)
        place.check_ours(cohort.NAMES)
        yield place


def run_batch(
    entries: Sequence[Entry],
    place: Destination,
    job_for: Callable[[Entry], Job],
    *,
    kinds: Collection[str] = tuple(KINDS),
    dates: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[Entry, Row], object] = lambda entry, row: None,
) -> list[Row]:
    """Return a row for each case. `job_for` adds to a case what applies to all of them."""
    folder = place.folder.absolute()  # workers have working folders of their own
    rows = {number: Row(entry.problem) for number, entry in enumerate(entries) if entry.problem}
    for number, row in rows.items():
        progress(entries[number], row)
    with connected(scheduler, workers, len(entries) - len(rows)) as (client, threads):
        tasks = (
            (k, (job_for(e), kinds, folder / e.folder, _index_from(e), threads, place.overwrite))
            for k, e in enumerate(entries)
            if not e.problem
        )
        for number, answer in run_tasks(client, process_case, tasks):
            rows[number] = answer if isinstance(answer, Row) else Row(_reason(answer))
            progress(entries[number], rows[number])
    cases = [(entry, rows[number]) for number, entry in enumerate(entries)]
    with place.replacing() as stage:
        cohort.write_cohort(cases, stage, has_reports="report" in kinds, dates=dates)
    return [row for _, row in cases]


def _index_from(entry: Entry) -> str:
    return "../" * len(PurePosixPath(entry.folder).parts) + INDEX_NAME


def _is_our_summary(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(",".join(cohort.FIRST_COLUMNS).encode())


def _reason(error: BaseException) -> str:
    if isinstance(error, KilledWorker):
        return "Every worker that tried it died, most likely for lack of memory. Use fewer workers."
    if isinstance(error, LostAnswerError):
        return f"{error} Run the batch again."
    return f"{type(error).__name__}: {error}"
