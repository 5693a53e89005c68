"""Carry a layer across, either way."""

from magicgui.widgets import Container, Label
from napari.layers import Image, Labels, Layer, Points

from napari_stmorph.plugin.layers.lookup import LayerData, own_layers
from napari_stmorph.plugin.runs.carry import carrier
from napari_stmorph.plugin.runs.outcomes import PairOutcome
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.parts import button, layer_box, tight


class CarryPage(Container):
    def __init__(self, session: Session) -> None:
        self._session = session
        self.layer = layer_box(lambda: own_layers(session.viewer, Image | Labels | Points)[::-1])
        self.forward_button = button(
            "From earlier to later",
            "The layer lies on the earlier scan",
            lambda: self.carry("fixed"),
        )
        self.back_button = button(
            "From later to earlier",
            "The layer lies on the later scan",
            lambda: self.carry("moving"),
        )
        hint = Label(value="Move an image, labels or points with the tissue.")
        hint.native.setWordWrap(True)
        widgets = [hint, self.layer, self.forward_button, self.back_button]
        super().__init__(widgets=widgets, labels=False)
        tight(self)

    def carry(self, to: str) -> None:
        session = self._session
        assert isinstance(session.outcome, PairOutcome)
        with session.explaining():
            if self.layer.value is None:
                raise ValueError("Open the layer to carry first.")
            session.later(
                carrier(self.layer.value, session.outcome, to, session.viewer.dims), self._add
            )

    def _add(self, carried: LayerData) -> None:
        layer = self._session.viewer.add_layer(Layer.create(*carried))
        self._session.said.emit(f'Added "{layer.name}".', "note")
