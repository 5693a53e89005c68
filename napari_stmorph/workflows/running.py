"""From a job that was read to its outcome: by registering, or from a saved result."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from napari_stmorph.io.film import check_tiff_size
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.sitk import register
from napari_stmorph.workflows import dicom_outputs, guidance, saved
from napari_stmorph.workflows.job import Guidance
from napari_stmorph.workflows.outcome import (
    Found,
    Outcome,
    grids_of,
    remember_case,
    remembered_case,
)
from napari_stmorph.workflows.progress import Progress, unwatched
from napari_stmorph.workflows.reading import Reading

if TYPE_CHECKING:
    from napari_stmorph.model.outer import Step


def registered(
    reading: Reading, progress: Progress = unwatched, previous: "Found | None" = None
) -> Found:
    """Register the visits, and let their images go.

    `previous` is a result that `saved.begins` the job. Only the intervals that it lacks are done.
    """

    def watch(step: "Step") -> None:
        progress(step.fraction)

    visits, names = [v.to_register for v in reading.visits], [v.name for v in reading.visits]
    reading.visits.clear()
    if not reading.job.is_series:
        earlier, later = visits
        try:
            if isinstance(previous, PhysicalResult):
                return saved.with_times(previous, later, earlier, reading)
            return register(later, earlier, times=reading.times, progress=watch, **reading.keywords)
        except ValueError as error:
            raise ValueError(
                f"With {names[0]} as moving and {names[1]} as fixed: {error}"
            ) from error
    from napari_stmorph.series.chain import Series  # loads Numba
    from napari_stmorph.series.registration import register_series

    before = previous if isinstance(previous, Series) else None
    series = register_series(
        visits, reading.times, names=names, previous=before, progress=watch, **reading.keywords
    )
    series.display.update(before.display if before else {})
    return series


def outcome_of(found: Found, reading: Reading) -> Outcome:
    said = {warning.code for warning in found.warnings}  # a plan may warn of the same
    further = [text for text in reading.case.warnings if getattr(text, "code", "") not in said]
    remember_case(found, case := replace(reading.case, warnings=further))
    return Outcome(found, case, reading.given.labels[0], reading.dicom)


def reopened(
    result: Path,
    added: Guidance,
    *,
    case: str = "",
    dicom: Sequence[Path] = (),
    tiff_frames: int = 0,
) -> tuple[Outcome, bool]:
    """The outcome of a saved result, and whether `added` changed it. `dicom` holds its scans."""
    found, notes = saved.opened(result)
    grids = grids_of(found)
    check_tiff_size(tiff_frames, math.prod(grids[-1].shape))
    given = guidance.read_guidance(
        added, len(grids), lambda path, k: (path, grids[k], f"visit {k % len(grids) + 1}")
    )
    sources = dicom_outputs.matching_sources(found, dicom) if dicom else None
    is_changed = guidance.apply(found, given)
    shown = remembered_case(found)
    remember_case(found, shown := replace(shown, name=case or shown.name))
    shown = replace(shown, warnings=(*shown.warnings, *notes))
    return Outcome(found, shown, given.labels[0], sources), is_changed
