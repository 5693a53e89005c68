"""From the result of a pair to DICOM files in the later scan's study. It needs the dicom extra."""

import os
import warnings
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.io.reader import PathLike, Scan, list_series
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.workflows import names
from napari_stmorph.workflows.progress import Progress, unwatched

if TYPE_CHECKING:
    from napari_stmorph.io.dicom.export.source import Source
    from napari_stmorph.io.dicom.headers import Frame

output_names = names.dicom_names
_SAME_SCAN = 0.999  # the share of covered voxels that agree; any other scan differs in its noise


def write_dicom(found: PhysicalResult, later: PathLike | Scan, folder: PathLike) -> list[str]:
    """Write the findings, their measurements and the aligned earlier scan into `folder`/dicom.

    `later` is the DICOM file or folder that the result's fixed scan came from. The files carry
    its patient's identifiers. Returns any warnings.
    """
    source = matching_source(found, later)
    write_from(found, source, Path(folder))
    return source.warnings


def source_of(later: Scan, earlier: Scan | None = None) -> "Source":
    """Read the headers that the outputs need, or refuse."""
    frames = _frames(later)
    if not frames:
        raise ValueError(
            f"DICOM results need the later scan as DICOM, to name its patient and study, and "
            f"{later.path} is not. Give its DICOM folder, or write no DICOM."
        )
    if find_spec("highdicom") is None:
        raise OSError("DICOM results need highdicom. Install this package's extra, as .[dicom].")
    from napari_stmorph.io.dicom.export.source import Source

    with warnings.catch_warnings(action="ignore"):  # scanners break many harmless rules
        return Source.of(frames, _frames(earlier) if earlier else ())


def matching_source(found: PhysicalResult, later: PathLike | Scan) -> "Source":
    """The series and phase that has the result's voxels, lest it go to another patient."""
    for scan in _candidates(later):
        source = source_of(scan)
        if _shows(next(scan.read()), found, is_placed=bool(source.frame_of_reference)):
            return source
    raise ValueError(
        f"{later.path if isinstance(later, Scan) else later} does not hold the later scan of this "
        "result: its voxels, or their places, differ. Give the DICOM files that were registered."
    )


def check_apart(folder: Path, inputs: Iterable[Path]) -> None:
    """A scan's own folder is often called dicom, and must not gain our series."""
    ours = [folder / name for name in (names.DICOM_FOLDER, Path(names.PLANE_NAME).parent)]
    for path in inputs:
        if any(each.exists() and path.exists() and each.samefile(path) for each in ours):
            raise ValueError(f"{path} is an input, so takes no DICOM results. Write elsewhere.")


def write_from(
    found: PhysicalResult, source: "Source", folder: Path, progress: Progress = unwatched
) -> None:
    (folder / names.PLANE_NAME).parent.mkdir(parents=True, exist_ok=True)
    # pydicom would warn, quoting it, at each use of a value that the scanner got wrong.
    with warnings.catch_warnings(action="ignore"):
        aligned = _write_aligned(found, source, folder, progress)
        _write_findings(found, source, aligned, folder)


def _write_aligned(
    found: PhysicalResult, source: "Source", folder: Path, progress: Progress
) -> str:
    """Returns the UID of the series."""
    from napari_stmorph.io.dicom.export.derived import Coding, add_pixels, plane_headers
    from napari_stmorph.io.dicom.export.planes import Planes

    arrays, planes = found.arrays, Planes.of(found.fixed_geometry)
    # Beyond the earlier scan it is black: a reader would take its smeared edge for anatomy.
    warped = arrays.warp(arrays.moving, fill=float(arrays.moving.min())).reshape(planes.shape)
    coding = Coding.of(arrays.moving)
    is_alike = found.chosen.get("appearance") != "self-similarity"
    modality = source.earlier_modality or (source.header.get("Modality") if is_alike else "OT")
    headers = plane_headers(source, planes, modality)
    for index, values in enumerate(warped):
        header = headers.pop(0)
        add_pixels(header, values, coding, "HU" if source.earlier_modality == "CT" else "US")
        source.save(header, folder / names.PLANE_NAME.format(index + 1))
        progress((index + 1) / len(warped))
    return header.SeriesInstanceUID


def _write_findings(found: PhysicalResult, source: "Source", aligned: str, folder: Path) -> None:
    from napari_stmorph.io.dicom.export.measurements import measurement_report
    from napari_stmorph.io.dicom.export.planes import Planes
    from napari_stmorph.io.dicom.export.segmentation import segmentation

    planes, findings = Planes.of(found.fixed_geometry), found.findings()
    table = findings.table
    rows = [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)]
    kept = [row for row in rows if row["verdict"] != "rejected"]
    outlines = segmentation(source, planes, found.arrays.findings().labels, kept, findings.edited)
    report = measurement_report(
        source, outlines, kept, found.warnings, aligned, in_pixels=source.is_in_pixels(planes)
    )
    source.save(outlines, folder / names.SEGMENTATION_NAME)
    source.save(report, folder / names.MEASUREMENTS_NAME)


def _frames(scan: Scan) -> "list[Frame]":
    frames = getattr(scan.source, "frames", None)
    return frames(scan.phases[0], scan.slice_index) if frames else []


def _candidates(later: PathLike | Scan) -> Iterator[Scan]:
    if not isinstance(later, str | os.PathLike):
        yield later
        return
    sources = list_series(later)
    for series, source in enumerate(sources):
        for phase in range(source.phases):
            yield Scan(later, series=series, phase=phase, among=sources)


def _shows(image: sitk.Image, found: PhysicalResult, *, is_placed: bool) -> bool:
    """Whether the result's fixed scan is `image`, or a slice or a crop of it."""
    grid, own = found.fixed_geometry.lifted(3), Geometry.of(image)
    if own.matches(grid) or (not is_placed and own.shape == grid.shape):
        values = pixels(image)
    else:
        reference = grid.image(np.zeros(grid.shape, np.uint8))
        nearest, single = sitk.sitkNearestNeighbor, sitk.sitkFloat32
        values = pixels(sitk.Resample(image, reference, sitk.Transform(), nearest, np.nan, single))
    fixed, covered = (a.reshape(grid.shape) for a in (found.arrays.fixed, found.arrays.covered))
    agree = np.isclose(values[covered].astype(np.float32), fixed[covered], atol=0)
    return agree.size > 0 and agree.mean() >= _SAME_SCAN
