"""The panel: choose scans, press Run, and read. This module only wires its parts together."""

import functools
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from magicgui.widgets import Container
from napari.layers import Layer
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtWidgets import QFrame, QMainWindow, QScrollArea, QTabWidget, QWidget

from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.display.orientation import PLANES
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.layers.lookup import noted, with_sliders
from napari_stmorph.plugin.layers.place import Place
from napari_stmorph.plugin.review import Review
from napari_stmorph.plugin.runs.outcomes import PairOutcome
from napari_stmorph.plugin.runs.solve import Run
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.captions import Captions
from napari_stmorph.plugin.widgets.carrying import CarryPage
from napari_stmorph.plugin.widgets.exporting import ExportPage
from napari_stmorph.plugin.widgets.findings import FindingsPage
from napari_stmorph.plugin.widgets.frame import CloseGuard, Fold, Message
from napari_stmorph.plugin.widgets.keys import Keys
from napari_stmorph.plugin.widgets.live import InputWatcher
from napari_stmorph.plugin.widgets.options import OptionsForm
from napari_stmorph.plugin.widgets.parts import column
from napari_stmorph.plugin.widgets.runner import Prepared, Runner, prepare
from napari_stmorph.plugin.widgets.scans import ScanChooser
from napari_stmorph.plugin.widgets.sizes import SizesPage
from napari_stmorph.plugin.widgets.view_bar import ViewBar
from napari_stmorph.plugin.widgets.views import Views

if TYPE_CHECKING:
    import napari

WIDTH = 350
GREETING = "Choose the earlier and the later scan, and press Run. For research only."


