"""Open scans with their spacing and position, and saved results."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from napari.utils.notifications import show_warning

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import notes
from napari_stmorph.io.reader import Scan, list_series
from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.layers.geometry import geometry_of, place_of
from napari_stmorph.plugin.layers.lookup import LayerData
from napari_stmorph.plugin.layers.place import METADATA_KEY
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
    return read_layers


def read_layers(path: PathLike) -> list[LayerData]:
    """One layer for each series, with time first in a cine; or a result's scans and film."""
    path = Path(path)
    if path.suffix.lower() == RESULT_SUFFIX:
        return _result_layers(path)
    count = len(list_series(path))
    layers = []
    for series in range(count):
        try:
            layers.append(_scan_layer(Scan(path, series=series, every_phase=True), count == 1))
        except ValueError as error:  # one odd series must not hide the others of a study
            if count == 1:
                raise
            show_warning(f"Series {series} of {path} was left out. {error}")
    return layers


def _scan_layer(scan: Scan, alone: bool) -> LayerData:
    phases = list(scan.read())
    place = place_of(Geometry.of(phases[0]), flatten=True)
    data = np.stack([sitk.GetArrayViewFromImage(phase).reshape(place.shape) for phase in phases])
    name = scan.path.name.removesuffix(".gz").removesuffix(".GZ")
    name = name if scan.path.is_dir() else Path(name).stem
    noted: dict[str, Any] = {"notes": notes(phases[0]), "path": str(scan.path.resolve())}
    if len(phases) > 1:
        place = place.prepend(len(phases))
    elif alone:
        noted["whole_file"] = geometry_of(place)
    keywords = place.layer_geometry()
    keywords["metadata"][METADATA_KEY] |= noted
    in_space = ("slice", "row", "column")[-place.spatial :]
    keywords["axis_labels"] = ("time", *in_space)[-place.ndim :]
    keywords["name"] = name if alone else f"{name}: {scan.source.description}"
    for note in noted["notes"]:
        show_warning(f"{keywords['name']}: {note}")
    return data.reshape(place.shape), {**keywords, "rgb": False}, "image"


def _result_layers(path: Path) -> list[LayerData]:
    found = load(path)
    fixed, moving = place_of(found.fixed_geometry), place_of(found.moving_geometry)
    script = f"import napari_stmorph\n\nfound = napari_stmorph.sitk.load({str(path.resolve())!r})\n"
    scans = [("earlier", found.arrays.moving, moving), ("later", found.arrays.fixed, fixed)]
    layers: list[LayerData] = [
        (scan.reshape(place.shape), {"name": name, "rgb": False, **place.layer_geometry()}, "image")
        for name, scan, place in scans
    ]
    comparison = PairOutcome(fixed, {}, script, ("earlier", "later"), found, moving)
    return [*layers, overlays.film(comparison, overlays.Look())]
