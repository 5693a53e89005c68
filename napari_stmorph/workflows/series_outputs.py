"""From the files of a series to its folder of results, for `stmorph series`."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import with_spacing
from napari_stmorph.io.reader import Scan
from napari_stmorph.io.writer import write_image
from napari_stmorph.physical.resample import measure_layers
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.workflows.names import REPORT_NAME, SERIES_KINDS
from napari_stmorph.workflows.progress import Progress, divided, unwatched
from napari_stmorph.workflows.tables import write_table

if TYPE_CHECKING:
    from napari_stmorph.series.chain import Series

_NAMED = (
    REPORT_NAME,
    "film.gif",
    "film.tif",
    "findings.csv",
    "lesions.csv",
    "growth.csv",
    "growth.png",
)
_NUMBERED = ("pair-[0-9][0-9][0-9].stmorph", "labels-[0-9][0-9][0-9].nii.gz")
_SHARES = {"findings": 4, "result": 1, "labels": 2, "film": 2, "report": 3}  # of the time


def output_names(folder: Path) -> list[str]:
    """What a series writes, with the numbered files that an earlier one left in `folder`."""
    return [*_NAMED, *(path.name for pattern in _NUMBERED for path in folder.glob(pattern))]


def read_series(
    scans: Sequence[Scan], spacing: Sequence[float] | None, *, stack: bool
) -> dict[str, sitk.Image]:
    """Each image by a name of its own, in order. With `stack`, each slice is a scan."""
    images: dict[str, sitk.Image] = {}
    for scan in scans:
        for phase, image in zip(scan.phases, scan.read(), strict=True):
            name = scan.path.name + (f", phase {phase}" if len(scan.phases) > 1 else "")
            parts = {name: image}
            if stack and image.GetDimension() == 3:
                parts = {f"{name}, slice {k}": image[:, :, k] for k in range(image.GetDepth())}
            for name, part in parts.items():
                distinct = f"{name} ({len(images)})" if name in images else name
                images[distinct] = with_spacing(part, spacing)
    if len(images) < 2:
        raise ValueError(
            f"{scans[0].path} holds one scan, and a series needs at least two. Give more, or add "
            "--stack if its slices are times."
        )
    return images


def choose_findings(series: "Series", sensitivity: float | None, within: np.ndarray | None) -> None:
    """Set every pair's settings. `within` lies on the last scan, and is carried back from there."""
    for pair in reversed(series.pairs):
        pair.review(sensitivity=sensitivity, within=within)
        if within is not None:
            within = pair.warp(within, labels=True, inverse=True)


def write_series(
    series: "Series",
    folder: Path,
    names: Sequence[str],
    labels: np.ndarray | None,
    *,
    frames: int,
    tiff: bool,
    layers: Sequence[np.ndarray] = (),
    kinds: Collection[str] = SERIES_KINDS,
    progress: Progress = unwatched,
) -> dict[str, np.ndarray] | None:
    """Write the files of the `kinds` named, and return the growth of any `labels`.

    Where structures overlap, `layers` hold each of them whole, and are what is measured.
    """
    # Imported here, so that a refusal of bad input does not wait for Numba.
    from napari_stmorph.report.film import export_film
    from napari_stmorph.report.series import focus_of, plot_sizes, write_series_report
    from napari_stmorph.series.lesions import lesion_table

    parts, pairs = divided(progress, _SHARES), [PhysicalResult(pair) for pair in series.pairs]
    grids = [pairs[0].moving_geometry, *(pair.fixed_geometry for pair in pairs)]
    for number, found in enumerate(pairs):
        found.findings()
        parts["findings"]((number + 1) / len(pairs))
        if "result" in kinds:
            found.save(folder / f"pair-{number:03}.stmorph")
        parts["result"]((number + 1) / len(pairs))
    if "findings" in kinds:
        write_table(findings_of(series), folder / "findings.csv")
        if len(pairs) > 1:  # of one interval, the findings say it all
            write_table(_with_unit(lesion_table(series), grids[-1]), folder / "lesions.csv")

    plot = growth = None
    if labels is not None:
        growth = measure_layers(series.growth, [*layers] or [labels])
        write_table(_with_unit(growth, grids[-1]), folder / "growth.csv")
        plot = plot_sizes(growth, grids[-1], pairs[-1].warnings)
        plot.save(folder / "growth.png")
        for number, grid in enumerate(grids):
            carried = grid.image(series.warp(labels, labels=True, scan=number))
            write_image(carried, folder / f"labels-{number:03}.nii.gz")
    parts["labels"](1)

    # Frames are evenly spaced, so that a longer interval plays for longer.
    times, focus = np.linspace(series.times[0], series.times[-1], frames), focus_of(series, labels)
    for name, is_wanted in (("film.gif", "film" in kinds), ("film.tif", tiff)):
        if is_wanted:
            export_film(series.frames, times, grids[-1], folder / name, focus)
    parts["film"](1)
    if "report" in kinds:
        write_series_report(series, folder / REPORT_NAME, names, labels, plot, growth=growth)
    parts["report"](1)
    return growth


def _with_unit(table: Mapping[str, np.ndarray], grid: Geometry) -> dict[str, np.ndarray]:
    unit = f"_mm{len(grid.shape)}"
    return {name + unit * name.startswith("size"): column for name, column in table.items()}


def findings_of(series: "Series") -> Mapping[str, Any]:
    """The findings of every interval, in one table."""
    pairs, times = [PhysicalResult(pair) for pair in series.pairs], series.times
    rows = [
        {"from_time": start, "to_time": end, **dict(zip(table, cells, strict=True))}
        for start, end, found in zip(times, times[1:], pairs, strict=False)
        for table in [found.findings().table]
        for cells in zip(*table.values(), strict=True)
    ]
    header = ["from_time", "to_time", *pairs[-1].findings().table]
    return {name: [row.get(name) for row in rows] for name in header}
