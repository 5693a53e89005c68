"""What a worker does with one pair of a batch: read it, register it, and write its folder.

A folder's record is written last, and holds a digest of all that went into the result. So a pair
is done exactly if its record matches and its files are there.
"""

import hashlib
import json
import shutil
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from napari_stmorph._version import __version__
from napari_stmorph.atomic import atomic_path
from napari_stmorph.io.writer import check_writable
from napari_stmorph.workflows.outputs import OPTIONAL_OUTPUTS, OUTPUTS, Job, run_job, write_outputs

RECORD_NAME = "batch.json"
_NAMES = (*OUTPUTS, *OPTIONAL_OUTPUTS)
_DETACHED = (".mhd", ".nhdr", ".hdr", ".img")  # their pixels, or header, lie in a file beside them


@dataclass(frozen=True, slots=True)
class Row:
    """A pair's line in the summary. `reason` says why it failed, and is empty if it did not."""

    reason: str = ""
    findings: int | None = None
    residual_before: float | None = None
    residual_after: float | None = None
    folded_fraction: float | None = None
    warnings: str = ""
    seconds: float | None = None
    reused: bool = False


def process_pair(job: Job, folder: Path, threads: int, overwrite: bool) -> Row:
    """Bring `folder` up to date. Whatever goes wrong is the row's reason, and is not raised."""
    try:
        # Without a record, results there are those of `stmorph register`, and are not ours.
        is_ours = overwrite or (folder / RECORD_NAME).exists()
        check_writable(folder, (*_NAMES, RECORD_NAME), overwrite=is_ours, inputs=job.inputs)
        digest = _digest(job, folder)
        if not overwrite and (row := _finished(folder, digest)):
            return row
        _clear(folder)
        return _register(job, folder, threads, digest)
    except (ValueError, TypeError, OSError) as error:
        return Row(reason=str(error) or type(error).__name__)
    except MemoryError:
        return Row(reason="Out of memory. Use fewer workers, or crop the scans.")


def _register(job: Job, folder: Path, threads: int, digest: str) -> Row:
    import numba
    import SimpleITK as sitk

    numba.set_num_threads(min(threads, numba.get_num_threads()))
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)
    started = time.perf_counter()
    outcome = run_job(job)
    folder.mkdir(parents=True, exist_ok=True)
    _write_record(folder, {})  # claims the folder, in case this process is killed while it writes
    write_outputs(outcome, folder)
    found, quality = outcome.found, outcome.found.arrays.quality
    row = Row(
        findings=len(found.findings().table["label"]),
        residual_before=float(quality.residual_before),
        residual_after=float(quality.residual_after),
        folded_fraction=float(quality.folded_fraction),
        warnings=" ".join(found.warnings),
        seconds=round(time.perf_counter() - started, 2),
    )
    _write_record(folder, {"digest": digest, "sizes": _sizes(folder), "row": asdict(row)})
    return row


def _finished(folder: Path, digest: str) -> Row | None:
    try:
        record = json.loads((folder / RECORD_NAME).read_text(encoding="utf-8"))
        if record["digest"] == digest and record["sizes"] == _sizes(folder):
            return replace(Row(**record["row"]), reused=True)
    except (OSError, ValueError, KeyError, TypeError):  # no record, or an unfinished one
        pass
    return None


def _clear(folder: Path) -> None:
    """Remove what is out of date, so that a pair that now fails keeps no older result."""
    for name in _NAMES:
        (folder / name).unlink(missing_ok=True)
    for leftover in folder.glob(".partial-*"):
        if leftover.is_dir():
            shutil.rmtree(leftover, ignore_errors=True)
        else:
            leftover.unlink(missing_ok=True)
    (folder / RECORD_NAME).unlink(missing_ok=True)


def _write_record(folder: Path, record: dict[str, object]) -> None:
    with atomic_path(folder / RECORD_NAME) as scratch:
        scratch.write_text(json.dumps(record, indent=1), encoding="utf-8")


def _sizes(folder: Path) -> dict[str, int]:
    return {name: path.stat().st_size for name in _NAMES if (path := folder / name).exists()}


def _digest(job: Job, folder: Path) -> str:
    """Of the version, the options and the inputs' bytes, but not of their folder or date."""
    parts = {
        name: [value.name, *map(_file_digest, _files_of(value, folder))]
        if isinstance(value, Path)
        else value
        for name, value in vars(job).items()
    }
    return hashlib.sha256(json.dumps([__version__, parts], sort_keys=True).encode()).hexdigest()


def _files_of(path: Path, folder: Path) -> Iterator[Path]:
    """The files that reading `path` may touch, less the batch's own outputs."""
    if path.name.upper() == "DICOMDIR":
        path = path.parent
    name = path.name.lower().removesuffix(".gz")
    if path.is_dir():
        files = sorted(path.rglob("*"))
    elif name.endswith(_DETACHED) and path.exists():
        stem = name.rpartition(".")[0] + "."
        files = sorted(file for file in path.parent.iterdir() if file.name.lower().startswith(stem))
    else:
        files = [path]
    ours = {folder / name for name in (*_NAMES, RECORD_NAME)}
    return (file for file in files if file.is_file() and file not in ours)


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
