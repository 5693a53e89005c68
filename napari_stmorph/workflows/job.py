"""From the files of one pair to its result: `stmorph register`, and each row of a batch."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs.checks import label_map
from napari_stmorph.inputs.options import Options
from napari_stmorph.io.film import check_tiff_size
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import with_spacing
from napari_stmorph.io.reader import Scan, read_images, read_transform
from napari_stmorph.io.streams import check_fits_nifti
from napari_stmorph.physical.resample import read_on_grid
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.sitk import load, register
from napari_stmorph.workflows import dicom_outputs
from napari_stmorph.workflows.outputs import Outcome
from napari_stmorph.workflows.progress import Progress, divided, unwatched

Picks = Mapping[str, Any]  # series, phase and slice_index, as `Scan` takes them

# ITK's HDF5 is not safe on two threads, and ITK asks it about any file whose format is not known
# yet. So the jobs of a threaded Dask worker take turns to read.
_READING = threading.Lock()
_OWNERS = {"mask": "fixed", "change_mask": "fixed", "within": "fixed", "labels": "moving"}
_SHARES = {"reading": 1, "registering": 8}  # of the time


@dataclass(frozen=True)
class Job:
    """The files of one pair. `options` are keywords of `Options`, with `spacing` as x, y, z."""

    fixed: Path
    moving: Path
    mask: Path | None = None
    change_mask: Path | None = None
    labels: Path | None = None
    initial_transform: Path | None = None
    fixed_picks: Picks = field(default_factory=dict)
    moving_picks: Picks = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    within: Path | None = None
    sensitivity: float | None = None
    dicom: bool = False

    @property
    def inputs(self) -> list[Path]:
        return [value for value in vars(self).values() if isinstance(value, Path)]


def run_job(
    job: Job,
    progress: Progress = unwatched,
    tiff_frames: int = 0,
    saved: PhysicalResult | None = None,
) -> Outcome:
    """Read and check every file, and that the outputs can be made, and only then register.

    `saved` is a result of the same scans and options, which is taken in place of registering.
    """
    parts = divided(progress, _SHARES)
    with _READING:
        scans = {
            "fixed": Scan(job.fixed, **job.fixed_picks),
            "moving": Scan(job.moving, **job.moving_picks),
        }
        source = dicom_outputs.source_of(scans["fixed"], scans["moving"]) if job.dicom else None
        images = _read(job, scans)
        initial = read_transform(job.initial_transform) if job.initial_transform else None
    grids = {name: Geometry.of(images[name]) for name in scans}
    check_fits_nifti("fixed", tuple(grids["fixed"].size))
    check_tiff_size(tiff_frames, images["fixed"].GetNumberOfPixels())
    if source:
        source.check_grid(grids["fixed"])
    labels = within = None
    if "labels" in images:
        labels = read_labels(images.pop("labels"), grids["moving"])
    if "within" in images:
        within = read_within(images.pop("within"), grids["fixed"])
    parts["reading"](1)

    found = saved or register(
        **images,
        initial_transform=initial,
        progress=lambda step: parts["registering"](step.fraction),
        **{name: value for name, value in job.options.items() if name != "spacing"},
    )
    del images
    parts["registering"](1)
    if job.sensitivity is not None or within is not None:
        found.arrays.review(sensitivity=job.sensitivity, within=True if within is None else within)
    growth = None if labels is None else found.growth(labels)
    return Outcome(found, (scans["fixed"].name, scans["moving"].name), growth, source)


def reopen(
    result: Path,
    sensitivity: float | None = None,
    tiff_frames: int = 0,
    *,
    labels: Path | None = None,
    within: Path | None = None,
    dicom: Path | None = None,
) -> Outcome:
    """The outcome of a saved result, as it was reviewed. `dicom` holds its later scan."""
    found = load(result)
    check_tiff_size(tiff_frames, found.arrays.fixed.size)
    structures = read_labels(Scan(labels), found.moving_geometry) if labels else None
    where = read_within(Scan(within), found.fixed_geometry) if within else None
    source = dicom_outputs.matching_source(found, dicom) if dicom else None
    if sensitivity is not None or where is not None:
        found.review(sensitivity=sensitivity, within=where)
    return Outcome(
        found, ("", ""), None if structures is None else found.growth(structures), source
    )


def read_labels(given: sitk.Image | Scan, moving: Geometry) -> np.ndarray:
    return label_map("labels", read_on_grid("labels", given, moving, "moving"))


def read_within(given: sitk.Image | Scan | np.ndarray, fixed: Geometry) -> np.ndarray:
    within = np.nan_to_num(read_on_grid("within", given, fixed, "fixed")) != 0
    if not within.any():
        raise ValueError("within is empty. Mark where on the later scan to look for findings.")
    return within


def _read(job: Job, scans: Mapping[str, Scan]) -> dict[str, sitk.Image]:
    maps = {
        name: Scan.like(path, scans[owner])
        for name, owner in _OWNERS.items()
        if (path := getattr(job, name))
    }
    read = [*read_images(False, **scans), *read_images(True, **maps)]
    spacing = Options(**job.options).spacing
    return {
        name: with_spacing(image, spacing)
        for name, image in zip([*scans, *maps], read, strict=True)
    }
