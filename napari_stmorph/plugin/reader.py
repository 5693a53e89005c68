"""Open scans with their spacing and position, and saved results."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
import numpy as np
import SimpleITK as sitk
from napari.utils.notifications import show_warning

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import notes
from napari_stmorph.io.patients import patient_mark
from napari_stmorph.io.reader import Scan, is_dicom, list_series
from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.display.orientation import orientation_of
from napari_stmorph.plugin.layers.geometry import geometry_of, place_of
from napari_stmorph.plugin.layers.lookup import LayerData
from napari_stmorph.plugin.layers.place import METADATA_KEY, PIXEL, Place
from napari_stmorph.plugin.runs.outcomes import PairOutcome
from napari_stmorph.sitk import load

RESULT_SUFFIX = ".stmorph"
PathLike = str | os.PathLike[str]


def get_reader(path: PathLike | list[PathLike]) -> Callable[..., list[LayerData]] | None:
    """napari's hook. It declines a stack of files, and a folder that holds no DICOM image."""
    if isinstance(path, list):
        return None
    if Path(path).is_dir():
        try:
            list_series(path)
        except ValueError:
            return None
    elif not Path(path).suffix and Path(path).name.upper() != "DICOMDIR":
        return read_layers if Path(path).is_file() and is_dicom(Path(path)) else None
    return read_layers


def read_layers(path: PathLike) -> list[LayerData]:
    """One layer for each series, with time first in a cine; or a result's scans and film."""
    path = Path(path)
    stand_upright()
    if path.suffix.lower() == RESULT_SUFFIX:
        return _result_layers(path)
    count = len(sources := list_series(path))
    layers = []
    for series in range(count):
        try:
            scan = Scan(path, series=series, every_phase=True, among=sources)
            layers.append(_scan_layer(scan, count == 1))
        except ValueError as error:  # one odd series must not hide the others of a study
            if count == 1:
                raise
            show_warning(f"Series {series} of {path} was left out. {error}")
    return layers


def stand_upright() -> None:
    """A scan must not be mirrored on screen just because the panel is not open yet."""
    if (viewer := napari.current_viewer()) is not None:
        orientation_of(viewer)


def placed(place: Place) -> dict[str, Any]:
    """The keywords of a scan's layer: its place, and the names of its sliders."""
    names = ("time", *("slice", "row", "column")[-place.spatial :])[-place.ndim :]
    return {**place.layer_geometry(), "axis_labels": names}


def _scan_layer(scan: Scan, alone: bool) -> LayerData:
    is_outline = scan.is_outline
    phases = list(scan.read(labels=is_outline))
    place = place_of(Geometry.of(phases[0]), flatten=True)
    data = np.stack([sitk.GetArrayViewFromImage(phase).reshape(place.shape) for phase in phases])
    name = scan.path.name.removesuffix(".gz").removesuffix(".GZ")
    name = name if scan.path.is_dir() else Path(name).stem
    noted: dict[str, Any] = {"notes": notes(phases[0]), "path": str(scan.path.resolve())}
    noted["patient"] = patient_mark(phases[0])
    if scan.path.is_dir() or is_dicom(scan.path):
        noted["dicom"] = noted["path"]
    if len(phases) > 1:
        place = place.prepend(len(phases))
    elif alone:
        noted["whole_file"] = geometry_of(place)
    keywords = placed(place)
    keywords["metadata"][METADATA_KEY] |= noted
    keywords["name"] = name if alone else f"{name}: {scan.source.description}"
    for note in noted["notes"]:
        show_warning(f"{keywords['name']}: {note}")
    if is_outline:
        return data.reshape(place.shape), keywords, "labels"
    return data.reshape(place.shape), {**keywords, "rgb": False}, "image"


def _result_layers(path: Path) -> list[LayerData]:
    found = load(path)
    display = found.arrays.display
    fixed, moving = (
        _as_shown(grid, display) for grid in (found.fixed_geometry, found.moving_geometry)
    )
    script = f"import napari_stmorph\n\nfound = napari_stmorph.sitk.load({str(path.resolve())!r})\n"
    scans = [("earlier", found.arrays.moving, moving), ("later", found.arrays.fixed, fixed)]
    layers: list[LayerData] = [
        (scan.reshape(place.shape), {"name": name, "rgb": False, **placed(place)}, "image")
        for name, scan, place in scans
    ]
    outcome = PairOutcome(
        fixed, _saved_window(display), script, ("earlier", "later"), found, moving
    )
    if found.arrays.findings().edited:
        outcome.note_saved()
    return [*layers, overlays.film(outcome, overlays.Look())]


def _as_shown(grid: Geometry, display: dict[str, Any]) -> Place:
    """A result has a geometry in millimetres even if its layers had no direction and no unit."""
    place = place_of(grid)
    if display.get("knows_anatomy") is False and place.patient:
        place = replace(place, patient=replace(place.patient, knows_anatomy=False))
    return (
        replace(place, units=(PIXEL,) * place.ndim) if display.get("in_pixels") is True else place
    )


def _saved_window(display: dict[str, Any]) -> dict[str, Any]:
    match display.get("window"):
        case [float(low), float(high)] if -np.inf < low < high < np.inf:
            return {"contrast_limits": (low, high)}
    return {}