class Panel(Container):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(labels=False)
        # Layers are compared by identity, which napari's proxy for plugins would hide.
        self.viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.session = session = Session(viewer, self.native)
        self.review = review = Review(session)
        self.scans = ScanChooser(viewer)
        earlier, later = (functools.partial(self.scans.layer_at, end) for end in (0, -1))
        self.form = OptionsForm(viewer, later)
        self.runner = Runner(session, self._describe, lambda: self.exporting.may_discard())
        self.message = Message(GREETING)
        self.view_bar = ViewBar(session, review)
        self.findings = FindingsPage(session, review, later)
        self.sizes = SizesPage(session, earlier)
        self.views = Views(session, lambda: self.form.frames.value)
        self.carrying = CarryPage(session)
        self.exporting = ExportPage(
            session, review, self.views.look, lambda: self.sizes.labels, self._canvas
        )
        self.captions = Captions(session, review)
        self._in_use: list[Layer] = []
        self._chosen: list[Layer] = []
        self._watch = InputWatcher(session, self._read_controls, self.runner.inputs_changed)
        self._guard = CloseGuard(self.native, self._may_close)
        self._keys = Keys()
        self._keys.bind(viewer, self._actions())
        self._lay_out()
        self._connect()
        for layer in viewer.layers:
            self._welcome(layer)

    def reset_choices(self, *_: Any) -> None:
        """napari calls this whenever the layer list changes, even after the panel closed."""
        if not self.session.closed:
            choosers = (self.findings.within, self.sizes.structures)
            for part in (self.scans, self.form, self.carrying, *choosers):
                part.reset_choices()

    def _actions(self) -> dict[str, Any]:
        findings, bar = self.findings, self.view_bar
        return {
            "A": findings.accept,
            "R": findings.reject,
            "U": findings.undecide,
            "N": findings.step,
            "Shift-N": lambda: findings.step(-1),
            "F": bar.flick,
            "S": bar.switch_panes,
            "W": self.session.panes.fit,
            "H": self._hide_outlines,
            **{f"Shift-{p[0].upper()}": functools.partial(bar.show_plane, p) for p in PLANES},
        }

    def _lay_out(self) -> None:
        self.more = Fold("Options", "Solver, stiffness, masks and more", self.form.native)
        self.setup = Fold("Scans", "Which scans to compare", self.scans.native, self.more)
        self.setup.unfold(True)
        self.tabs = QTabWidget()
        self.tabs.hide()
        self._pages = {
            "Findings": self.findings,
            "Sizes": self.sizes,
            "View": self.views.native,
            "Carry": self.carrying.native,
            "Export": self.exporting.native,
        }
        for title, page in self._pages.items():
            page.layout().setContentsMargins(4, 6, 4, 4)
            page.layout().addStretch()
            self.tabs.addTab(page, title)
        content = QWidget()
        parts = (self.setup, self.runner, self.message, self.view_bar.native, self.tabs)
        layout = column(content, *parts)
        layout.setContentsMargins(4, 0, 4, 0)
        layout.setStretchFactor(self.tabs, 1)
        layout.addStretch()
        self.scroller = QScrollArea(widgetResizable=True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setWidget(content)
        self.scroller.setMinimumWidth(WIDTH)
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(self.scroller, 1)

    def _connect(self) -> None:
        self.session.said.connect(self.message.say)
        self.session.presented.connect(self._show_pages)
        self.session.shown.added.connect(self._claim_flick_key)
        self.review.arrived.connect(self.views.rest_at_end)
        self.form.frames.changed.connect(self.views.redraw_frames)
        for control in (self.scans, *self.form.controls.values(), *self.form.masks.values()):
            control.changed.connect(self.runner.inputs_changed)
        self.scans.changed.connect(self._on_scans_chosen)
        self._on_scans_chosen()
        self.session.listen(self.viewer.layers.events.inserted, self._on_inserted)
        self.session.listen(self.viewer.layers.events.removed, self._on_removed)
        self.session.listen(self.viewer.layers.events.removing, self._claim_canvas)
        self.runner.live.changed.connect(self._switch_live)
        self.native_parent_changed.connect(self._on_undocked)

    def _read_controls(self) -> Run:
        return self.scans.run(self.form.keywords(), self.form.mask_layers())

    def _describe(self) -> tuple[Run, overlays.Look]:
        self._in_use = [*self.scans.layers(), *self.form.mask_layers().values()]
        self._switch_live(self.runner.live.value)
        run = self._read_controls()
        return run, self.views.look(run.place)

    def _on_scans_chosen(self) -> None:
        if (layers := self.scans.layers()) != self._chosen:
            self._chosen = layers
            self.setup.unfold(True)
        if layers:
            self.form.show_length_unit(Place.of(layers[-1]).length_unit)

    def _show_pages(self) -> None:
        session, pair = self.session, self.session.pair
        assert session.outcome is not None
        has_findings = pair is not None and pair.comparable
        offered = {"Findings": has_findings, "Carry": pair is not None}
        for at, title in enumerate(self._pages):
            self.tabs.setTabVisible(at, offered.get(title, True))
        self.tabs.show()
        if canvas := self._canvas():
            self.captions.attach(canvas)
            self._guard.watch(canvas.window())
        first, *_, last = session.outcome.names
        self.setup.set_title(f"Scans: {first} → {last}")
        if self.runner.live.value:
            return
        self.setup.unfold(False)
        self.tabs.setCurrentWidget(self.findings if has_findings else self.views.native)
        self.viewer.layers.selection.active = session.shown.get("visit" if pair else "film")
        if has_findings and (labels := self.findings.table.labels):
            self.review.go_to(labels[0], zoom=False)
            self.findings.table.setFocus()
        if pair is not None:
            session.panes.scroll_slices()
            session.panes.fit()

    def _claim_flick_key(self, layer: Layer) -> None:
        """On a Labels layer, napari gives F to the fill tool, which has the key 4 as well."""
        if layer is self.review.layer:
            self._keys.bind(layer, {"F": self.view_bar.flick})

    def _hide_outlines(self) -> None:
        if (layer := self.review.layer) is not None:
            layer.visible = not layer.visible

    def _switch_live(self, on: bool) -> None:
        if on:
            self._watch.start()
        else:
            self._watch.stop()

    def _on_inserted(self, event: Any) -> None:
        self._welcome(event.value)

    def _welcome(self, layer: Layer) -> None:
        """Take over a result that was opened from a file, or that an earlier panel left."""
        is_film = noted(layer).get("role") == "film"
        if is_film and noted(layer).get("outcome") not in (None, self.session.outcome):
            self.session.soon(lambda: self._take_over(layer))

    def _take_over(self, layer: Layer) -> None:
        session = self.session
        if layer not in self.viewer.layers or "outcome" not in noted(layer):
            return
        if (opened := noted(layer)["outcome"]) is session.outcome:
            return
        self.runner.drop()
        self.exporting.may_discard(can_cancel=False)
        session.outcome = None
        self.review.load()
        with session.panes.changing_layers(Layout.FILM):
            session.shown.keep()
            for each in list(self.viewer.layers):
                if getattr(noted(each).get("outcome"), "film", None) is opened.film:
                    session.shown.adopt(each)
        self.views.follow_layers()
        outcome = replace(opened, place=with_sliders(self.viewer, opened.place))
        if isinstance(outcome, PairOutcome):
            self.scans.whole.value = len(outcome.place.wide_axes) > 2
            self.form.restore(outcome.film.options)
            if (outlines := self.review.layer) is not None:  # painted while no panel was open
                outcome.film.review(outlines=outlines.data.reshape(outcome.last_scan.shape))
        look = self.views.look(outcome.place)

        def finish(done: Prepared) -> None:
            if layer in self.viewer.layers:
                session.present(*done[:2], f"Opened a result. {done[2]}", Layout.SIDE_BY_SIDE)

        session.wait_for(lambda job: prepare(outcome, look, job), finish)

    def _canvas(self) -> QOpenGLWidget | None:
        window = self.native.parentWidget()
        while window is not None and not isinstance(window, QMainWindow):  # the dock may float
            window = window.parentWidget()
        centre = window.centralWidget() if window else None
        return centre.findChild(QOpenGLWidget) if centre else None

    def _claim_canvas(self) -> None:
        """napari 0.9 frees a removed layer's buffers in whichever OpenGL context is current.

        In another than the canvas's, that can crash the next draw, and toggles remove many layers.
        """
        if canvas := self._canvas():
            canvas.makeCurrent()

    def _on_removed(self, event: Any) -> None:
        if self.runner.running and event.value in self._in_use:
            self.runner.drop()
            self.message.say(f'Stopped, because "{event.value.name}" was removed.', "warning")
        session, viewer = self.session, self.viewer
        if not session.outcome or (
            viewer.layers and viewer.dims.ndim >= session.outcome.place.ndim
        ):
            return
        self.setup.unfold(True)
        if session.pair and session.pair.has_unsaved_corrections:
            self.tabs.setCurrentWidget(self.exporting.native)
            self.message.say("Your corrections are not saved. Export still has them.", "warning")
            return
        session.outcome = None  # nothing is left that it could lie over
        self.review.load()
        self.views.draw("film", "carried labels", *self.views.toggles)
        self.setup.set_title("Scans")
        self.tabs.hide()
        self.message.say(GREETING, "note")

    def _may_close(self, by_button: bool) -> bool:
        """A script's `viewer.close()` clears the layers first, and must not wait for an answer."""
        return not (by_button or self.viewer.layers) or self.exporting.may_discard()

    def _on_undocked(self) -> None:
        if self.native.parent() is None:
            self.runner.live.value = False
            self.views.play(False)
            self.review.keep_paint()
            self._keys.release()
            self.captions.detach()
            self.session.close()
            self.native.deleteLater()  # or the garbage collector might, on the working thread
