"""From the files of one pair to its result: `stmorph register`, and each row of a batch."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_stmorph.inputs.options import Options
from napari_stmorph.io.film import check_tiff_size
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import with_spacing
from napari_stmorph.io.reader import Scan, read_images, read_transform
from napari_stmorph.io.streams import check_fits_nifti
from napari_stmorph.physical.resample import measure_layers
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.sitk import load, register
from napari_stmorph.workflows import dicom_outputs
from napari_stmorph.workflows.outlines import drawn_on, read_labels, read_mask
from napari_stmorph.workflows.outputs import Outcome
from napari_stmorph.workflows.progress import Progress, divided, unwatched

Picks = Mapping[str, Any]  # series, phase and slice_index, as `Scan` takes them

# ITK's HDF5 is not safe on two threads, and ITK asks it about any file whose format is not known
# yet. So the jobs of a threaded Dask worker take turns to read.
_READING = threading.Lock()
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
        spacing = Options(**job.options).spacing
        images = {
            name: with_spacing(image, spacing)
            for name, image in zip(scans, read_images(False, **scans), strict=True)
        }
        masks = {
            name: read_mask(name, *drawn_on(path, scans["fixed"], images["fixed"], spacing))
            for name in ("mask", "change_mask", "within")
            if (path := getattr(job, name))
        }
        labels = job.labels and read_labels(
            *drawn_on(job.labels, scans["moving"], images["moving"], spacing)
        )
        initial = read_transform(job.initial_transform) if job.initial_transform else None
    grid, within = Geometry.of(images["fixed"]), masks.pop("within", None)
    check_fits_nifti("fixed", tuple(grid.size))
    check_tiff_size(tiff_frames, images["fixed"].GetNumberOfPixels())
    if source:
        source.check_grid(grid)
    parts["reading"](1)

    found = saved or register(
        images["fixed"],
        images["moving"],
        mask=masks.get("mask"),
        change_mask=masks.get("change_mask"),
        initial_transform=initial,
        progress=lambda step: parts["registering"](step.fraction),
        **{name: value for name, value in job.options.items() if name != "spacing"},
    )
    del images, masks
    parts["registering"](1)
    if job.sensitivity is not None or within is not None:
        found.arrays.review(sensitivity=job.sensitivity, within=True if within is None else within)
    growth = measure_layers(found.growth, labels) if labels else None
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
    layers = read_labels(labels, found.moving_geometry) if labels else []
    where = read_mask("within", within, found.fixed_geometry) if within else None
    source = dicom_outputs.matching_source(found, dicom) if dicom else None
    if sensitivity is not None or where is not None:
        found.review(sensitivity=sensitivity, within=where)
    growth = measure_layers(found.growth, layers) if layers else None
    return Outcome(found, ("", ""), growth, source)
