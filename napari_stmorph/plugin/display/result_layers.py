"""The layers that show a result: one for each role, replaced in place by the next run."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points

from napari_stmorph.plugin.layers.lookup import LayerData, noted
from napari_stmorph.plugin.layers.place import METADATA_KEY

_GEOMETRY = ("scale", "translate", "affine", "units")
_UPDATED = (*_GEOMETRY, "name", "colormap", "contrast_limits", "edge_width")


class ResultLayers:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._layers: dict[str, Layer] = {}
        self._keywords: dict[str, dict[str, Any]] = {}

    def get(self, role: str) -> Layer | None:
        return self._layers.get(role)

    def adopt(self, layer: Layer) -> None:
        self._layers[noted(layer)["role"]] = layer

    def show(self, layer_data: LayerData) -> Layer:
        data, keywords, kind = layer_data
        role = keywords["metadata"][METADATA_KEY]["role"]
        layer, before = self.get(role), self._keywords.get(role, {})
        self._keywords[role] = keywords
        if layer is not None and _fits(layer, keywords):
            _update(layer, data, keywords, before)
            return layer
        self.remove(role)
        layer = Layer.create(data, keywords, kind)
        layers = self._viewer.layers
        in_hand = layers.selection.active
        images = [at + 1 for at, other in enumerate(layers) if isinstance(other, Image)]
        # Images go under the labels and points, which would otherwise vanish.
        layers.insert(max(images, default=0) if kind == "image" else len(layers), layer)
        if isinstance(in_hand, Labels | Points) and "role" not in noted(in_hand):
            layers.selection.active = in_hand  # the user may be painting
        if kind == "labels":
            layer.contour, layer.editable = 1, False  # an outline leaves the inside visible
        elif role in ("change", "growth"):
            layer.colorbar.visible = True
        self.adopt(layer)
        return layer

    def remove(self, role: str) -> None:
        if (layer := self._layers.pop(role, None)) is not None:
            self._viewer.layers.remove(layer)

    def release(self, layer: Layer) -> str | None:
        """Forget a layer that the user removed. Return its role, if it had one here."""
        role = noted(layer).get("role", "")
        if self.get(role) is not layer:
            return None
        del self._layers[role]
        return role

    def keep(self) -> None:
        """Leave the layers to the user, hidden, and start afresh."""
        for layer in self._layers.values():
            layer.name, layer.visible = f"kept {layer.name}", False
            del noted(layer)["outcome"]
        self._layers.clear()


def _fits(layer: Layer, keywords: dict[str, Any]) -> bool:
    same_kind = getattr(layer, "rgb", False) == keywords.get("rgb", False)
    return same_kind and layer.ndim == len(keywords["scale"])


def _update(layer: Layer, data: Any, keywords: dict[str, Any], before: dict[str, Any]) -> None:
    """This costs far less than a new layer, and keeps the user's own settings where it can."""
    changed = {
        name: keywords[name]
        for name in _UPDATED
        if name in keywords and not np.array_equal(keywords[name], before.get(name, ()))
    }
    layer.visible = False  # so that it is sliced once, at the end
    layer.data, layer.metadata = data, keywords["metadata"]
    if limits := changed.get("contrast_limits"):
        layer.contrast_limits_range = limits
    for name, value in changed.items():
        setattr(layer, name, value)
    layer.visible = True
