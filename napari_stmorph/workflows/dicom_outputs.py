"""From a pair or a series to DICOM files in its scans' own studies. It needs the dicom extra."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.io.meaning import Meaning
from napari_stmorph.io.patients import DIFFERENT_PATIENTS
from napari_stmorph.io.reader import PathLike, Scan, list_series
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.workflows import names
from napari_stmorph.workflows.progress import Progress, divided, unwatched

if TYPE_CHECKING:
    from napari_stmorph.inputs.visit import Visit
    from napari_stmorph.io.dicom.export.source import Source
    from napari_stmorph.io.dicom.export.sources import Sources
    from napari_stmorph.io.dicom.headers import Frame
    from napari_stmorph.lesions.lesion import Lesion
    from napari_stmorph.series.chain import Series

    Found = PhysicalResult | Series

_SAME_SCAN = 0.999  # the share of voxels with data that agree; any other scan differs in its noise


def write_dicom(
    found: "Found", scans: PathLike | Scan | Sequence[PathLike | Scan], folder: PathLike
) -> list[str]:
    """Write the DICOM results into `folder`/dicom, and return any warnings.

    `scans` are the DICOM files or folders that the visits came from, the last visit among them.
    The results carry their patient's identifiers.
    """
    sources = matching_sources(found, scans)
    write_from(found, sources, Path(folder))
    return sources.warnings


def sources_of(scans: Sequence[Scan]) -> "Sources":
    """Read the headers of each visit's leading scan, the earliest first, or refuse."""
    _check_dicom(scans[-1])
    from napari_stmorph.io.dicom.export.sources import Sources

    return Sources([_source(scan) if _frames(scan) else None for scan in scans])


def matching_sources(
    found: "Found", scans: PathLike | Scan | Sequence[PathLike | Scan]
) -> "Sources":
    """For each visit the series and phase that has its voxels, lest it go to another patient."""
    is_one = isinstance(scans, str | os.PathLike | Scan)
    given: list[PathLike | Scan] = [scans] if is_one else list(scans)  # type: ignore[list-item, arg-type]
    candidates = [scan for each in given for scan in _candidates(each)]
    dicom = [scan for scan in candidates if _frames(scan)]
    _check_dicom((dicom or candidates)[-1])
    from napari_stmorph.io.dicom.export.sources import Sources, two_patients, visit_name

    visits = _visits(found)
    matches = _matches(visits, dicom)
    if matches[-1] is None:
        where = ", ".join(str(each.path if isinstance(each, Scan) else each) for each in given)
        raise ValueError(
            f"{where} does not hold the {'later' if len(visits) == 2 else 'last'} scan of this "
            "result: its voxels, or their places, differ. Give the files that were registered."
        )
    # With the files of every visit at hand, their headers decide: they may have been corrected.
    if not all(matches) and any(DIFFERENT_PATIENTS in warning for warning in found.warnings):
        raise two_patients("patient IDs")
    notes = [
        f"{visit_name(scan, len(visits))} is not among the DICOM files given, so its lesions were "
        "not written as DICOM. Give its files too."
        for scan, (visit, match) in enumerate(zip(visits, matches, strict=True))
        if visit.meaning and not match and not (is_one and len(visits) == 2)
    ]
    return Sources([_source(match) if match else None for match in matches], notes)


def check_apart(folder: Path, inputs: Iterable[Path]) -> None:
    """A scan's own folder is often called dicom, and must not gain our series."""
    ours = [folder / name for name in (names.DICOM_FOLDER, Path(names.PLANE_NAME).parent)]
    for path in inputs:
        if any(each.exists() and path.exists() and each.samefile(path) for each in ours):
            raise ValueError(f"{path} is an input, so takes no DICOM results. Write elsewhere.")


def write_from(
    found: "Found", sources: "Sources", folder: Path, progress: Progress = unwatched
) -> None:
    """The lesions at each visit, and of a pair also the findings and the aligned earlier scan."""
    from napari_stmorph.io.dicom.export.lesions import lesion_objects
    from napari_stmorph.result.lesion_methods import lesions_of

    visits, is_pair = _visits(found), isinstance(found, PhysicalResult)
    meanings = [
        source.meaning if source else visit.meaning
        for source, visit in zip(sources.visits, visits, strict=True)
    ]
    lesions = lesions_of(found).lesions()
    kept = [lesion for lesion in lesions if lesion.verdict != "rejected"]
    parts = divided(progress, {"lesions": 1} | ({"pair": 2} if is_pair else {}))
    (folder / names.DICOM_FOLDER).mkdir(parents=True, exist_ok=True)
    # pydicom would warn, quoting it, at each use of a value that the scanner got wrong.
    with warnings.catch_warnings(action="ignore"):
        if isinstance(found, PhysicalResult) and (later := sources.visits[-1]):
            _write_aligned(found, later, sources.visits[0], meanings, folder, parts["pair"])
            _write_findings(found, later, lesions, meanings, folder)
        for scan, source in enumerate(sources.visits):
            if source:
                made = lesion_objects(source, visits, scan, kept, meanings, found.warnings)
                source.save(made[0], folder / names.LESION_OUTLINES_NAME.format(scan))
                source.save(made[1], folder / names.LESION_REPORT_NAME.format(scan))
            parts["lesions"]((scan + 1) / len(visits))


