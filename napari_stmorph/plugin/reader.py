"""Open scans with their spacing and position, patients' folders, and saved results."""

import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import napari
import numpy as np
import SimpleITK as sitk
from napari.utils.notifications import show_warning

from napari_stmorph.inputs.visit import Visit
from napari_stmorph.io.dates import DATE_KEY, with_scan_date
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import has_orientation, notes
from napari_stmorph.io.patients import PATIENT_KEY
from napari_stmorph.io.reader import Scan, is_dicom, list_series
from napari_stmorph.patient.plan import OneVisitError, Plan, plan_visits
from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.display.orientation import orientation_of
from napari_stmorph.plugin.layers.crops import marks_of
from napari_stmorph.plugin.layers.geometry import geometry_of, place_of
from napari_stmorph.plugin.layers.lookup import LayerData
from napari_stmorph.plugin.layers.place import METADATA_KEY, PIXEL, Place
from napari_stmorph.plugin.runs.outcomes import Outcome, visits_in
from napari_stmorph.report.case import Case
from napari_stmorph.sitk import load
from napari_stmorph.workflows.outcome import grids_of, remembered_case

RESULT_SUFFIX = ".stmorph"
PathLike = str | os.PathLike[str]


def get_reader(path: PathLike | list[PathLike]) -> Callable[..., list[LayerData]] | None:
    """napari's hook. It declines a stack of files, and a folder with neither visits nor DICOM."""
    if isinstance(path, list):
        return None
    if Path(path).is_dir():
        return _folder_reader(Path(path))
    if not Path(path).suffix and Path(path).name.upper() != "DICOMDIR":
        return read_layers if Path(path).is_file() and is_dicom(Path(path)) else None
    return read_layers


def read_layers(path: PathLike) -> list[LayerData]:
    """A layer for each scan, with time first in a cine; or a result's scans and film."""
    path = Path(path)
    stand_upright()
    if path.suffix.lower() == RESULT_SUFFIX:
        return _result_layers(path)
    if path.is_dir() and (reader := _folder_reader(path)):
        return reader(path)
    return _series_layers(path)


def plan_layers(plan: Plan) -> list[LayerData]:
    """Named by visit and sequence. The last visit's leading scan is on top, and alone on show."""
    stand_upright()
    # A run warns of the wrong order itself, and the user may yet swap the visits.
    warnings = [each for each in plan.warnings if getattr(each, "code", "") != "wrong_order"]
    of_case = {**_new_case(Case(plan.case, warnings=warnings)), "plan": str(plan)}
    layers = []
    for order, visit in enumerate(plan.visits):
        time = plan.times[order] if plan.times else None
        for sequence, noted in _of_sequences(of_case, order, time, list(visit.scans)):
            scan = visit.scans[sequence]
            image = with_scan_date(next(scan.read()), visit.date)
            is_whole = scan.path.is_file() and not is_dicom(scan.path) and scan.source.phases == 1
            layers.append(_scan_layer(scan, [image], f"{visit.label} {sequence}", noted, is_whole))
    return _with_last_on_show(layers)


def stand_upright() -> None:
    """A scan must not be mirrored on screen just because the panel is not open yet."""
    if (viewer := napari.current_viewer()) is not None:
        orientation_of(viewer)


def placed(place: Place) -> dict[str, Any]:
    """The keywords of a scan's layer: its place, and the names of its sliders."""
    names = ("time", *("slice", "row", "column")[-place.spatial :])[-place.ndim :]
    return {**place.layer_geometry(), "axis_labels": names}


def _new_case(case: Case) -> dict[str, Any]:
    """What each layer of one patient notes. The same folder, opened twice, makes two cases."""
    return {"case": secrets.token_hex(8), "of_case": case}


