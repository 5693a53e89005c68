"""The layers that show a result: one for each role, replaced in place by the next run."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Points
from psygnal import Signal

from napari_stmorph.plugin.display.pane_data import PaneData
from napari_stmorph.plugin.display.sight import PANE_ROLES
from napari_stmorph.plugin.layers.lookup import LayerData, noted
from napari_stmorph.plugin.layers.place import METADATA_KEY

_GEOMETRY = ("scale", "translate", "affine", "units")
_UPDATED = (*_GEOMETRY, "name", "colormap", "contrast_limits", "edge_width")


class ResultLayers:
    added = Signal(object)

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.by_role: dict[str, Layer] = {}
        self._keywords: dict[str, dict[str, Any]] = {}

    def get(self, role: str) -> Any:
        """The layer, or None."""
        return self.by_role.get(role)

    def adopt(self, layer: Layer) -> None:
        self.by_role[noted(layer)["role"]] = layer
        self.added.emit(layer)

    def show(self, layer_data: LayerData) -> Layer:
        """A new layer starts hidden: `Panes` decides what is on show."""
        data, keywords, kind = layer_data
        role = role_of(layer_data)
        layer, before = self.get(role), self._keywords.get(role, {})
        self._keywords[role] = keywords
        if layer is not None and _fits(layer, keywords):
            _update(layer, data, keywords, before)
            return layer
        self.remove(role)
        layer = Layer.create(data, {**keywords, "visible": False}, kind)
        _widen_slider(layer)
        layers = self._viewer.layers
        in_hand = layers.selection.active
        layers.append(layer)
        if isinstance(in_hand, Labels | Points):
            layers.selection.active = in_hand  # the user may be painting
        if kind == "labels":
            layer.contour, layer.editable = 1, False  # an outline leaves the inside visible
        elif role in ("change", "growth"):
            layer.colorbar.visible = True
        self.adopt(layer)
        return layer

    def remove(self, role: str) -> None:
        if (layer := self.by_role.pop(role, None)) is not None:
            self._viewer.layers.remove(layer)

    def release(self, layer: Layer) -> str | None:
        """Forget a layer that the user removed. Return its role, if it had one here."""
        role = noted(layer).get("role", "")
        if self.get(role) is not layer:
            return None
        del self.by_role[role]
        return role

    def keep(self) -> None:
        """Leave the layers to the user, hidden, and start afresh."""
        for role in PANE_ROLES:
            self.remove(role)
        for layer in self.by_role.values():
            layer.name, layer.visible = f"kept {layer.name}", False
            del noted(layer)["outcome"]
        self.by_role.clear()


def role_of(layer_data: LayerData) -> str:
    return str(layer_data[1]["metadata"][METADATA_KEY]["role"])


def _fits(layer: Layer, keywords: dict[str, Any]) -> bool:
    same_kind = getattr(layer, "rgb", False) == keywords.get("rgb", False)
    return same_kind and layer.ndim == len(keywords["scale"])


def _widen_slider(layer: Layer) -> None:
    """napari would end the slider at the window given, so that it could only be narrowed."""
    if span := noted(layer).get("range"):
        low, high = layer.contrast_limits
        layer.contrast_limits_range = min(low, span[0]), max(high, span[1])


def _update(layer: Layer, data: Any, keywords: dict[str, Any], before: dict[str, Any]) -> None:
    """This costs far less than a new layer, and keeps the user's own settings where it can."""
    changed = {
        name: keywords[name]
        for name in _UPDATED
        if name in keywords and not np.array_equal(keywords[name], before.get(name, ()))
    }
    if noted(layer).get("window") != keywords["metadata"][METADATA_KEY].get("window"):
        changed["contrast_limits"] = keywords["contrast_limits"]
    layer.metadata = keywords["metadata"]
    if isinstance(data, PaneData) and data.shape == layer.data.shape:
        if layer.data.become(data):
            layer.refresh(extent=False)
    else:
        changed = {"data": data, **changed}
    if pauses := layer.visible and len(changed.keys() & {"data", *_GEOMETRY}) > 1:
        layer.visible = False  # so that it is sliced once, at the end
    if limits := changed.get("contrast_limits"):
        with layer.events.contrast_limits.blocker():
            layer.contrast_limits_range = limits
    for name, value in changed.items():
        setattr(layer, name, value)
    _widen_slider(layer)
    if pauses:
        layer.visible = True
