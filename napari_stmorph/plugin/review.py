"""The reader's pass through the findings: which one is current, the verdicts and the brush.

The result itself holds every correction, so each export has them. The findings layer is a copy of
its outlines, and whatever is painted there is handed back before anything else reads the result.
"""

from typing import Any

import numpy as np
from napari.layers import Labels
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_stmorph.findings.table import Findings
from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.display.camera import lengths_on_screen, look_at
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.display.tuning import TUNING, Tuning
from napari_stmorph.plugin.layers.lookup import go_to, noted
from napari_stmorph.plugin.session import Session
from napari_stmorph.report.planes import box_from, widest_at

STROKE_MILLISECONDS = 150  # napari announces a stroke before it writes the pixels


class Review:
    changed = Signal()  # the table, or the current finding
    arrived = Signal()  # the view has moved to a finding
    painted = Signal()  # the outlines or the tool, even in mid stroke

    def __init__(self, session: Session, tuning: Tuning = TUNING) -> None:
        self._session, self._tuning = session, tuning
        self.findings: Findings | None = None
        self.current: int | None = None
        self._outlines = np.empty(0)  # the layer's pixels when they last agreed with the result
        self._highest_label = 0
        self._after_stroke = QTimer(session.owner, interval=STROKE_MILLISECONDS, singleShot=True)
        self._after_stroke.timeout.connect(self.keep_paint)
        session.presented.connect(self.load)
        session.shown.added.connect(self._watch)
        session.waiting_changed.connect(self._lock)
        session.listen(session.viewer.layers.events.removing, self._on_removing)
        session.listen(session.viewer.dims.events.ndisplay, self._on_mode)

    @property
    def layer(self) -> Labels | None:
        return self._session.shown.get("findings")

    @property
    def verdicts(self) -> dict[int, str]:
        if self.findings is None:
            return {}
        table = self.findings.table
        return dict(zip(map(int, table["label"]), map(str, table["verdict"]), strict=True))

    @property
    def is_open(self) -> bool:
        """Whether corrections are taken now."""
        return self.findings is not None and self._session.awaited is None

    @property
    def tool(self) -> str:
        """napari's name for the mode of the findings layer, such as "paint" or "erase"."""
        in_hand = (
            self.layer is not None and self._session.viewer.layers.selection.active is self.layer
        )
        return str(self.layer.mode) if in_hand and self.layer else "pan_zoom"

    def load(self) -> None:
        pair = self._session.pair
        self.findings, self.current, self._highest_label = None, None, 0
        if pair is not None and pair.comparable:
            self._show(pair.film.findings())
        else:
            self.changed.emit()

    def correct(self, **corrections: Any) -> None:
        """Pass keywords to `Result.review`."""
        if self.is_open and (pair := self._session.pair):
            self.keep_paint()
            with self._session.explaining():
                self._show(pair.film.review(**corrections))

    def keep_paint(self) -> None:
        """Hand the result whatever has been painted. Pixels set by a script count too."""
        self._after_stroke.stop()
        pair, layer = self._session.pair, self.layer
        if pair is None or layer is None or self.findings is None:
            return
        if np.array_equal(layer.data, self._outlines):
            return
        with self._session.explaining():
            if layer.data.shape != self._outlines.shape:
                self._show(self.findings)
                raise ValueError("The findings layer must keep its shape, so it was put back.")
            findings = pair.film.review(outlines=layer.data.reshape(pair.last_scan.shape))
            if self.tool != "pan_zoom" and layer.selected_label in findings.table["label"]:
                self.current = int(layer.selected_label)
            self._show(findings)

    def go_to(self, label: int, zoom: bool = True) -> None:
        """Show the slice that cuts most of a finding, and close in on it."""
        session, pair = self._session, self._session.pair
        self.keep_paint()
        if pair is None or self.findings is None or label not in self.verdicts:
            return
        self.current = label
        self.take_tool("pan_zoom")
        self._bring_outlines()
        session.panes.flick(earlier=False)
        place, viewer = pair.place, session.viewer
        inside = np.unravel_index(np.flatnonzero(self.findings.labels == label), place.shape)
        first, stop = np.min(inside, axis=1), np.max(inside, axis=1) + 1
        box = box_from(first, stop)
        widest = widest_at(self.findings.labels.reshape(place.shape)[box] == label, box)
        go_to(viewer, place, widest, list(range(place.ndim)))
        if zoom:
            whole, part = (lengths_on_screen(viewer.dims, place, n) for n in (None, stop - first))
            tuning = self._tuning
            side = max(tuning.close_up_factor * part.max(), tuning.least_close_up * whole.max())
            look_at(viewer, place, (first + stop - 1) / 2, np.minimum(side, whole))
        self.arrived.emit()
        self.changed.emit()

    def take_tool(self, mode: str, new: bool = False) -> None:
        """Put the brush or the eraser in the reader's hand, or with "pan_zoom" lay it down."""
        selection = self._session.viewer.layers.selection
        if mode == "pan_zoom":
            if self.tool != mode and self.layer:
                self.layer.mode = mode
                selection.active = self._session.shown.get("visit")
        elif self.is_open:
            self.keep_paint()
            layer = self._bring_outlines()
            if new or (self.current is None and mode == "paint"):
                self.current = None
                layer.selected_label = self._highest_label + 1
            elif self.current is not None:
                layer.selected_label = self.current
            selection.active, layer.mode = layer, mode
            self.changed.emit()
        self.painted.emit()

    def _bring_outlines(self) -> Labels:
        """The user may have hidden or deleted them, or gone back to the scans."""
        session, pair = self._session, self._session.pair
        assert pair is not None
        if self.layer is None:
            session.show(overlays.findings(pair, overlays.Look()))
        is_hidden = session.panes.layout is Layout.SCANS
        session.show_layout(Layout.SIDE_BY_SIDE if is_hidden else session.panes.layout)
        assert self.layer is not None
        if not self.layer.visible:
            self.layer.visible = True
        return self.layer

    def _show(self, findings: Findings) -> None:
        pair = self._session.pair
        assert pair is not None
        self.findings = findings
        self._outlines = overlays.paintable(findings.labels).reshape(pair.place.shape)
        self._highest_label = int(findings.table["label"].max(initial=self._highest_label))
        if (layer := self.layer) is not None and not np.array_equal(layer.data, self._outlines):
            if (layer.data.shape, layer.data.dtype) == (self._outlines.shape, self._outlines.dtype):
                layer.data[...] = self._outlines  # new data would make napari rebuild the sliders
                layer.refresh(extent=False)
            else:
                layer.data = self._outlines.copy()
        if self.current not in self.verdicts:
            self.current = None
        self.changed.emit()

    def _watch(self, layer: Any) -> None:
        if noted(layer)["role"] == "findings":
            layer.brush_size = self._tuning.brush_pixels
            listen, events = self._session.listen, layer.events
            for event in (events.paint, events.labels_update, events.set_data, events.visible):
                listen(event, self._on_paint)  # undo sends only `set_data`
            listen(events.mode, self._on_mode)

    def _on_paint(self) -> None:
        self._after_stroke.start()
        self.painted.emit()

    def _on_mode(self) -> None:
        """The findings are tinted while the reader paints, and in 3D, which has no outlines."""
        if (layer := self.layer) is not None:
            is_clear = layer.mode == "pan_zoom" and self._session.viewer.dims.ndisplay == 2
            layer.opacity = 0 if is_clear else self._tuning.paint_opacity
            self.painted.emit()

    def _on_removing(self, event: Any) -> None:
        if self._session.viewer.layers[event.index] is self.layer:
            self.keep_paint()

    def _lock(self) -> None:
        if self.layer is not None:
            self.layer.editable = self.is_open
        self.changed.emit()
