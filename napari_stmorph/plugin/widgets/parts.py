"""Small pieces of layout that the other widgets share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, PushButton, RadioButtons, Select, Widget
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from psygnal import Signal
from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtWidgets import QComboBox, QHeaderView, QLabel, QTableWidget, QVBoxLayout, QWidget

from napari_stmorph.plugin.layers.lookup import own_layers
from napari_stmorph.plugin.layers.place import Place

SPACING = 4


def row(*widgets: Widget, label: str = "", stretch: Sequence[int] = (1,)) -> Container:
    """Widgets side by side. `stretch` gives the first ones' shares of the spare width."""
    line = tight(Container(widgets=widgets, labels=False, layout="horizontal", label=label))
    for at, share in enumerate(stretch):
        line.native.layout().setStretch(at, share)
    return line


def column(owner: QWidget, *widgets: QWidget) -> QVBoxLayout:
    layout = QVBoxLayout(owner)
    layout.setSpacing(SPACING)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def tight(container: Container) -> Container:
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(SPACING)
    return container


def fill_form(form: Container, widgets: Sequence[Widget]) -> None:
    tight(form).extend(widgets)
    for label in form.native.findChildren(QLabel):  # magicgui measured them in a smaller font
        label.setMinimumWidth(round(1.15 * label.minimumWidth()))


def button(text: str, tooltip: str, action: Callable[[], Any]) -> PushButton:
    pressed = PushButton(text=text, tooltip=tooltip)
    pressed.clicked.connect(lambda: action())
    return pressed


def latch(text: str, tooltip: str, action: Callable[[], Any]) -> PushButton:
    """A button that stays down while its owner says so."""
    pressed = button(text, tooltip, action)
    pressed.native.setCheckable(True)
    pressed.native.setStyleSheet("QPushButton:checked { background: #3f6fc4; color: white; }")
    return pressed


class Table(QTableWidget):
    """Rows to read and select, as wide as the panel."""

    def __init__(self, columns: int) -> None:
        super().__init__(0, columns)
        self.setMinimumHeight(80)
        self.setSizeAdjustPolicy(QTableWidget.SizeAdjustPolicy.AdjustIgnored)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 2 * SPACING)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)

    def sizeHint(self) -> QSize:
        """It takes what room is left, and never makes the panel scroll."""
        return self.minimumSize()

    def set_headings(self, tooltips: Mapping[str, str]) -> None:
        self.setHorizontalHeaderLabels(list(tooltips))
        for at, tooltip in enumerate(tooltips.values()):
            if heading := self.horizontalHeaderItem(at):
                heading.setToolTip(tooltip)


class _Box(ComboBox):
    def reset_choices(self, *_: Any) -> None:
        """magicgui knows a choice by its name, and so would drop a layer that is renamed."""
        chosen = self.value
        with self.changed.blocked():
            super().reset_choices()
            if chosen in self.choices:
                self.value = chosen
        if self.value != chosen:
            self.changed.emit(self.value)


class FixedChoice(RadioButtons):
    def reset_choices(self, *_: Any) -> None:
        """magicgui would announce a change whenever the list of layers changes."""
        if not self.choices:
            super().reset_choices()


class LayerList(Select):
    """Several layers, which stay chosen when they are renamed."""

    def reset_choices(self, *_: Any) -> None:
        chosen = self.value
        with self.changed.blocked():
            super().reset_choices()
            self.value = [layer for layer in chosen if layer in self.choices]


def choice_box(**keywords: Any) -> ComboBox:
    """A ComboBox that a long choice does not widen."""
    box = _Box(**keywords)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(3)
    return box


def layer_box(layers: Callable[[], Sequence[Layer]], tooltip: str = "") -> ComboBox:
    """A choice of layers, which `reset_choices` brings up to date."""
    return choice_box(choices=lambda _: [(each.name, each) for each in layers()], tooltip=tooltip)


class LabelsChooser(Container):
    """An optional Labels layer, and a button that starts a blank one over `scan()`."""

    painted = Signal()  # a stroke on the chosen layer has ended

    def __init__(
        self, viewer: ViewerModel, scan: Callable[[], Image | None], label: str, tooltip: str
    ) -> None:
        self._viewer, self._scan = viewer, scan
        self.box = choice_box(choices=self._choices, tooltip=tooltip)
        self.new_button = button("New", "Start a layer to paint this on", self._start_painting)
        widgets = [self.box, self.new_button]
        super().__init__(widgets=widgets, labels=False, layout="horizontal", label=label)
        tight(self).native.layout().setStretch(0, 1)
        self._watched: Labels | None = None
        self.box.changed.connect(self._watch)

    def _watch(self, layer: Labels | None) -> None:
        if self._watched is not None:
            self._watched.events.paint.disconnect(self._on_paint)
        if layer is not None:
            layer.events.paint.connect(self._on_paint)
        self._watched = layer

    def _on_paint(self) -> None:
        """napari announces a stroke before it writes the pixels."""
        QTimer.singleShot(0, self.native, self.painted.emit)

    def _choices(self, box: ComboBox) -> list[tuple[str, Labels | None]]:
        return [("none", None), *((each.name, each) for each in own_layers(self._viewer, Labels))]

    def _start_painting(self) -> None:
        """napari's own button would follow the selected layer, and so gain the film's axis."""
        if (scan := self._scan()) is not None:
            place = Place.of(scan)
            blank = np.zeros(place.shape, np.uint8)
            layer = self._viewer.add_labels(
                blank, name=self.label.lower(), **place.layer_geometry()
            )
            layer.mode = "paint"
            self.box.reset_choices()
            self.box.value = layer


def paragraph(text: str = "") -> QLabel:
    """Wrapped text that stays text, whatever a layer or a file is called."""
    label = QLabel(text, wordWrap=True, textFormat=Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(1)  # or a long path would widen the panel
    return label
