"""Which scans to compare, and which part of them."""

import re
from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit
from napari.components import ViewerModel
from napari.layers import Image, Labels

from napari_stmorph.plugin.layers.crops import Crop, crop_facing, crop_on_screen, crop_onto
from napari_stmorph.plugin.layers.lookup import chosen_style, noted, own_layers, with_sliders
from napari_stmorph.plugin.layers.place import Place, agree
from napari_stmorph.plugin.layers.visits import (
    case_of,
    further_sequences,
    likeliest_visits,
    planned_times,
    sequence_of,
)
from napari_stmorph.plugin.runs.solve import Run
from napari_stmorph.plugin.widgets.parts import (
    FixedChoice,
    LabelsChooser,
    LayerList,
    button,
    choice_box,
    fill_form,
    layer_box,
    row,
)


class ScanChooser(Container):
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._known: list[Image] = []
        self._time_count = 0
        self.series = choice_box(choices=[("two scans", False), ("a series", True)])
        self.whole = FixedChoice(
            choices=[("whole volume", True), ("slice on screen", False)],
            orientation="horizontal",
            label="Solve",
            tooltip="A slice is quicker, but cannot follow motion out of its plane",
        )
        self.whole.value = False
        self.whole.native.layout().setContentsMargins(0, 0, 0, 0)
        self._are_volumes = False
        self.moving = layer_box(self._scans, tooltip="The moving image: the film starts here")
        self.fixed = layer_box(self._scans, tooltip="The fixed image: results lie on this one")
        self.moving_time, self.fixed_time = (
            ComboBox(choices=self._time_choices, tooltip="An index along the layer's first axis")
            for _ in range(2)
        )
        self.swap_button = button("Swap", "Exchange the earlier and the later scan", self._swap)
        self.visits = LayerList(
            choices=lambda _: [(scan.name, scan) for scan in self._scans()],
            label="Scans",
            tooltip="Earliest first, in the order of the layers from the bottom up. "
            "One layer alone is a cine along its first axis",
        )
        self.visits.max_height = 76
        self.times = LineEdit(
            label="Times", tooltip="When each scan was taken: numbers, or dates as 2024-03-31"
        )
        self.times.native.setPlaceholderText("as dated, or even; or 0, 3, 12")
        self.structures = LabelsChooser(
            viewer,
            lambda: next(iter(self.layers()), None),
            "Labels",
            "Structures painted on the first scan, to carry through the film and measure",
        )
        self.further = CheckBox(
            value=True, tooltip="One motion serves every sequence, and findings draw on them all"
        )
        self._pair_rows = [
            row(self.moving, self.moving_time, label="Earlier"),
            row(self.fixed, self.fixed_time, self.swap_button, label="Later"),
        ]
        self._series_rows = [self.visits, self.times, self.structures]
        self.series.label = "Compare"
        super().__init__()
        fill_form(
            self, [self.series, *self._pair_rows, *self._series_rows, self.further, self.whole]
        )
        for box in (self.series, self.moving, self.fixed, self.visits):
            box.changed.connect(self._show_what_applies)
        self.reset_choices()

    def reset_choices(self, *_: Any) -> None:
        """Follow the layer list. When scans are opened, the last two visits are the pair."""
        super().reset_choices()
        scans = self._scans()
        opened = [
            scan for scan in scans if scan not in self._known and "carried" not in noted(scan)
        ]
        lost_one = self.moving.value is self.fixed.value and len(scans) < len(self._known)
        self._known = scans
        if scans and (opened or lost_one):
            visits = likeliest_visits(scans)
            self.moving.value, self.fixed.value = visits[-2:][0], visits[-1]
            self.visits.value = visits
            if "case" in noted(visits[-1]):  # a patient is followed through all visits
                self.series.value = len(visits) > 2
        self._show_what_applies()

    def layers(self) -> list[Image]:
        """The scans chosen, earliest first."""
        if self.series.value:
            return [scan for scan in self._scans() if scan in self.visits.value]
        return [] if self.fixed.value is None else [self.moving.value, self.fixed.value]

    def layer_at(self, index: int) -> Image | None:
        return layers[index] if (layers := self.layers()) else None

    def in_use(self) -> list[Image]:
        """The scans chosen, and their further sequences."""
        return [*self.layers(), *(scan for visit in self._further() for scan in visit.values())]

    def crops(self) -> list[Crop]:
        """Of each scan, what is compared. The last one decides the slice."""
        layers, dims, whole = self.layers(), self._viewer.dims, self.whole.value
        if not layers:
            raise ValueError("Open two scans first. File > Open Sample has a pair to try.")
        if layers[0] is layers[-1]:
            return [crop_on_screen(layers[0], dims, whole, time) for time in self._time_points()]
        last = crop_on_screen(layers[-1], dims, whole)
        return [*(self._beside(layer, last) for layer in layers[:-1]), last]

    def run(self, options: dict[str, Any], masks: dict[str, Labels]) -> Run:
        crops, layers, dims = self.crops(), self.layers(), self._viewer.dims
        places = agree([crop.place for crop in crops])
        name = sequence_of(layers[-1])
        visits = [{name: replace(c, place=at)} for c, at in zip(crops, places, strict=True)]
        for visit, further in zip(visits, self._further(), strict=False):
            visit |= {name: self._beside(layer, crops[-1]) for name, layer in further.items()}
        is_series, structures = self.series.value, self.structures.box.value
        typed = re.findall(r"[^\s,;]+", self.times.value) if is_series else None
        return Run(
            with_sliders(self._viewer, places[-1]),
            case_of(layers),
            chosen_style(layers[-1]),
            visits,
            is_series,
            typed or (planned_times(layers) if layers[0] is not layers[-1] else None),
            crop_onto(structures, places[0], dims) if is_series and structures else None,
            {name: crop_onto(layer, places[-1], dims) for name, layer in masks.items()},
            options,
        )

    def _beside(self, layer: Image, last: Crop) -> Crop:
        dims = self._viewer.dims
        if self.whole.value or dims.ndisplay == 3:
            return crop_on_screen(layer, dims, self.whole.value)
        return crop_facing(layer, last.place, dims)

    def _further(self, *, if_wanted: bool = True) -> list[dict[str, Image]]:
        layers = self.layers()
        if not layers or None in layers or (if_wanted and not self.further.value):
            return []
        return further_sequences(layers, self._scans())

    def _scans(self) -> list[Image]:
        return own_layers(self._viewer, Image)

    def _time_points(self) -> list[int]:
        layer = self.layers()[0]
        if noted(layer).get("visit") and Place.of(layer).spatial == layer.ndim:
            raise ValueError(f'Only the visit of "{layer.name}" is chosen. Open or choose another.')
        if layer.ndim < 3:
            raise ValueError(
                f'"{layer.name}" is one picture. Choose two different layers, or one layer whose '
                "first axis is time."
            )
        if self.series.value:
            return list(range(layer.level_shapes[0][0]))
        return [self.moving_time.value, self.fixed_time.value]

    def _swap(self) -> None:
        times = self.fixed_time.value, self.moving_time.value
        self.moving.value, self.fixed.value = self.fixed.value, self.moving.value
        if None not in times:
            self.moving_time.value, self.fixed_time.value = times

    def _show_what_applies(self) -> None:
        for line in self._pair_rows:
            line.visible = not self.series.value
        for widget in self._series_rows:
            widget.visible = self.series.value
        names = dict.fromkeys(name for visit in self._further(if_wanted=False) for name in visit)
        self.further.visible = bool(names)
        self.further.native.setText(f"With {', '.join(names)}")
        if (are_volumes := self._chose_volumes()) != self._are_volumes:
            self._are_volumes = self.whole.value = are_volumes
        self.whole.visible = are_volumes
        times = self._time_choices()
        self.moving_time.visible = self.fixed_time.visible = bool(times)
        if len(times) != self._time_count:
            self._time_count = len(times)
            for box, start in ((self.moving_time, 0), (self.fixed_time, len(times) // 2)):
                box.reset_choices()
                if times:
                    box.value = start  # half a cycle apart, a cine differs most

    def _chose_volumes(self) -> bool:
        layers = self.layers()
        if not layers or None in layers:
            return False
        has_time = layers[0] is layers[-1]
        places = map(Place.of, layers)
        depths = (place.shape[has_time:][-place.spatial :] for place in places)
        return all(sum(length > 1 for length in shape) == 3 for shape in depths)

    def _time_choices(self, *_: Any) -> list[tuple[str, int]]:
        layer = self.fixed.value
        if layer is None or layer is not self.moving.value or layer.ndim < 3:
            return []
        return [(f"t = {index}", index) for index in range(layer.level_shapes[0][0])]
