"""The choice of visits, sequence, plane and layout, and what keeps the layout true."""

import functools
from collections.abc import Callable
from typing import Any

from magicgui.widgets import Container, Label
from napari.layers import Image, Layer
from qtpy.QtCore import Qt

from napari_stmorph.plugin.display.orientation import PLANES
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.display.sight import title_of
from napari_stmorph.plugin.layers.lookup import noted
from napari_stmorph.plugin.reviewing.navigation import show_whole
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.parts import button, choice_box, latch, row, tight

_LAYOUT_TIPS = {
    Layout.SIDE_BY_SIDE: "The visits and the change (S)",
    Layout.ONE_PANE: "The later scan, large, with any overlays (S)",
    Layout.FILM: "From the earlier scan to the later one",
    Layout.SCANS: "Your own layers, without the result",
}


class ViewBar(Container):
    """`return_to_region` brings the lesion or the finding in hand back into view."""

    def __init__(self, session: Session, return_to_region: Callable[[], None]) -> None:
        self._session, self._return_to_region = session, return_to_region
        self.planes = {
            name: latch(
                name.capitalize(),
                f"Shift+{name[0].upper()}",
                functools.partial(self.show_plane, name),
            )
            for name in PLANES
        }
        self.layouts = {
            layout: latch(layout.value, tooltip, functools.partial(self.show_layout, layout))
            for layout, tooltip in _LAYOUT_TIPS.items()
        }
        self.flick_button = latch("Flick", "Show the other visit in place (F)", self.flick)
        self.warp_button = latch(
            "Warped",
            "Show the visit before through the flow. That aligns it, but can hide growth (G)",
            self.switch_warp,
        )
        self.whole_button = button("Fit", "Show whole slices that match (W)", self.show_whole)
        self.earlier = choice_box(choices=lambda _: self._visits()[:-1], tooltip="The first pane")
        self.later = choice_box(choices=lambda _: self._visits()[1:], tooltip="The last pane")
        self.between_button = latch("All", "Show the visits between them too", self.switch_between)
        self.sequence = choice_box(
            choices=lambda _: session.outcome.sequences if session.outcome else [],
            tooltip="The sequence in all panes (Q)",
        )
        for box in (self.earlier, self.later, self.sequence):
            box.native.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # or it would take the reader's keys
        self._series_parts = self.earlier, Label(value="→"), self.later, self.between_button
        self._rows = [
            row(*self.layouts.values(), stretch=()),
            row(*self.planes.values(), self.whole_button, stretch=()),
            row(self.flick_button, self.warp_button, self.sequence, stretch=(1, 1, 1)),
            row(*self._series_parts, stretch=(1, 0, 1)),
        ]
        super().__init__(widgets=self._rows, labels=False)
        tight(self)

        layers = session.viewer.layers
        session.listen(session.orientation.changed, self._refresh)
        session.listen(layers.events.inserted, self._on_inserted)
        session.listen(layers.events.removed, self._on_rearranged)
        session.listen(layers.events.reordered, self._on_rearranged)
        session.listen(session.viewer.canvas.events.size, session.panes.reshape_grid)
        session.listen(session.viewer.canvas.grid.events.enabled, self._on_grid)
        session.listen(session.viewer.dims.events.range, self._on_range)
        session.listen_to_sliders(self._on_sliders)
        session.panes.changed.connect(self._refresh)
        self.earlier.native.activated.connect(lambda: self.show_visits(earlier=self.earlier.value))
        self.later.native.activated.connect(lambda: self.show_visits(later=self.later.value))
        self.sequence.native.activated.connect(lambda: self._look(sequence=self.sequence.value))
        for layer in layers:
            session.listen(layer.events.visible, self._on_visible)
        self._refresh()

    def show_plane(self, name: str) -> None:
        """The lesion in hand stays in view."""
        session = self._session
        if name != session.orientation.plane and name in session.orientation.choices:
            session.orientation.show_plane(name)
            session.panes.fit()
            if session.panes.layout is not Layout.SCANS:
                self._return_to_region()
        self._refresh()

    def show_layout(self, layout: Layout) -> None:
        self._session.show_layout(layout)
        self._refresh()

    def switch_panes(self) -> None:
        if self._session.outcome is not None:
            is_side = self._session.panes.layout is Layout.SIDE_BY_SIDE
            self.show_layout(Layout.ONE_PANE if is_side else Layout.SIDE_BY_SIDE)

    def show_whole(self) -> None:
        show_whole(self._session)

    def flick(self) -> None:
        if sight := self._session.sight:
            if not self._session.panes.is_reading:
                self.show_layout(Layout.ONE_PANE)
            self._look(flicked=not sight.flicked)

    def switch_warp(self) -> None:
        if sight := self._session.sight:
            self._look(warped=not sight.warped)

    def switch_between(self) -> None:
        if sight := self._session.sight:
            self._look(between=not sight.between, warped=False)

    def next_sequence(self, by: int = 1) -> None:
        if sight := self._session.sight:
            names = sight.outcome.sequences
            self._look(sequence=names[(names.index(sight.sequence) + by) % len(names)])

    def show_visits(self, earlier: int | None = None, later: int | None = None) -> None:
        """The other end gives way, so that the earlier stays before the later."""
        if sight := self._session.sight:
            earlier = sight.earlier if earlier is None else earlier
            later = max(sight.later, earlier + 1) if later is None else later
            self._look(earlier=min(earlier, later - 1), later=later)

    def _look(self, **changes: Any) -> None:
        self._session.look(**changes)
        if not self._session.panes.is_reading:
            self.show_layout(Layout.SIDE_BY_SIDE)

    def _visits(self) -> list[tuple[str, int]]:
        if (outcome := self._session.outcome) is None:
            return []
        return [(title_of(outcome, visit), visit) for visit in range(outcome.last + 1)]

    def _refresh(self) -> None:
        session, sight, choices = (
            self._session,
            self._session.sight,
            self._session.orientation.choices,
        )
        has_outcome = sight is not None
        is_series = sight is not None and sight.outcome.last > 1
        wanted = has_outcome, has_outcome or bool(choices), has_outcome, is_series
        for line, is_wanted in zip(self._rows, wanted, strict=True):
            line.visible = is_wanted
        for name, pressed in self.planes.items():
            pressed.visible = name in choices
            pressed.native.setChecked(name == session.orientation.plane)
        for layout, pressed in self.layouts.items():
            pressed.native.setChecked(layout is session.panes.layout)
        if sight is not None:
            self.flick_button.native.setChecked(sight.flicked)
            self.warp_button.native.setChecked(sight.warped)
            self.between_button.native.setChecked(sight.between)
            self.sequence.visible = len(sight.outcome.sequences) > 1
            for name in ("earlier", "later", "sequence"):
                getattr(self, name).reset_choices()
                getattr(self, name).value = getattr(sight, name)

    def _on_inserted(self, event: Any) -> None:
        self._session.listen(event.value.events.visible, self._on_visible)
        self._make_room(event.value)

    def _on_visible(self, event: Any) -> None:
        self._make_room(event.source)

    def _make_room(self, layer: Layer) -> None:
        """The user has opened or shown a layer, which the panes would hide."""
        session, panes = self._session, self._session.panes
        if panes.arranging or noted(layer).get("role") in session.shown.by_role:
            return

        def leave() -> None:
            if not (layer.visible and layer in session.viewer.layers):
                panes.show()
            elif isinstance(layer, Image) and panes.layout is not Layout.FILM:
                panes.show(Layout.SCANS)
            elif panes.layout is Layout.SIDE_BY_SIDE:
                panes.show(Layout.ONE_PANE)

        if panes.is_reading:
            session.soon(leave)

    def _on_rearranged(self) -> None:
        """Which pane a layer falls in depends on its place in the list."""
        panes = self._session.panes

        def mend() -> None:
            if panes.layout is Layout.SIDE_BY_SIDE or not panes.offers(panes.layout):
                panes.show()
            self._refresh()

        if not panes.arranging:
            self._session.soon(mend)

    def _on_grid(self) -> None:
        """napari's own grid button enters and leaves the panes, which it would else break up."""
        session, panes = self._session, self._session.panes
        if panes.arranging or session.outcome is None or panes.layout is Layout.SCANS:
            return
        layout = Layout.SIDE_BY_SIDE if session.viewer.canvas.grid.enabled else Layout.ONE_PANE
        session.soon(lambda: self.show_layout(layout))

    def _on_range(self) -> None:
        """napari sets the sliders' ranges anew at any change to a layer."""
        panes = self._session.panes
        if not panes.arranging:
            panes.confine_sliders()

    def _on_sliders(self) -> None:
        """Off the slice that was compared, the panes would be black."""
        session, panes = self._session, self._session.panes
        if panes.is_reading and not session.faces_outcome():
            panes.show(Layout.SCANS)
