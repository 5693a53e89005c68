"""From the files of a series to its folder of results, for `stmorph series`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs.checks import label_map
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import with_spacing
from napari_stmorph.io.reader import Scan
from napari_stmorph.io.writer import write_image
from napari_stmorph.physical.resample import on_grid
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.workflows.outputs import REPORT_NAME
from napari_stmorph.workflows.tables import write_table

if TYPE_CHECKING:
    from napari_stmorph.series.chain import Series

_NAMED = (REPORT_NAME, "film.gif", "film.tif", "findings.csv", "growth.csv", "growth.png")
_NUMBERED = ("pair-[0-9][0-9][0-9].stmorph", "labels-[0-9][0-9][0-9].nii.gz")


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


def read_map(
    name: str, path: Path, scan: Scan, image: sitk.Image, spacing: Sequence[float] | None
) -> np.ndarray:
    """A mask or label map as an array on the grid of `image`, which came from `scan`."""
    read = next(Scan.like(path, scan).read(labels=True))
    values = on_grid(name, with_spacing(read, spacing), Geometry.of(image), scan.path.name)
    if name == "labels" and not label_map(name, values).any():
        raise ValueError(f"{path} holds no label. Mark the structures on the first scan.")
    return values


def write_series(
    series: "Series",
    folder: Path,
    names: Sequence[str],
    labels: np.ndarray | None,
    *,
    frames: int,
    tiff: bool,
) -> None:
    # Imported here, so that a refusal of bad input does not wait for Numba.
    from napari_stmorph.report.film import export_film
    from napari_stmorph.report.series import focus_of, plot_sizes, write_series_report

    pairs = [PhysicalResult(pair) for pair in series.pairs]
    grids = [pairs[0].moving_geometry, *(pair.fixed_geometry for pair in pairs)]
    for number, found in enumerate(pairs):
        found.save(folder / f"pair-{number:03}.stmorph")
    write_table(_findings(pairs, series.times), folder / "findings.csv")

    plot = None
    if labels is not None:
        growth = series.growth(labels)
        unit = f"size_mm{labels.ndim}"
        columns = {unit if name == "size" else name: column for name, column in growth.items()}
        write_table(columns, folder / "growth.csv")
        plot = plot_sizes(growth, grids[-1])
        plot.save(folder / "growth.png")
        for number, grid in enumerate(grids):
            carried = grid.image(series.warp(labels, labels=True, scan=number))
            write_image(carried, folder / f"labels-{number:03}.nii.gz")

    # Frames are evenly spaced, so that a longer interval plays for longer.
    times, focus = np.linspace(series.times[0], series.times[-1], frames), focus_of(series, labels)
    for name in ("film.gif", "film.tif") if tiff else ("film.gif",):
        export_film(series.frames, times, grids[-1], folder / name, focus)
    write_series_report(series, folder / REPORT_NAME, names, labels, plot)


def _findings(pairs: Sequence[PhysicalResult], times: np.ndarray) -> Mapping[str, Any]:
    rows = [
        {"from_time": start, "to_time": end, **dict(zip(table, cells, strict=True))}
        for start, end, found in zip(times, times[1:], pairs, strict=False)
        for table in [found.findings().table]
        for cells in zip(*table.values(), strict=True)
    ]
    header = ["from_time", "to_time", *pairs[-1].findings().table]
    return {name: [row.get(name) for row in rows] for name in header}