def _of_sequences(
    of_case: dict[str, Any], order: int, time: timedelta | float | None, names: list[str]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each sequence of a visit with what its layer notes, the leading one last, to lie on top."""
    of_visit = {**of_case, "visit": (of_case["case"], order), "order": order, "time": time}
    for rank, name in reversed(list(enumerate(names))):
        yield name, {**of_visit, "sequence": name, "rank": rank}


def _with_last_on_show(layers: list[LayerData]) -> list[LayerData]:
    """napari slices every visible layer at each step, even under another."""
    for _, keywords, _ in layers[:-1]:
        keywords["visible"] = False
    return layers


def _folder_reader(folder: Path) -> Callable[..., list[LayerData]] | None:
    """Where the visits would be a guess, any DICOM series open as they are, with the reason."""
    try:
        plan = plan_visits([folder])
    except OneVisitError:
        doubt = ""
    except ValueError as error:
        doubt = str(error)
    else:
        return lambda path: plan_layers(plan)

    def read_as_they_are(path: PathLike) -> list[LayerData]:
        stand_upright()
        if doubt:
            show_warning(f"The visits were not sorted. {doubt}")
        return _series_layers(folder)

    def refuse(path: PathLike) -> list[LayerData]:
        raise ValueError(f"{doubt}\nThese flags are those of: stmorph view {folder}")

    try:
        list_series(folder)
    except ValueError:
        return refuse if doubt else None
    return read_as_they_are


def _series_layers(path: Path) -> list[LayerData]:
    name = path.name.removesuffix(".gz").removesuffix(".GZ")
    name = name if path.is_dir() else Path(name).stem
    count = len(sources := list_series(path))
    layers = []
    for series in range(count):
        try:
            scan = Scan(path, series=series, every_phase=True, among=sources)
            images = list(scan.read(labels=scan.is_outline))
        except ValueError as error:  # one odd series must not hide the others of a study
            if count == 1:
                raise
            show_warning(f"Series {series} of {path} was left out. {error}")
            continue
        noted: dict[str, Any] = {"sequence": scan.sequence}
        marks = marks_of(images[0])
        if DATE_KEY in marks or count > 1:
            noted["visit"] = marks.get(PATIENT_KEY), marks.get(DATE_KEY, path.resolve())
        if count > 1 and not scan.sequence:
            noted["header_text"] = f": {scan.source.description}"
        title = name + noted.get("header_text", f": {scan.sequence}" * (count > 1))
        if len({image.GetSize() for image in images}) == 1:
            layers.append(_scan_layer(scan, images, title, noted, count == 1))
        else:  # the phases of a CT, which cover different lengths
            noted = {"visit": path.resolve(), **noted}
            for phase, image in enumerate(images):
                noted["sequence"] = f"{scan.sequence} phase {phase}"
                layers.append(_scan_layer(scan, [image], f"{title}, phase {phase}", noted, False))
    return layers


def _scan_layer(
    scan: Scan, phases: Sequence[sitk.Image], name: str, noted: dict[str, Any], is_whole_file: bool
) -> LayerData:
    """A copied script can name the path of a layer that `is_whole_file`, and needs no viewer."""
    first, path = phases[0], str(scan.path.resolve())
    place = place_of(Geometry.of(first), flatten=True, oriented=has_orientation(first))
    data = np.stack([sitk.GetArrayViewFromImage(phase).reshape(place.shape) for phase in phases])
    noted = {**noted, "notes": notes(first), "marks": marks_of(first), "path": path}
    if scan.path.is_dir() or is_dicom(scan.path):
        noted["dicom"] = path
    if len(phases) > 1:
        place = place.prepend(len(phases))
    elif is_whole_file:
        noted["whole_file"] = geometry_of(place)
    keywords = {**placed(place), "name": name}
    keywords["metadata"][METADATA_KEY] |= noted
    for note in noted["notes"]:
        show_warning(f"{name}: {note}")
    if scan.is_outline:
        return data.reshape(place.shape), keywords, "labels"
    return data.reshape(place.shape), {**keywords, "rgb": False}, "image"


def _result_layers(path: Path) -> list[LayerData]:
    found = load(path)
    visits, case = visits_in(found), remembered_case(found)
    numbered = [f"Visit {number}" for number in range(1, len(visits) + 1)]
    names = numbered if len(visits) > 2 else ["earlier", "later"]
    script = f"import napari_stmorph\n\nfound = napari_stmorph.sitk.load({str(path.resolve())!r})\n"
    outcome = Outcome(found, (), replace(case, scans=case.scans or names), {}, script)
    display = outcome.film.display
    places = tuple(_as_shown(*each, display) for each in zip(grids_of(found), visits, strict=True))
    outcome = replace(outcome, places=places, style=_saved_window(display))
    outcome.note_saved(path)
    layers: list[LayerData] = []
    of_case = _new_case(case)
    for order, (visit, place, name) in enumerate(zip(visits, places, names, strict=True)):
        time = timedelta(days=visit.time) if visit.in_days else visit.time
        for sequence, noted in _of_sequences(of_case, order, time, list(visit.sequences)):
            title = f"{name} {sequence}" if len(outcome.sequences) > 1 else name
            keywords = {"name": title, "rgb": False, **placed(place)}
            keywords["metadata"][METADATA_KEY] |= noted
            layers.append(
                (visit.sequences[sequence].values.reshape(place.shape), keywords, "image")
            )
    return [*_with_last_on_show(layers), overlays.film(outcome, overlays.Look())]


def _as_shown(grid: Geometry, visit: Visit, display: dict[str, Any]) -> Place:
    """A result has a geometry in millimetres even if its layers had no direction and no unit."""
    place = place_of(grid, oriented=visit.oriented and display.get("knows_anatomy") is not False)
    return (
        replace(place, units=(PIXEL,) * place.ndim) if display.get("in_pixels") is True else place
    )


def _saved_window(display: dict[str, Any]) -> dict[str, Any]:
    match display.get("window"):
        case [float(low), float(high)] if -np.inf < low < high < np.inf:
            return {"contrast_limits": (low, high)}
    return {}
