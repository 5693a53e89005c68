"""Read and check every file of a job, and that its outputs can be made, before any long work."""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs.times import visit_times
from napari_stmorph.io.dates import dates_in, scan_date, with_scan_date, without_dates
from napari_stmorph.io.film import check_tiff_size
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import with_spacing
from napari_stmorph.io.reader import Scan, read_transform
from napari_stmorph.io.streams import check_fits_nifti
from napari_stmorph.patient.plan import Plan
from napari_stmorph.report.case import Case
from napari_stmorph.workflows import dicom_outputs
from napari_stmorph.workflows.guidance import Given, read_guidance
from napari_stmorph.workflows.job import Job
from napari_stmorph.workflows.outlines import Given as Drawn
from napari_stmorph.workflows.outlines import drawn_on, read_mask
from napari_stmorph.workflows.planning import own_scans, plan_of

if TYPE_CHECKING:
    from napari_stmorph.io.dicom.export.sources import Sources

# ITK's HDF5 is not safe on two threads, and ITK asks it about any file whose format is not known
# yet. So the jobs of a threaded Dask worker take turns to read.
_READING = threading.Lock()


@dataclass(frozen=True)
class ReadVisit:
    """`images` has the leading sequence first, which was read from `scan`."""

    name: str
    scan: Scan
    images: Mapping[str, sitk.Image]
    date: date | None

    @property
    def leading(self) -> sitk.Image:
        return next(iter(self.images.values()))

    @property
    def to_register(self) -> sitk.Image | Mapping[str, sitk.Image]:
        return self.leading if "" in self.images else self.images


@dataclass(frozen=True)
class Reading:
    """A job's visits, earliest first. `keywords` has the masks, the start and the options."""

    job: Job
    visits: list[ReadVisit]
    times: Sequence[Any] | None
    keywords: dict[str, Any]
    given: Given
    case: Case
    dicom: "Sources | None"


def read_job(
    job: Job, tiff_frames: int = 0, planned: Callable[[Plan], object] = lambda plan: None
) -> Reading:
    """`planned` is called with the plan, if there is one, before any scan is read."""
    with _READING:
        options = dict(job.options)
        spacing = options.pop("spacing", None)
        if plan := plan_of(job):
            planned(plan)
        scans = [] if plan else own_scans(job)
        leading = [next(iter(visit.scans.values())) for visit in plan.visits] if plan else scans
        dicom = dicom_outputs.sources_of(leading) if job.dicom else None
        visits = _planned(job, plan, spacing) if plan else _named(job, scans, spacing)
        times = plan.times if plan else job.times
        visit_times(times, len(visits))

        def on_visit(path: Path, number: int) -> tuple[Drawn, Geometry, str]:
            visit = visits[number]
            return *drawn_on(path, visit.scan, visit.leading, spacing), visit.scan.name

        given = read_guidance(job.guidance, len(visits), on_visit)
        masks: dict[str, np.ndarray] = {
            name: read_mask(name, *on_visit(path, -1))
            for name in ("mask", "change_mask")
            if (path := getattr(job, name))
        }
        start = job.initial_transform and {
            "initial_transform": read_transform(job.initial_transform)
        }
    for visit in visits:
        check_fits_nifti(visit.name, visit.leading.GetSize())
    check_tiff_size(tiff_frames, visits[-1].leading.GetNumberOfPixels())
    if dicom:
        if len(visits) > len(leading):
            raise ValueError(
                "--dicom needs a scan for each visit, and cannot take a cine or stack."
            )
        dicom.check_grids([Geometry.of(visit.leading) for visit in visits])
    keywords = {**options, **masks, **(start or {})}
    return Reading(job, visits, times, keywords, given, _case(job, plan, visits), dicom)


def _planned(job: Job, plan: Plan, spacing: Sequence[float] | None) -> list[ReadVisit]:
    """A visit is called by the name that the user gave, if that is more than a date."""
    given = [_name_of(path.absolute()) if isinstance(path, Path) else "" for path in job.scans]
    are_distinct = len({*map(without_dates, given)} - {""}) == len(plan.visits)
    labels = given if are_distinct else [visit.label for visit in plan.visits]
    return [
        ReadVisit(
            f"{label} ({', '.join(images)})",
            next(iter(visit.scans.values())),
            {name: with_spacing(image, spacing) for name, image in images.items()},
            visit.date,
        )
        for label, visit, images in zip(labels, plan.visits, plan.read(), strict=True)
    ]


def _named(job: Job, scans: Sequence[Scan], spacing: Sequence[float] | None) -> list[ReadVisit]:
    """Each phase is a visit, and with `stack` each slice."""
    visits = []
    for scan, own, day in zip(scans, _told_apart(scans), _dates_in_names(scans), strict=True):
        for phase, image in zip(scan.phases, scan.read(), strict=True):
            with_scan_date(image, scan_date(image) or day)
            name = own + (f", phase {phase}" if len(scan.phases) > 1 else "")
            parts = {name: image}
            if job.stack and image.GetDimension() == 3:
                parts = {f"{name}, slice {k}": image[:, :, k] for k in range(image.GetDepth())}
            visits += [
                ReadVisit(name, scan, {"": with_spacing(part, spacing)}, scan_date(image))
                for name, part in parts.items()
            ]
    if len(visits) < 2:
        raise ValueError(
            f"{scans[0].path} holds one scan, and a series needs at least two. Give more, or add "
            "--stack if its slices are times."
        )
    return visits


def _told_apart(scans: Sequence[Scan]) -> list[str]:
    """Scans of the same name, in the folders of their visits, are numbered."""
    names = [scan.name for scan in scans]
    if len(set(map(without_dates, names))) == len(names):
        return names
    return [f"Visit {number} ({name})" for number, name in enumerate(names, start=1)]


def _dates_in_names(scans: Sequence[Scan]) -> Sequence[date | None]:
    """Those in the names of the files, or else of their folders, if each plainly has its own."""
    for depth in (-1, -2):
        written = [dates_in(scan.path.absolute().parts[depth]) for scan in scans]
        days = [
            own[0].day_first
            for own in written
            if len(own) == 1 and own[0].has_day and own[0].day_first == own[0].month_first
        ]
        if len(set(days)) == len(scans) > 1:
            return days
    return [None] * len(scans)


def _case(job: Job, plan: Plan | None, visits: Sequence[ReadVisit]) -> Case:
    """Without `job.dates`, it holds no calendar date."""
    names = [visit.name for visit in visits]
    name = plan.case if plan else _common_folder(visits)
    case = Case(job.case or name, names, warnings=plan.warnings if plan else ())
    if not job.dates:
        return replace(
            case, name=job.case or without_dates(name), scans=[*map(without_dates, names)]
        )
    stated = [str(time) for time in job.times or () if dates_in(str(time))]
    known = stated or [visit.date.isoformat() for visit in visits if visit.date]
    if len(known) < len(visits):
        note = "Not every visit has a date, so none is shown. Give them with --times."
        return replace(case, warnings=(*case.warnings, note))
    return replace(case, dates=known)


def _common_folder(visits: Sequence[ReadVisit]) -> str:
    """The name of the folder that holds all the scans, if it is near enough to be the patient's."""
    chains = [visit.scan.path.absolute().parents[:3] for visit in visits]
    shared = (folder for folder in chains[0] if all(folder in chain for chain in chains))
    return _name_of(next(shared, Path()))


def _name_of(path: Path) -> str:
    """Even one that is not valid in the file system's encoding."""
    return os.fsencode(path.name).decode(errors="replace")
