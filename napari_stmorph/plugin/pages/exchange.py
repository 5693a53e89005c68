"""The user's Labels as lesions and back, and layers carried from one scan to the other."""

from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, Label
from napari.layers import Image, Labels, Layer, Points
from psygnal import Signal
from qtpy.QtWidgets import QFrame, QScrollArea

from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.display.sight import title_of
from napari_stmorph.plugin.layers.crops import crop_onto
from napari_stmorph.plugin.layers.lookup import LayerData, own_layers
from napari_stmorph.plugin.reviewing.lesions import LesionReader
from napari_stmorph.plugin.runs.carry import carrier
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.parts import button, choice_box, layer_box, row, tight


class ExchangePage(Container):
    labels_taken = Signal()

    def __init__(self, session: Session, reader: LesionReader) -> None:
        self._session, self._reader = session, reader
        self.visit_boxes: list[ComboBox] = []  # one for each visit
        self._visit_rows = tight(Container(labels=False))
        self.take_button = button(
            "Use as lesions",
            "One visit's labels are followed to the others. Those of several are matched",
            self.take_labels,
        )
        self.give_button = button(
            "Lesions as Labels", "A new layer for each visit in the panes", self.give_labels
        )
        self.layer = layer_box(lambda: own_layers(session.viewer, Image | Labels | Points)[::-1])
        self.forward_button = button(
            "Earlier to later", "The layer lies on the earlier scan", lambda: self.carry("fixed")
        )
        self.back_button = button(
            "Later to earlier", "The layer lies on the later scan", lambda: self.carry("moving")
        )
        carrying = [
            _hint("Carry an image, labels or points with the tissue."),
            self.layer,
            row(self.forward_button, self.back_button, stretch=()),
        ]
        self._carrying = tight(Container(widgets=carrying, labels=False))
        widgets = [
            _hint("Outlines from another tool, at one visit or at each."),
            row(self.take_button, self.give_button, stretch=()),
            self._carrying,
        ]
        super().__init__(widgets=widgets, labels=False)
        scroller = QScrollArea(widgetResizable=True)  # a cine has dozens of visits
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        scroller.setWidget(self._visit_rows.native)
        tight(self).native.layout().insertWidget(1, scroller)
        session.presented.connect(self._start)

    def reset_choices(self, *_: Any) -> None:
        super().reset_choices()
        self._visit_rows.reset_choices()

    def take_labels(self) -> None:
        session, layers = self._session, [box.value for box in self.visit_boxes]
        with session.explaining():
            if not any(layers):
                raise ValueError("Open a Labels layer, and choose it beside its visit.")
            maps = [layer and self._label_map(layer, visit) for visit, layer in enumerate(layers)]

            def show() -> None:
                for layer in filter(None, layers):
                    layer.visible = False  # it lies on one visit, so would mislead on the others
                session.show_layout(Layout.SIDE_BY_SIDE)
                self.labels_taken.emit()

            self._reader.take_labels(maps, then=show)

    def give_labels(self) -> None:
        sight = self._session.sight
        assert sight is not None
        for visit in sight.visits:
            place, name = sight.outcome.places[visit], f"lesions: {title_of(sight.outcome, visit)}"
            labels = self._reader.review.label_map(visit).reshape(place.shape)
            # napari compiles code for types wider than 16 bits.
            labels = labels.astype(np.promote_types(np.min_scalar_type(labels.max()), np.uint16))
            keywords = {"name": name, "visible": visit == sight.later, **place.layer_geometry()}
            self._add((labels, keywords, "labels"))

    def carry(self, to: str) -> None:
        session = self._session
        assert session.outcome is not None
        with session.explaining():
            if self.layer.value is None:
                raise ValueError("Open the layer to carry first.")
            session.later(
                carrier(self.layer.value, session.outcome, to, session.viewer.dims), self._add
            )

    def _start(self) -> None:
        outcome = self._session.outcome
        assert outcome is not None
        self._carrying.visible = outcome.last == 1
        while len(self.visit_boxes) != len(outcome.visits):
            if len(self.visit_boxes) > len(outcome.visits):
                self.visit_boxes.pop()
                self._visit_rows.pop()
            else:
                self.visit_boxes.append(choice_box(choices=self._label_choices))
                self._visit_rows.append(row(Label(), self.visit_boxes[-1], stretch=(0, 1)))
        for visit, line in enumerate(self._visit_rows):
            line[0].value = title_of(outcome, visit)

    def _label_choices(self, box: ComboBox) -> list[tuple[str, Labels | None]]:
        layers = own_layers(self._session.viewer, Labels)
        return [("none", None), *((layer.name, layer) for layer in layers)]

    def _label_map(self, layer: Labels, visit: int) -> np.ndarray:
        outcome = self._session.outcome
        assert outcome is not None
        crop = crop_onto(layer, outcome.places[visit], self._session.viewer.dims)
        return crop.pixels().reshape(outcome.visits[visit].shape)

    def _add(self, made: LayerData) -> None:
        layer = self._session.viewer.add_layer(Layer.create(*made))
        self._session.said.emit(f'Added "{layer.name}".', "note")


def _hint(text: str) -> Label:
    hint = Label(value=text)
    hint.native.setWordWrap(True)
    return hint
