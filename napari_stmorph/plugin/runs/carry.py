"""Carry an Image, Labels or Points layer from one scan of a pair to the other."""

from collections.abc import Callable

import numpy as np
from napari.components import Dims
from napari.layers import Image, Labels, Points

from napari_stmorph.plugin.layers.crops import crop_onto
from napari_stmorph.plugin.layers.lookup import LayerData, grey_style
from napari_stmorph.plugin.layers.place import METADATA_KEY, Place, apply, between
from napari_stmorph.plugin.runs.outcomes import Outcome


def carrier(
    layer: Image | Labels | Points, comparison: Outcome, to: str, dims: Dims
) -> Callable[[], LayerData]:
    """Read what is needed from the layer and the viewer now. Return the slow rest of the work.

    `to` is "fixed" or "moving". The new layer lies on that scan's grid.
    """
    source, target = comparison.places[0], comparison.place
    if to == "moving":
        source, target = target, source
    name = f"{layer.name} on {'later' if to == 'fixed' else 'earlier'}"
    keywords = {"name": name, **target.layer_geometry()}
    keywords["metadata"][METADATA_KEY]["carried"] = True
    result = comparison.pairs[0]

    if isinstance(layer, Points):
        indices, chosen = _points_in(layer, source)
        keywords |= {
            style: getattr(layer, style)[chosen]
            for style in ("size", "symbol", "face_color", "border_color")
        }
        keywords["features"] = layer.features[chosen].reset_index(drop=True)
        return lambda: (target.full_index(result.warp_points(indices, to=to)), keywords, "points")

    crop = crop_onto(layer, source, dims)
    if isinstance(layer, Image):
        keywords |= {"rgb": layer.rgb, **grey_style(layer)}

    def carry_pixels() -> LayerData:
        pixels = crop.pixels().reshape(*source.wide_shape, -1)
        channels = [
            result.warp(channel, labels=crop.labels, inverse=to == "moving")
            for channel in np.moveaxis(pixels, -1, 0)
        ]
        carried = np.stack(channels, axis=-1).reshape(*target.shape, -1)
        if crop.rgb:
            return carried.astype(pixels.dtype), keywords, "image"
        return carried[..., 0], keywords, "labels" if crop.labels else "image"

    return carry_pixels


def _points_in(layer: Points, source: Place) -> tuple[np.ndarray, np.ndarray]:
    """Indices on the wide axes of `source`, and which points they are: those in its slice."""
    matrix = between(Place.of(layer), source, source.world(np.zeros(source.ndim)))
    indices = apply(matrix, layer.data)
    off_plane = np.delete(indices, source.wide_axes, axis=1)
    chosen = (np.abs(off_plane) <= 0.5).all(axis=1)
    if not chosen.any():
        raise ValueError(
            f'"{layer.name}" has no point in the slice that was compared. Add one there, or '
            "compare the whole volume."
        )
    return indices[chosen][:, source.wide_axes], chosen
