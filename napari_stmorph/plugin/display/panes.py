"""Which layers are on show, and where: side by side, in one pane, or as the film.

The panes are the cells of napari's grid mode, so they share one slice and one camera.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from napari_stmorph.plugin.display.camera import fit
from napari_stmorph.plugin.display.result_layers import ResultLayers
from napari_stmorph.plugin.layers.lookup import noted
from napari_stmorph.plugin.layers.place import Place, viewer_factors


class Layout(StrEnum):
    SIDE_BY_SIDE = "Side by side"
    ONE_PANE = "One pane"
    FILM = "Film"
    SCANS = "Scans"  # the user's own layers, with the result hidden


# From the bottom of the list up. The grid takes them from the top in twos, and the film is hidden.
_SIDE_BY_SIDE = ("change pane", "visit", "findings", "aligned", "film")
_BASES = {
    Layout.SIDE_BY_SIDE: ("aligned", "visit", "change pane"),
    Layout.ONE_PANE: ("visit",),
    Layout.FILM: ("film", "carried labels"),
    Layout.SCANS: (),
}
_READING = (Layout.SIDE_BY_SIDE, Layout.ONE_PANE)
_ALL_BASES = {role for roles in _BASES.values() for role in roles}
_GREY = ("visit", "aligned", "film", "checkerboard")
_WINDOW = ("contrast_limits", "gamma", "colormap")


class Panes:
    changed = Signal()

    def __init__(self, viewer: ViewerModel, shown: ResultLayers) -> None:
        self._viewer, self._shown = viewer, shown
        self.layout = Layout.SCANS
        self.arranging = False
        self._hidden: list[Layer] = []  # the user's layers, to show again
        self._users_grid: dict[str, Any] = {}
        shown.added.connect(self._share_window)

    @property
    def is_reading(self) -> bool:
        """Whether the later scan's pane is on show."""
        return self.layout in _READING

    @property
    def flicked(self) -> bool:
        """Whether the later scan's pane shows the earlier one."""
        layer = self._shown.get("visit")
        return layer is not None and bool(layer.data.flicked)

    def offers(self, layout: Layout) -> bool:
        needed = {Layout.SIDE_BY_SIDE: ("aligned", "visit", "film"), Layout.SCANS: ()}
        return all(map(self._shown.get, needed.get(layout, _BASES[layout][:1])))

    def show(self, layout: Layout | None = None) -> None:
        """Change the layout, or with none given, bring the present one up to date."""
        if self.arranging:
            return
        before, layout = self.layout, layout or self.layout
        self.layout = layout if self.offers(layout) else Layout.SCANS
        with self._arranging():
            if self.layout is not Layout.SIDE_BY_SIDE:
                self._leave_grid()
            self._set_order()
            self._set_visibility()
            if self.layout is Layout.SIDE_BY_SIDE:
                self._enter_grid()
            if self.is_reading or before in _READING:
                self.confine_sliders()
        if (before is Layout.SIDE_BY_SIDE) != (self.layout is Layout.SIDE_BY_SIDE):
            self.fit()
        self.changed.emit()

    @contextmanager
    def changing_layers(self, layout: Layout | None = None) -> Iterator[None]:
        """Add or remove the result's layers, and only then put each in its pane."""
        with self._arranging():
            yield
        self.show(layout)

    def fit(self) -> None:
        if self.layout is Layout.SCANS:
            self._viewer.fit_to_view()
        elif base := self._shown.get("visit") or self._shown.get("film"):
            fit(self._viewer, Place.of(base))

    def scroll_slices(self) -> None:
        """Give the arrow keys and the wheel to the slices, and not to the hidden film."""
        dims = self._viewer.dims
        if dims.not_displayed:
            dims.last_used = dims.not_displayed[-1]

    def flick(self, earlier: bool | None = None) -> None:
        """Show the other visit in the later scan's pane, or the one that `earlier` asks for."""
        earlier = not self.flicked if earlier is None else earlier
        if (layer := self._shown.get("visit")) is None or earlier == self.flicked:
            return
        layer.data.flicked = earlier
        layer.refresh(extent=False)
        self.changed.emit()

    def set_window(self, limits: tuple[float, float]) -> None:
        if layers := self._grey_layers():
            _set_limits(layers[0], limits)

    @property
    def window(self) -> list[float] | None:
        layers = self._grey_layers()
        return list(map(float, layers[0].contrast_limits)) if layers else None

    def reshape_grid(self) -> None:
        """In a row, a column or a square, whichever holds the largest close-up."""
        canvas = self._viewer.canvas
        if self.layout is Layout.SIDE_BY_SIDE:
            has_change = self._shown.get("change pane") is not None
            shapes = [(1, 3), (2, 2), (3, 1)] if has_change else [(1, 2), (2, 1)]
            canvas.grid.shape = max(shapes, key=lambda cells: np.divide(canvas.size, cells).min())

    def confine_sliders(self) -> None:
        """While reading, a step is one slice of the later scan, and the film has no slider.

        napari spans every layer, hidden ones too, in steps of the thinnest slice among them.
        """
        dims, visit, film = self._viewer.dims, self._shown.get("visit"), self._shown.get("film")
        extent = self._viewer.layers.extent
        if len(extent.step) != dims.ndim or not self._viewer.layers:
            return
        ranges = list(zip(*extent.world, extent.step, strict=True))
        if self.is_reading and visit in self._viewer.layers:
            own = self._viewer.layers.get_extent([visit])
            factors = viewer_factors(dims, place := Place.of(visit))
            for axis in place.wide_axes:
                span = (*own.world[:, axis], own.step[axis])
                ranges[axis - place.ndim] = tuple(factors[axis] * np.array(span))
            if film in self._viewer.layers:
                ranges[-film.ndim] = (0, 0, 1)
        if not np.array_equal(ranges, dims.range):
            dims.range = ranges

    @contextmanager
    def _arranging(self) -> Iterator[None]:
        was, self.arranging = self.arranging, True
        try:
            yield
        finally:
            self.arranging = was

    def _set_order(self) -> None:
        layers, ours = self._viewer.layers, self._shown.by_role
        others = [layer for layer in layers if layer not in ours.values()]
        bases = [ours[role] for role in _SIDE_BY_SIDE if role in ours]
        overlays = [layer for layer in ours.values() if layer not in bases]
        if self.layout is Layout.SIDE_BY_SIDE:
            order = [*others, *overlays, *bases]
        else:  # images go under labels and points, which would otherwise vanish
            cut = max((at + 1 for at, x in enumerate(others) if isinstance(x, Image)), default=0)
            images = [layer for layer in (*bases, *overlays) if isinstance(layer, Image)]
            marks = [layer for layer in (*overlays, *bases) if layer not in images]
            order = [*others[:cut], *images, *others[cut:], *marks]
        for at, layer in enumerate(order):  # `move_multiple` fails on some permutations
            if layers[at] is not layer:
                layers.move(layers.index(layer), at)

    def _set_visibility(self) -> None:
        layout, ours = self.layout, self._shown.by_role
        wanted: dict[Layer, bool] = {}
        for layer in self._viewer.layers:
            if layer not in ours.values() and (layer.visible or layer in self._hidden):
                covers = layout is Layout.ONE_PANE and isinstance(layer, Image)
                wanted[layer] = not (covers or layout is Layout.SIDE_BY_SIDE)
        self._hidden = [layer for layer, visible in wanted.items() if not visible]
        for role, layer in ours.items():
            if role in _ALL_BASES:
                wanted[layer] = role in _BASES[layout]
            elif role == "findings":
                wanted[layer] = layout is not Layout.SCANS
            else:
                wanted[layer] = layout in (Layout.ONE_PANE, Layout.FILM)
        for layer, visible in wanted.items():
            if layer.visible != visible:
                layer.visible = visible

    def _enter_grid(self) -> None:
        grid = self._viewer.canvas.grid
        self._users_grid = self._users_grid or grid.model_dump(exclude={"enabled"})
        grid.spacing, grid.stride = 0, -2 if self._shown.get("findings") else -1
        self.reshape_grid()
        grid.enabled = True

    def _leave_grid(self) -> None:
        if self._users_grid:
            grid = self._viewer.canvas.grid
            grid.enabled = False
            for name, value in self._users_grid.items():
                setattr(grid, name, value)
            self._users_grid = {}

    def _grey_layers(self) -> list[Image]:
        """Those that share a window. Across contrasts, the aligned scan has its own."""
        layers = list(filter(None, map(self._shown.get, _GREY)))
        return [each for each in layers if noted(each)["role"] != "aligned" or _comparable(each)]

    def _share_window(self, layer: Layer) -> None:
        if noted(layer)["role"] in _GREY:
            if others := [each for each in self._grey_layers() if each is not layer]:
                self._copy_window(others[0])
            for name in _WINDOW:
                getattr(layer.events, name).connect(self._on_window)

    def _on_window(self, event: Any) -> None:
        if event.source in self._grey_layers():
            self._copy_window(event.source)

    def _copy_window(self, source: Image) -> None:
        for layer in self._grey_layers():
            if list(layer.contrast_limits) != list(source.contrast_limits):
                _set_limits(layer, source.contrast_limits)
            for name in ("gamma", "colormap"):
                if getattr(layer, name) != getattr(source, name):
                    setattr(layer, name, getattr(source, name))


def _comparable(layer: Layer) -> bool:
    return bool(noted(layer)["outcome"].comparable)


def _set_limits(layer: Image, limits: Any) -> None:
    (low, high), (least, most) = limits, layer.contrast_limits_range
    if low < least or high > most:
        with layer.events.contrast_limits.blocker():
            layer.contrast_limits_range = min(low, least), max(high, most)
    layer.contrast_limits = low, high
