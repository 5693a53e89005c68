"""Save an Image or a Labels layer with its place in the patient."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
import numpy as np
import SimpleITK as sitk
from napari.layers import Image, Labels, Layer

from napari_stmorph.io.writer import check_writable, write_image
from napari_stmorph.plugin.layers.geometry import geometry_of
from napari_stmorph.plugin.layers.lookup import noted
from napari_stmorph.plugin.layers.place import Place, agree, space_axes


def write_image_layer(path: str | os.PathLike[str], data: Any, meta: dict[str, Any]) -> list[str]:
    return _write(Path(path), Layer.create(data, meta, "image"))


def write_labels_layer(path: str | os.PathLike[str], data: Any, meta: dict[str, Any]) -> list[str]:
    return _write(Path(path), Layer.create(data, meta, "labels"))


def _write(path: Path, layer: Image | Labels) -> list[str]:
    viewer = napari.current_viewer()
    others = [other for other in viewer.layers if isinstance(other, Image)] if viewer else []
    sources = [noted(each)["path"] for each in (layer, *others) if "path" in noted(each)]
    try:
        check_writable(path.parent, [path.name], overwrite=True, inputs=sources)
    except ValueError as error:  # napari would take that for "no writer", and hide the reason
        raise FileExistsError(error) from None

    layer = _with_space_last(layer)
    place, rgb = _drawn_over(Place.of(layer), others), isinstance(layer, Image) and layer.rgb
    if "role" in noted(layer):  # a film's first axis is time, even where it is one of only three
        place = replace(place, spatial=min(place.spatial, noted(layer)["space"]))
    leading = place.ndim - place.spatial
    volume = place.part([slice(0, 1 if at < leading else n) for at, n in enumerate(place.shape)])
    values = np.asarray(layer.data[0] if layer.multiscale else layer.data)
    geometry = geometry_of(volume)
    if np.prod(place.shape[:leading]) == 1:
        image = geometry.image(values, vector=rgb)
    else:  # time is the fourth axis, so that no reader takes it for depth
        phases = values.reshape(-1, *values.shape[leading:])
        image = sitk.JoinSeries([geometry.lifted(3).image(each, vector=rgb) for each in phases])
        if leading == 1 and (unit := place.units[0]).is_compatible_with("s"):
            seconds = (abs(place.scale[0]) * unit).m_as("s")
            image.SetSpacing((*image.GetSpacing()[:3], seconds))
    write_image(image, path)
    return [str(path)]


def _with_space_last(layer: Image | Labels) -> Image | Labels:
    """An axis in seconds, or in any other unit that is no length, goes before those of space."""
    is_space = space_axes(layer.units)
    if not any(is_space):
        raise OSError(f'"{layer.name}" has no axis of length, so it has no place to be saved at.')
    if is_space == sorted(is_space):
        return layer
    order, place = np.argsort(is_space, kind="stable").tolist(), Place.of(layer)
    moved = replace(
        place,
        to_world=place.to_world[np.ix_([*order, -1], [*order, -1])],
        scale=place.scale[order],
        units=tuple(place.units[axis] for axis in order),
    )
    values = np.asarray(layer.data[0] if layer.multiscale else layer.data)
    values = values.transpose(*order, *range(layer.ndim, values.ndim))
    if isinstance(layer, Labels):
        return Labels(values, **moved.layer_geometry())
    return Image(values, rgb=layer.rgb, **moved.layer_geometry())


def _drawn_over(place: Place, scans: list[Image]) -> Place:
    """napari gives new labels the grid of a scan, but not its direction in the patient."""
    if place.patient is None:
        for scan in reversed([Place.of(scan) for scan in scans]):
            if scan.shape == place.shape and np.allclose(scan.to_world, place.to_world):
                return agree([place, scan])[0]
    return place
