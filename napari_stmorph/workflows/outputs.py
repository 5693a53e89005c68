"""From the files of one pair to its folder of results: `stmorph register`, and a batch's rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs.checks import label_map
from napari_stmorph.inputs.options import Options
from napari_stmorph.io.film import check_tiff_size
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import with_spacing
from napari_stmorph.io.reader import Scan, read_images
from napari_stmorph.io.writer import staged, write_field, write_image, write_transform
from napari_stmorph.physical.resample import read_on_grid
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.sitk import register
from napari_stmorph.workflows.tables import write_table

if TYPE_CHECKING:
    from napari_stmorph.model.outer import Step

RESULT_NAME, REPORT_NAME = "result.stmorph", "report.html"
OUTPUTS = (
    "warped.nii.gz",
    "change.nii.gz",
    "jacobian.nii.gz",
    "displacement.nii.gz",
    "transform.h5",
    "inverse_transform.h5",
    RESULT_NAME,
    "film.gif",
    "findings.csv",
    "findings.nii.gz",
    REPORT_NAME,
)
OPTIONAL_OUTPUTS = ("growth.csv", "film.tif")
FILM_FRAMES = 16

Picks = Mapping[str, Any]  # series, phase and slice_index, as `Scan` takes them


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

    @property
    def inputs(self) -> list[Path]:
        return [value for value in vars(self).values() if isinstance(value, Path)]


@dataclass(frozen=True)
class Outcome:
    found: PhysicalResult
    names: tuple[str, str]  # of the fixed and the moving scan, for the report
    growth: dict[str, np.ndarray] | None = None


def run_job(
    job: Job, progress: "Callable[[Step], object] | None" = None, tiff_frames: int = 0
) -> Outcome:
    """Read and check every file, and that a TIFF film would fit, and only then register."""
    spacing = Options(**job.options).spacing
    options = {name: value for name, value in job.options.items() if name != "spacing"}
    scans = {
        "fixed": Scan(job.fixed, **job.fixed_picks),
        "moving": Scan(job.moving, **job.moving_picks),
    }
    owners = {"mask": "fixed", "change_mask": "fixed", "labels": "moving"}
    maps = {
        name: Scan.like(path, scans[owner])
        for name, owner in owners.items()
        if (path := getattr(job, name))
    }
    read = [*read_images(**scans), *read_images(True, **maps)]
    images: dict[str, sitk.Image] = {
        name: with_spacing(image, spacing)
        for name, image in zip([*scans, *maps], read, strict=True)
    }
    check_tiff_size(tiff_frames, images["fixed"].GetNumberOfPixels())
    labels = None
    if "labels" in images:
        grid = Geometry.of(images["moving"])
        labels = label_map("labels", read_on_grid("labels", images.pop("labels"), grid, "moving"))
    found = register(
        **images,
        initial_transform=job.initial_transform,
        progress=progress,
        **options,
    )
    names = (scans["fixed"].name, scans["moving"].name)
    return Outcome(found, names, None if labels is None else found.growth(labels))


def write_outputs(outcome: Outcome, folder: Path) -> None:
    """Write all the results into `folder`, or none of them."""
    folder.mkdir(parents=True, exist_ok=True)
    with staged(folder, replacing=OPTIONAL_OUTPUTS) as stage:
        write_files(outcome, stage)


def _write_transforms(found: PhysicalResult, folder: Path) -> None:
    """One field at a time, and not those that the result keeps: each takes 24 bytes a voxel."""
    displacement = found.displacement
    write_field(displacement, folder / "displacement.nii.gz")
    write_transform(sitk.DisplacementFieldTransform(displacement), folder / "transform.h5")
    inverse = sitk.DisplacementFieldTransform(found.inverse_displacement)
    write_transform(inverse, folder / "inverse_transform.h5")


def write_files(
    outcome: Outcome, folder: Path, *, frames: int = FILM_FRAMES, tiff: bool = False
) -> None:
    # Imported here, so that a refusal of bad input does not wait for what draws.
    from napari_stmorph.report.film import export_film
    from napari_stmorph.report.pair import write_report

    found, grid = outcome.found, outcome.found.fixed_geometry
    for name in ("warped", "change", "jacobian"):
        write_image(getattr(found, name), folder / f"{name}.nii.gz")
    _write_transforms(found, folder)
    found.save(folder / RESULT_NAME)

    findings = found.findings()
    write_table(findings.table, folder / "findings.csv")
    write_image(findings.labels, folder / "findings.nii.gz")
    if outcome.growth is not None:
        write_table(outcome.growth, folder / "growth.csv")

    centres = np.column_stack([findings.table[f"{axis}_mm"] for axis in "xyz"[: grid.dimension]])
    through = grid.to_index(centres[0]) if len(centres) else None
    for name in ("film.gif", "film.tif") if tiff else ("film.gif",):
        export_film(found.arrays.frames, np.linspace(0, 1, frames), grid, folder / name, through)
    write_report(found, folder / REPORT_NAME, names=outcome.names, growth=outcome.growth)
