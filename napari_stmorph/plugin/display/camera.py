"""Point the camera at a layer. napari's `fit_to_view` fails on one that lacks the film's axis."""

import numpy as np
from napari.components import Dims, ViewerModel

from napari_stmorph.plugin.layers.place import Place, viewer_factors

_FILLED = 0.98  # of a pane


def lengths_on_screen(dims: Dims, place: Place, counts: np.ndarray | None = None) -> np.ndarray:
    """How far so many pixels, or all of them, reach down and across the viewer's world."""
    counts = np.array(place.shape) if counts is None else counts
    lengths = np.abs(place.to_world[:-1, :-1]) @ counts * viewer_factors(dims, place)
    return lengths[_displayed(dims, place)][-2:]


def look_at(viewer: ViewerModel, place: Place, index: np.ndarray, lengths: np.ndarray) -> None:
    """Put an index in the middle of each pane, with `lengths` of the world around it."""
    dims, camera = viewer.dims, viewer.scene.camera
    camera.center = (place.world(index) * viewer_factors(dims, place))[_displayed(dims, place)]
    camera.zoom = _FILLED * np.divide(viewer.canvas.viewbox_size(viewer.layers), lengths).min()


def fit(viewer: ViewerModel, place: Place) -> None:
    look_at(viewer, place, np.subtract(place.shape, 1) / 2, lengths_on_screen(viewer.dims, place))


def _displayed(dims: Dims, place: Place) -> list[int]:
    return [max(axis - dims.ndim, -place.ndim) for axis in dims.displayed]
