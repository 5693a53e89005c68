"""What a worker does with one pair of a batch: bring its folder up to date.

A folder's record is completed last. So a pair is done exactly if its record matches and its files
are as the record says.
"""

import shutil
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from napari_stmorph.findings.summary import summarise
from napari_stmorph.io.writer import check_writable, remove, staged
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.sitk import load
from napari_stmorph.workflows.batch_record import (
    RECORD_NAME,
    contents,
    digests,
    read_record,
    write_record,
)
from napari_stmorph.workflows.dicom_outputs import check_apart
from napari_stmorph.workflows.job import Job, run_job
from napari_stmorph.workflows.names import RESULT_NAME, pair_names
from napari_stmorph.workflows.outputs import Outcome, write_files


@dataclass(frozen=True, slots=True)
class Row:
    """A pair's line in the summary. `reason` says why it failed, and is empty if it did not.

    Rejected findings count only in `rejected`. The findings of a volume have a volume, and those
    of a slice an area. `outdated` says that the first release had done this pair.
    """

    reason: str = ""
    findings: int | None = None
    residual_before: float | None = None
    residual_after: float | None = None
    folded_fraction: float | None = None
    warnings: str = ""
    seconds: float | None = None
    courses: dict[str, int] = field(default_factory=dict)
    volume_mm3: float | None = None
    area_mm2: float | None = None
    accepted: int | None = None
    rejected: int | None = None
    appearance: str = ""
    reused: bool = False
    outdated: bool = False


def process_pair(
    job: Job, kinds: Collection[str], folder: Path, threads: int, overwrite: bool
) -> Row:
    """Bring `folder` up to date. Whatever goes wrong is the row's reason, and is not raised."""
    try:
        # Without a record, results there are those of `stmorph register`, and are not ours.
        is_ours = overwrite or (folder / RECORD_NAME).exists()
        names = (*pair_names(folder), RECORD_NAME)
        check_writable(folder, names, overwrite=is_ours, inputs=job.inputs)
        if job.dicom:
            check_apart(folder, job.inputs)
        record, wanted = {} if overwrite else read_record(folder), digests(job, kinds, folder)
        if (wanted | contents(folder)).items() <= record.items():
            with suppress(KeyError, TypeError):  # a damaged record
                return replace(Row(**record["row"]), reused=True)
        _limit_threads(threads)
        started = time.perf_counter()
        saved = None if overwrite else _reusable(folder, record, wanted)
        _clear(folder, keep_result=saved is not None)
        if saved and record.get("findings") == wanted["findings"]:
            job = replace(job, sensitivity=None, within=None)  # any that a reader set will stand
        elif saved:
            job = replace(job, sensitivity=job.sensitivity or 1.0)
        outcome = run_job(job, saved=saved)
        folder.mkdir(parents=True, exist_ok=True)
        if not saved:  # claims the folder, in case this process is killed while it writes
            write_record(folder, {"registration": wanted["registration"]})
        with staged(folder) as stage:
            write_files(outcome, stage, kinds=kinds)
        row = _row(outcome, time.perf_counter() - started)
        write_record(folder, {**wanted, **contents(folder), "row": asdict(row)})
        return replace(row, outdated="digest" in record)
    except (ValueError, TypeError, OSError) as error:
        return Row(reason=str(error) or type(error).__name__)
    except MemoryError:
        return Row(reason="Out of memory. Use fewer workers, or crop the scans.")


def _limit_threads(threads: int) -> None:
    import numba
    import SimpleITK as sitk

    numba.set_num_threads(min(threads, numba.get_num_threads()))
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)


def _reusable(
    folder: Path, record: Mapping[str, Any], wanted: Mapping[str, str]
) -> PhysicalResult | None:
    """The saved result if it still holds. One that does not is given up, unless it was reviewed."""
    try:
        saved = load(folder / RESULT_NAME)
    except (ValueError, FileNotFoundError):
        return None
    if record.get("registration") == wanted["registration"]:
        return saved
    if saved.findings().edited:
        raise ValueError(
            f"{folder / RESULT_NAME} holds a reader's verdicts or outlines, and was made from "
            "other scans or options, or by another release. Move it away to keep them, or add "
            "--overwrite."
        )
    return None


def _clear(folder: Path, *, keep_result: bool) -> None:
    """Remove what is out of date, so that a pair that now fails keeps no older result."""
    kept = (RESULT_NAME, RECORD_NAME) if keep_result else ()
    for leftover in folder.glob(".partial-*"):
        if leftover.is_dir():
            shutil.rmtree(leftover, ignore_errors=True)
        else:
            leftover.unlink(missing_ok=True)
    remove(folder, [name for name in (*pair_names(folder), RECORD_NAME) if name not in kept])


def _row(outcome: Outcome, seconds: float) -> Row:
    found = outcome.found
    quality, summary = found.arrays.quality, summarise(found.findings().table)
    ndim = len(found.fixed_geometry.shape)
    return Row(
        findings=summary.count,
        residual_before=float(quality.residual_before),
        residual_after=float(quality.residual_after),
        folded_fraction=float(quality.folded_fraction),
        warnings=" ".join(outcome.warnings),
        seconds=round(seconds, 2),
        courses=summary.courses,
        volume_mm3=summary.size if ndim == 3 else None,
        area_mm2=summary.size if ndim == 2 else None,
        accepted=summary.accepted,
        rejected=summary.rejected,
        appearance=found.chosen.get("appearance", ""),
    )