def _write_aligned(
    found: PhysicalResult,
    later: "Source",
    earlier: "Source | None",
    meanings: Sequence[Meaning],
    folder: Path,
    progress: Progress,
) -> None:
    from napari_stmorph.aligned.body import is_hounsfield
    from napari_stmorph.io.dicom.export import derived
    from napari_stmorph.io.dicom.export.planes import Planes

    arrays, planes = found.arrays, Planes.of(found.fixed_geometry)
    # Beyond the earlier scan it is black: a reader would take its smeared edge for anatomy.
    warped = arrays.warp(arrays.moving, fill=float(arrays.moving.min())).reshape(planes.shape)
    coding = derived.Coding.of(arrays.moving)
    is_alike = found.chosen.get("appearance") != "self-similarity"
    modality = meanings[0].get("Modality", meanings[1]["Modality"] if is_alike else "OT")
    seems_hounsfield = modality == "CT" and is_hounsfield(arrays.moving.squeeze())
    unit = meanings[0].get("RescaleType", "HU" if seems_hounsfield else "US")
    headers = derived.plane_headers(later, planes, modality)
    (folder / names.PLANE_NAME).parent.mkdir(exist_ok=True)
    for index, values in enumerate(warped):
        header = headers.pop(0)
        derived.add_pixels(header, values, coding, unit)
        derived.add_acquisition(header, meanings[0], earlier)
        derived.add_compression(header, meanings)
        later.save(header, folder / names.PLANE_NAME.format(index + 1))
        progress((index + 1) / len(warped))


def _write_findings(
    found: PhysicalResult,
    later: "Source",
    lesions: "Sequence[Lesion]",
    meanings: Sequence[Meaning],
    folder: Path,
) -> None:
    from napari_stmorph.io.dicom.export.findings import finding_objects, finding_segments
    from napari_stmorph.io.dicom.export.planes import Planes

    planes, findings = Planes.of(found.fixed_geometry), found.findings()
    table = findings.table
    rows = [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)]
    kept = [row for row in rows if row["verdict"] != "rejected"]
    segments = finding_segments(kept, found.arrays.findings().labels, lesions, findings.edited)
    outlines, report = finding_objects(later, planes, kept, segments, meanings, found.warnings)
    later.save(outlines, folder / names.SEGMENTATION_NAME)
    later.save(report, folder / names.MEASUREMENTS_NAME)


def _visits(found: "Found") -> "Sequence[Visit]":
    from napari_stmorph.result.result import visits_of

    return visits_of(found.arrays) if isinstance(found, PhysicalResult) else found.visits


def _check_dicom(last: Scan) -> None:
    if not _frames(last):
        raise ValueError(
            f"DICOM results need the later scan as DICOM, to name its patient and study, and "
            f"{last.path} is not. Give its DICOM folder, or write no DICOM."
        )
    if find_spec("highdicom") is None:
        raise OSError("DICOM results need highdicom. Install this package's extra, as .[dicom].")


def _source(scan: Scan) -> "Source":
    from napari_stmorph.io.dicom.export.source import Source

    with warnings.catch_warnings(action="ignore"):  # scanners break many harmless rules
        return Source.of(_frames(scan))


def _frames(scan: Scan) -> "list[Frame]":
    frames = getattr(scan.source, "frames", None)
    return frames(scan.phases[0], scan.slice_index) if frames else []


def _candidates(given: PathLike | Scan) -> Iterator[Scan]:
    if isinstance(given, Scan):
        yield given
        return
    sources = list_series(given)
    for series, source in enumerate(sources):
        for phase in range(source.phases):
            try:
                scan = Scan(given, series=series, phase=phase, among=sources)
                _frames(scan)
            except ValueError:  # a patient's folder also holds series that nobody could register
                if len(sources) == 1:
                    raise
            else:
                yield scan


def _matches(visits: "Sequence[Visit]", candidates: Sequence[Scan]) -> list[Scan | None]:
    """Scans of a visit's own size are read first, so that most of a folder need not be."""
    from napari_stmorph.io.dicom.export.planes import grid_of

    sizes = {tuple(grid_of(visit).lifted(3).size) for visit in visits}
    matches: list[Scan | None] = [None] * len(visits)
    for scan in sorted(candidates, key=lambda scan: tuple(scan.source.size) not in sizes):
        if all(matches):
            break
        try:
            image = next(scan.read())
        except ValueError:
            if len(candidates) == 1:
                raise
            continue
        frames = _frames(scan)
        is_placed = frames[0].position is not None or len(frames) > 1
        for number, visit in enumerate(visits):
            if not matches[number] and _shows(image, visit, grid_of(visit), is_placed):
                matches[number] = scan
    return matches


def _shows(image: sitk.Image, visit: "Visit", grid: Geometry, is_placed: bool) -> bool:
    """Whether the visit's leading scan is `image`, or a slice or a crop of it."""
    grid, own = grid.lifted(3), Geometry.of(image)
    if own.matches(grid) or (not is_placed and own.shape == grid.shape):
        values = pixels(image)
    else:
        reference = grid.image(np.zeros(grid.shape, np.uint8))
        nearest, single = sitk.sitkNearestNeighbor, sitk.sitkFloat32
        values = pixels(sitk.Resample(image, reference, sitk.Transform(), nearest, np.nan, single))
    agree = np.isclose(values.astype(np.float32, copy=False), visit.leading.values, atol=0)
    return bool(
        agree.mean(where=True if visit.leading.valid is None else visit.leading.valid) >= _SAME_SCAN
    )
