"""The folded controls: one for each field of `Options`, the masks, and the number of frames."""

from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any

from magicgui.widgets import CheckBox, Container, FloatSpinBox, SpinBox
from napari.components import ViewerModel
from napari.layers import Image, Labels

from napari_stmorph.inputs.options import MOST_TIME_STEPS, Options
from napari_stmorph.plugin.display.overlays import Look
from napari_stmorph.plugin.runs.wording import option_label
from napari_stmorph.plugin.widgets.parts import LabelsChooser, choice_box, fill_form

_MASKS = {
    "mask": ("Mask", "Labels on the later scan: the pixels that count"),
    "change_mask": ("Change mask", "Labels on the later scan: where change is expected"),
}


class OptionsForm(Container):
    def __init__(self, viewer: ViewerModel, later_scan: Callable[[], Image | None]) -> None:
        self._fields = [field for field in fields(Options) if field.name != "spacing"]
        self.controls = {field.name: _control(field) for field in self._fields}
        self.masks = {
            name: LabelsChooser(viewer, later_scan, label, tooltip)
            for name, (label, tooltip) in _MASKS.items()
        }
        self.frames = SpinBox(value=Look.frames, min=2, max=500, label="Frames")
        self.frames.tooltip = "How many frames the film has"
        self.frames.native.setKeyboardTracking(False)
        super().__init__()
        fill_form(self, [*self.controls.values(), *self.masks.values(), self.frames])

    def keywords(self) -> dict[str, Any]:
        """The keywords of `register` that are not at their defaults."""
        chosen = {}
        for field in self._fields:
            value = self.controls[field.name].value
            if _is_auto_at_zero(field):
                value = field.metadata["kind"](value) or None
            if value != field.default:
                chosen[field.name] = value
        return chosen

    def restore(self, options: Options) -> None:
        for field in self._fields:
            value = getattr(options, field.name)
            self.controls[field.name].value = (value or 0) if _is_auto_at_zero(field) else value

    def mask_layers(self) -> dict[str, Labels]:
        layers = {name: chooser.box.value for name, chooser in self.masks.items()}
        return {name: layer for name, layer in layers.items() if layer is not None}

    def show_length_unit(self, unit: str) -> None:
        self.controls["length_scale"].native.setSuffix(f" {unit}")


def _is_auto_at_zero(field: Field[Any]) -> bool:
    return field.default is None and not field.metadata["choices"]


def _control(field: Field[Any]) -> Any:
    label = option_label(field.name)
    meaning, kind = field.metadata["help"], field.metadata["kind"]
    described = {"name": field.name, "tooltip": meaning[0].upper() + meaning[1:]}
    if choices := field.metadata["choices"]:
        named = [(choice or "none", choice) for choice in choices]
        return choice_box(value=field.default, choices=named, label=label, **described)
    if kind is bool:
        return CheckBox(value=bool(field.default), text=label, **described)
    most, decimals = (MOST_TIME_STEPS, 0) if kind is int else (1e6, 3)
    box = FloatSpinBox(value=0, min=0, max=most, step=1, label=label, **described)
    box.native.setDecimals(decimals)
    box.native.setSpecialValueText("auto")
    box.native.setKeyboardTracking(False)
    return box
