"""Which layers are on show, and where: side by side, in one pane, or as the film.

The panes are the cells of napari's grid mode, so they share one slice and one camera.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from napari_stmorph.plugin.display.camera import fit
from napari_stmorph.plugin.display.result_layers import ResultLayers
from napari_stmorph.plugin.display.sight import EARLIER, LATER, PANE_ROLES
from napari_stmorph.plugin.layers.lookup import noted
from napari_stmorph.plugin.layers.place import Place, viewer_factors


class Layout(StrEnum):
    SIDE_BY_SIDE = "Side by side"
    ONE_PANE = "One pane"
    FILM = "Film"
    SCANS = "Scans"  # the user's own layers, with the result hidden


_STACKED = (*PANE_ROLES[::-1], "film")  # from the bottom up. The grid takes them from the top
_FILM_ROLES = ("film", "carried labels")
_READING = (Layout.SIDE_BY_SIDE, Layout.ONE_PANE)
_WINDOW = ("contrast_limits", "gamma", "colormap")


class Panes:
    changed = Signal()

    def __init__(self, viewer: ViewerModel, shown: ResultLayers) -> None:
        self._viewer, self._shown = viewer, shown
        self.layout = Layout.SCANS
        self.arranging = False
        self.cells: Sequence[str] = ()  # the roles of the panes that go side by side
        self.places: Sequence[Place] = ()  # of the visits in them, the later one last
        self._hidden: list[Layer] = []  # the user's layers, to show again
        self._users_grid: dict[str, Any] = {}
        shown.added.connect(self._share_window)

    @property
    def is_reading(self) -> bool:
        """Whether the later scan's pane is on show."""
        return self.layout in _READING

    def roles(self, layout: Layout) -> Sequence[str]:
        """Those of the layers that make a layout."""
        roles = {
            Layout.SIDE_BY_SIDE: self.cells,
            Layout.ONE_PANE: [LATER],
            Layout.FILM: _FILM_ROLES,
        }
        return roles.get(layout, ())

    def offers(self, layout: Layout) -> bool:
        needed = {Layout.SIDE_BY_SIDE: (EARLIER, *self.cells), Layout.FILM: ("film",)}
        return all(map(self._shown.get, needed.get(layout, self.roles(layout))))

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

    @contextmanager
    def holding_sliders(self) -> Iterator[None]:
        """napari resets the sliders whenever a pane shifts, which would flash the film's slider
        and slice every layer again. So they hear only of what has changed in the end."""
        dims = self._viewer.dims
        before = {name: getattr(dims, name) for name in ("range", "current_step")}
        with dims.events.range.blocker(), dims.events.current_step.blocker():
            yield
        for name, value in before.items():
            if getattr(dims, name) != value:
                getattr(dims.events, name)(value=getattr(dims, name))

    def fit(self) -> None:
        if self.layout is Layout.SCANS:
            self._viewer.fit_to_view()
        elif base := self._shown.get(LATER if self.is_reading else "film"):
            fit(self._viewer, Place.of(base))

    def scroll_slices(self) -> None:
        """Give the arrow keys and the wheel to the slices, and not to the hidden film."""
        dims = self._viewer.dims
        if dims.not_displayed:
            dims.last_used = dims.not_displayed[-1]

    def set_window(self, limits: tuple[float, float]) -> None:
        """That of the later scan, and so of all that share it."""
        if layer := self._shown.get(LATER) or self._shown.get("film"):
            _set_limits(layer, limits)

    @property
    def window(self) -> list[float] | None:
        """That of the last visit's leading sequence."""
        film = self._shown.get("film")
        return list(map(float, film.contrast_limits)) if film else None

    def reshape_grid(self) -> None:
        """In as many rows as hold the largest close-up."""
        canvas, count = self._viewer.canvas, len(self.cells)
        if self.layout is Layout.SIDE_BY_SIDE:
            shapes = [(rows, -(-count // rows)) for rows in range(1, count + 1)]
            canvas.grid.shape = max(shapes, key=lambda cells: np.divide(canvas.size, cells).min())

    def confine_sliders(self) -> None:
        """While reading, a step is the thinnest slice on show, and the film has no slider.

        napari spans every layer, hidden ones too, in steps of the thinnest slice among them. So
        a shifted pane would take the sliders off the slices of the user's own layers.
        """
        dims, film = self._viewer.dims, self._shown.get("film")
        if not any(map(self._shown.get, PANE_ROLES)):
            return
        others = [each for each in self._viewer.layers if noted(each).get("role") not in PANE_ROLES]
        if not others or len((extent := self._viewer.layers.get_extent(others)).step) != dims.ndim:
            return
        ranges = list(zip(*extent.world, extent.step, strict=True))
        if self.is_reading and self._shown.get(LATER) in self._viewer.layers:
            factors = viewer_factors(dims, place := self.places[-1])
            for axis in place.wide_axes:
                ranges[axis - place.ndim] = tuple(factors[axis] * _span(self.places, axis))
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
        bases = [ours[role] for role in _STACKED if role in ours]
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
            if role in (*PANE_ROLES, *_FILM_ROLES):
                wanted[layer] = role in self.roles(layout)
            else:
                wanted[layer] = layout in (Layout.ONE_PANE, Layout.FILM)
        for layer, visible in wanted.items():
            if layer.visible != visible:
                layer.visible = visible

    def _enter_grid(self) -> None:
        grid = self._viewer.canvas.grid
        self._users_grid = self._users_grid or grid.model_dump(exclude={"enabled"})
        grid.spacing, grid.stride = 0, -1
        self.reshape_grid()
        grid.enabled = True

    def _leave_grid(self) -> None:
        if self._users_grid:
            grid = self._viewer.canvas.grid
            grid.enabled = False
            for name, value in self._users_grid.items():
                setattr(grid, name, value)
            self._users_grid = {}

    def _sharing(self, layer: Layer) -> list[Image]:
        """The others in its window. Each sequence has one, as has a scan of another contrast."""
        others = [each for each in self._shown.by_role.values() if each is not layer]
        return [each for each in others if noted(each).get("window") == noted(layer)["window"]]

    def _share_window(self, layer: Layer) -> None:
        if "window" in noted(layer):
            if others := self._sharing(layer):
                _copy_window(others[0], layer)
            for name in _WINDOW:
                getattr(layer.events, name).connect(self._on_window)

    def _on_window(self, event: Any) -> None:
        if event.source in self._shown.by_role.values():
            for layer in self._sharing(event.source):
                _copy_window(event.source, layer)


def _span(places: Sequence[Place], axis: int) -> np.ndarray:
    """A slider's start, stop and step, on the thinnest slices, that reach all of each place."""
    corners = (itertools.product(*((0, n - 1) for n in place.shape)) for place in places)
    ends = [
        place.world(np.array(list(at)))[:, axis] for place, at in zip(places, corners, strict=True)
    ]
    steps = [abs(place.scale[axis]) for place in places]
    finest = max(at for at, step in enumerate(steps) if np.isclose(step, min(steps)))
    origin, step = ends[finest].min(), steps[finest]
    first, last = np.round((np.array([np.min(ends), np.max(ends)]) - origin) / step)
    # napari counts the steps by rounding down.
    return np.array([origin + first * step, origin + (last + 1e-6) * step, step])


def _copy_window(source: Image, layer: Image) -> None:
    if list(layer.contrast_limits) != list(source.contrast_limits):
        _set_limits(layer, source.contrast_limits)
    for name in ("gamma", "colormap"):
        if getattr(layer, name) != getattr(source, name):
            setattr(layer, name, getattr(source, name))


def _set_limits(layer: Image, limits: Any) -> None:
    (low, high), (least, most) = limits, layer.contrast_limits_range
    if low < least or high > most:
        with layer.events.contrast_limits.blocker():
            layer.contrast_limits_range = min(low, least), max(high, most)
    layer.contrast_limits = low, high
