"""The buttons that choose the plane and the layout, and what keeps the layout true."""

import functools
from typing import Any

from magicgui.widgets import Container
from napari.layers import Image, Layer

from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.display.orientation import PLANES
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.display.result_layers import role_of
from napari_stmorph.plugin.layers.lookup import noted
from napari_stmorph.plugin.review import Review
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.parts import button, latch, row, tight

_LAYOUT_TIPS = {
    Layout.SIDE_BY_SIDE: "The aligned earlier scan, the later one and the change (S)",
    Layout.ONE_PANE: "The later scan, large, with any overlays (S)",
    Layout.FILM: "From the earlier scan to the later one",
    Layout.SCANS: "Your own layers, without the result",
}


class ViewBar(Container):
    def __init__(self, session: Session, review: Review) -> None:
        self._session, self._review = session, review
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
        self.whole_button = button("Fit", "Show the whole slice (W)", session.panes.fit)
        self._rows = [
            row(*self.layouts.values(), stretch=()),
            row(*self.planes.values(), self.flick_button, self.whole_button, stretch=()),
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
        for layer in layers:
            session.listen(layer.events.visible, self._on_visible)
        self._refresh()

    def show_plane(self, name: str) -> None:
        """The current finding stays in view."""
        session = self._session
        if name != session.orientation.plane and name in session.orientation.choices:
            session.orientation.show_plane(name)
            session.panes.fit()
            if self._review.current is not None and session.panes.layout is not Layout.SCANS:
                self._review.go_to(self._review.current)
        self._refresh()

    def show_layout(self, layout: Layout) -> None:
        session = self._session
        if session.outcome is not None and not session.panes.offers(layout):  # a layer was deleted
            self._review.keep_paint()
            for layer in overlays.first_layers(session.outcome, overlays.Look()):
                if session.shown.get(role_of(layer)) is None:
                    session.show(layer)
        session.show_layout(layout)
        self._refresh()

    def switch_panes(self) -> None:
        if self._session.pair is not None:
            is_side = self._session.panes.layout is Layout.SIDE_BY_SIDE
            self.show_layout(Layout.ONE_PANE if is_side else Layout.SIDE_BY_SIDE)

    def flick(self) -> None:
        panes = self._session.panes
        if self._session.pair is not None:
            if not panes.is_reading:
                self.show_layout(Layout.ONE_PANE)
            panes.flick()

    def _refresh(self) -> None:
        session, orientation = self._session, self._session.orientation
        is_pair, choices = session.pair is not None, orientation.choices
        self._rows[0].visible = session.outcome is not None
        self._rows[1].visible = is_pair or bool(choices)
        self.flick_button.visible = is_pair
        self.flick_button.native.setChecked(session.panes.flicked)
        for name, pressed in self.planes.items():
            pressed.visible = name in choices
            pressed.native.setChecked(name == orientation.plane)
        for layout, pressed in self.layouts.items():
            pressed.visible = is_pair or layout in (Layout.FILM, Layout.SCANS)
            pressed.native.setChecked(layout is session.panes.layout)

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
        if panes.arranging or session.pair is None or panes.layout is Layout.SCANS:
            return
        layout = Layout.SIDE_BY_SIDE if session.viewer.canvas.grid.enabled else Layout.ONE_PANE
        session.soon(lambda: self.show_layout(layout))

    def _on_range(self) -> None:
        """napari sets the sliders' ranges anew at any change to a layer."""
        panes = self._session.panes
        if panes.is_reading and not panes.arranging:
            panes.confine_sliders()

    def _on_sliders(self) -> None:
        """Off the slice that was compared, the panes would be black."""
        session, panes = self._session, self._session.panes
        if panes.is_reading and not session.faces_outcome():
            panes.show(Layout.SCANS)
