"""What a worker does with one case of a batch: bring its folder up to date.

A case is done exactly if its record matches its inputs, and its files are as they were written.
A case that fails leaves its folder as it was.
"""

import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_stmorph._version import __version__
from napari_stmorph.findings.summary import summarise
from napari_stmorph.result.storage import holds_review
from napari_stmorph.workflows import guidance, names, saved
from napari_stmorph.workflows.batch.record import (
    RECORD_NAME,
    is_intact,
    read_record,
    wanted_record,
    write_record,
)
from napari_stmorph.workflows.dicom_outputs import check_apart
from napari_stmorph.workflows.job import Job
from napari_stmorph.workflows.keeping import Destination, checksum, destination
from napari_stmorph.workflows.outcome import Found, Outcome, Table, remembered_case
from napari_stmorph.workflows.outputs import write_files
from napari_stmorph.workflows.reading import Reading, read_job
from napari_stmorph.workflows.running import outcome_of, registered

_REMEDY = "It was left alone. Move it away, or add --overwrite, which keeps a copy."
_OTHER_RELEASE = "An earlier release registered this case. Its result was kept for its review."


@dataclass(frozen=True, slots=True)
class Row:
    """What a batch knows of a case, in JSON values. `reason` says why it failed, if it did.

    `summary` has its cells of summary.csv, `tables` its rows of the pooled tables, and `burden`
    the fields of a `Burden`. `notes` are for the terminal alone. `outdated` says that an earlier
    release had done the case.
    """

    reason: str = ""
    warnings: str = ""
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    burden: dict[str, Any] | None = None
    notes: tuple[str, ...] = ()
    reused: bool = False
    outdated: bool = False


def process_case(
    job: Job, kinds: Collection[str], folder: Path, index: str, threads: int, overwrite: bool
) -> Row:
    """Bring `folder` up to date. Whatever goes wrong is the row's reason, and is not raised.

    `index` is the address of the batch's page from there.
    """
    try:
        own = (*names.names_for(is_series=job.is_series), RECORD_NAME)
        with destination(folder, own, overwrite=overwrite, inputs=job.inputs, whole=True) as place:
            started, record = time.perf_counter(), read_record(place)
            place.check_ours(
                [name for name in names.names_of(kinds) if name in own] + [RECORD_NAME]
            )
            if job.dicom:
                check_apart(folder, job.inputs)
            reading = read_job(job)
            reading = replace(reading, case=replace(reading.case, index=index))
            wanted = wanted_record(reading, kinds)
            if not overwrite and wanted.items() <= record.items() and is_intact(place, record):
                with suppress(KeyError, TypeError):  # a damaged record
                    return replace(Row(**record["row"]), reused=True)
            _limit_threads(threads)
            is_current = record.get("version") == __version__
            outcome, kinds = _outcome(place, reading, kinds, is_current=is_current)
            with place.replacing() as stage:
                write_files(outcome, stage, kinds=kinds)
                row = _row(outcome, time.perf_counter() - started)
                write_record(place, stage, {**wanted, "row": asdict(row)})
            return replace(row, notes=(*place.notes,), outdated=bool(record) and not is_current)
    except (ValueError, TypeError, OSError) as error:
        return Row(reason=str(error) or type(error).__name__)
    except MemoryError:
        return Row(reason="Out of memory. Use fewer workers, or crop the scans.")


def _limit_threads(threads: int) -> None:
    import numba
    import SimpleITK as sitk

    numba.set_num_threads(min(threads, numba.get_num_threads()))
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)


def _outcome(
    place: Destination, reading: Reading, kinds: Collection[str], *, is_current: bool
) -> tuple[Outcome, Collection[str]]:
    """And the kinds to write, which lack the result where the one in the folder stays."""
    results = names.present(place.folder, names.names_of(["result"]))
    sums = {name: checksum(place.folder / name) for name in results}
    previous, notes = (None, []) if place.overwrite else _reusable(place, reading, is_current)
    case = replace(reading.case, warnings=(*reading.case.warnings, *notes))
    found = registered(reading, previous=previous)
    is_same = (
        not guidance.apply(found, reading.given, lift=True)
        and previous is not None
        and np.array_equal(previous.times, found.times)
        and remembered_case(previous).name == case.name
        and all(place.is_as_written(name) for name in results[1:])  # a series' intervals
    )
    if previous is not None and is_same:
        place.names = [name for name in place.names if not name.endswith(".stmorph")]
        place.written |= sums
        kinds = [kind for kind in kinds if kind != "result"]
    elif previous is not None:  # it may hold a review, which must outlast a narrower --outputs
        kinds = [*kinds, "result"]
    return outcome_of(found, replace(reading, case=case)), kinds


def _reusable(
    place: Destination, reading: Reading, is_current: bool
) -> tuple["Found | None", list[str]]:
    """The saved result if it still holds, and warnings. One that may hold a review is not lost."""
    path = place.folder / names.RESULT_NAME
    if not path.exists():
        return None, []
    place.check_ours([names.RESULT_NAME])
    try:
        found, notes = saved.opened(path)
        results = names.present(place.folder, names.names_of(["result"]))
        is_reviewed = any(holds_review(place.folder / name) for name in results)
    except ValueError as error:
        raise ValueError(f"{error} It may hold a review. {_REMEDY}") from error
    if (is_current or is_reviewed) and saved.begins(found, reading):
        is_old = not is_current or _OTHER_RELEASE in remembered_case(found).warnings
        return found, [*notes, *[_OTHER_RELEASE] * is_old]
    if is_reviewed:
        raise ValueError(
            f"{path} holds a reader's review, and was made from other scans or options. {_REMEDY}"
        )
    return None, []


def _row(outcome: Outcome, seconds: float) -> Row:
    from napari_stmorph.report.index import burden_of

    pairs, findings = [pair.arrays for pair in outcome.pairs], summarise(outcome.findings)
    ndim, organ = len(outcome.grids[-1].shape), outcome.organ["ratio"]
    summary = {
        "findings": findings.count,
        **{  # of a series, the worst interval's
            name: max(float(getattr(pair.quality, name)) for pair in pairs)
            for name in ("residual_before", "residual_after", "folded_fraction")
        },
        "seconds": round(seconds, 2),
        **findings.courses,
        "volume_mm3": findings.size if ndim == 3 else None,
        "area_mm2": findings.size if ndim == 2 else None,
        "accepted": findings.accepted,
        "rejected": findings.rejected,
        "appearance": " ".join(dict.fromkeys(p.chosen.get("appearance", "") for p in pairs)),
        "organ_percent": 100 * (float(organ[-1]) - 1) if len(organ) else None,
    }
    if pairs[0].options.preset == "paper":
        summary["distance"] = sum(pair.distance for pair in pairs)
    tables = {names.LESIONS_NAME: outcome.lesions, names.RESPONSE_NAME: outcome.response}
    return Row(
        warnings=" ".join(outcome.warnings),
        summary=summary,
        tables={
            name: {key: np.asarray(column).tolist() for key, column in table.items()}
            for name, table in tables.items()
            if table
        },
        burden=asdict(burden_of(outcome.found)),
    )
