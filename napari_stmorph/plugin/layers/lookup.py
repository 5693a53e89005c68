"""Find layers in the viewer, and read what this plugin noted on them."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_stmorph.plugin.layers.place import METADATA_KEY, PIXEL, Place, viewer_factors

LayerData = tuple[Any, dict[str, Any], str]


def noted(layer: Layer) -> dict[str, Any]:
    """What this plugin wrote in a layer's metadata. Only the layers of a result have a role."""
    return layer.metadata.get(METADATA_KEY, {})


def own_layers(viewer: ViewerModel, kind: Any) -> list[Any]:
    """The user's layers of a kind, as opposed to those that show a result."""
    return [each for each in viewer.layers if isinstance(each, kind) and "role" not in noted(each)]


def grey_style(scan: Image) -> dict[str, Any]:
    """The window and the colours that the user gave a scan, for layers that stand in for it."""
    if scan.rgb:
        return {}
    return {"contrast_limits": tuple(scan.contrast_limits), "colormap": scan.colormap}


def chosen_style(scan: Image) -> dict[str, Any]:
    """Likewise, but without a window that the user has left at napari's full range."""
    style = grey_style(scan)
    if style and list(scan.contrast_limits) == list(scan.contrast_limits_range):
        del style["contrast_limits"]
    return style


def with_sliders(viewer: ViewerModel, place: Place) -> Place:
    """`place` with every axis that the scans use, so that a film's time gets its own slider."""
    ndim = max([place.ndim, *(scan.ndim for scan in own_layers(viewer, Image))])
    units = viewer.dims.units or (PIXEL,) * ndim
    return place.padded(np.array(viewer.dims.point[-ndim:]), units[-ndim:])


def go_to(viewer: ViewerModel, place: Place, index: np.ndarray, axes: list[int]) -> np.ndarray:
    """Move the sliders of `axes` to an index of `place`. Return that spot in the viewer's world."""
    spot = place.world(index) * viewer_factors(viewer.dims, place)
    viewer.dims.set_point([axis + viewer.dims.ndim - place.ndim for axis in axes], spot[axes])
    return spot
