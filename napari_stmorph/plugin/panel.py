"""The panel: choose scans, press Run, and read. This module only wires its parts together."""

import functools
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from magicgui.widgets import Container
from napari.layers import Layer
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtWidgets import QFrame, QMainWindow, QScrollArea, QTabWidget, QWidget

from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.display.marks import Mark
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.display.sight import LATER
from napari_stmorph.plugin.layers.lookup import noted, with_sliders
from napari_stmorph.plugin.layers.place import Place
from napari_stmorph.plugin.layers.visits import doubt_about
from napari_stmorph.plugin.pages.exchange import ExchangePage
from napari_stmorph.plugin.pages.exporting import ExportPage
from napari_stmorph.plugin.pages.findings import FindingsPage
from napari_stmorph.plugin.pages.lesions import LesionsPage
from napari_stmorph.plugin.pages.region_page import RegionPage
from napari_stmorph.plugin.pages.sizes import SizesPage
from napari_stmorph.plugin.pages.views import Views
from napari_stmorph.plugin.runs.compiling import start_compiling
from napari_stmorph.plugin.runs.solve import Run
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.shortcuts import shortcuts
from napari_stmorph.plugin.widgets.captions import Captions
from napari_stmorph.plugin.widgets.frame import CloseGuard, Fold, Message
from napari_stmorph.plugin.widgets.keys import Keys
from napari_stmorph.plugin.widgets.live import InputWatcher
from napari_stmorph.plugin.widgets.options import OptionsForm
from napari_stmorph.plugin.widgets.parts import column
from napari_stmorph.plugin.widgets.runner import Prepared, Runner, prepare
from napari_stmorph.plugin.widgets.scans import ScanChooser
from napari_stmorph.plugin.widgets.view_bar import ViewBar

if TYPE_CHECKING:
    import napari

WIDTH = 370
GREETING = "Choose the earlier and the later scan, and press Run. For research only."


class Panel(Container):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(labels=False)
        # Layers are compared by identity, which napari's proxy for plugins would hide.
        self.viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.session = session = Session(viewer, self.native)
        self.scans = ScanChooser(viewer)
        earlier, later = (functools.partial(self.scans.layer_at, end) for end in (0, -1))
        self.form = OptionsForm(viewer, later)
        self.runner = Runner(session, self._describe, lambda: self.exporting.may_discard())
        self.message, self.plan = Message(GREETING), Message(lines=10)
        self.view_bar = ViewBar(session, lambda: self.listed.return_to_current())
        self.lesions = LesionsPage(session)
        self.findings = FindingsPage(session, later)
        self.sizes = SizesPage(session, earlier)
        self.views = Views(session, lambda: self.form.frames.value)
        self.exchange = ExchangePage(session, self.lesions.reader)
        self.exporting = ExportPage(
            session, self.views.look, lambda: self.sizes.labels, self._canvas
        )
        self.captions = Captions(session, self.lesions.tools, self._marks, self._shows_lesions)
        self._in_use: list[Layer] = []
        self._chosen: list[Layer] = []
        self._doubt, self._is_closing = "", False
        self._watch = InputWatcher(session, self._read_controls, self.runner.inputs_changed)
        self._guard = CloseGuard(self.native, self._may_close)
        self._keys = Keys()
        self._keys.bind(viewer, shortcuts(self))
        self._lay_out()
        self._connect()
        for layer in viewer.layers:
            self._welcome(layer)

    @property
    def listed(self) -> RegionPage:
        """The page that the keys go through."""
        return self.findings if self.tabs.currentWidget() is self.findings else self.lesions

    def reset_choices(self, *_: Any) -> None:
        """napari calls this whenever the layer list changes, even after the panel closed."""
        if not self.session.closed:
            choosers = (self.findings.within, self.sizes.structures)
            for part in (self.scans, self.form, self.exchange, *choosers):
                part.reset_choices()

    def _lay_out(self) -> None:
        self.more = Fold("Options", "Solver, stiffness, masks and more", self.form.native)
        self.setup = Fold(
            "Scans", "Which scans to compare", self.scans.native, self.plan, self.more
        )
        self.setup.unfold(True)
        self.plan.hide()
        self.tabs = QTabWidget()
        self.tabs.setStyleSheet("QTabBar::tab { padding: 3px 4px; min-width: 0; }")
        self.tabs.hide()
        pages = {
            "Lesions": self.lesions,
            "Findings": self.findings,
            "Sizes": self.sizes,
            "View": self.views.native,
            "Layers": self.exchange.native,
            "Export": self.exporting.native,
        }
        for title, page in pages.items():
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
        for reader in (self.lesions.reader, self.findings.reader):
            reader.arrived.connect(self.views.rest_at_end)
            reader.arrived.connect(self.captions.show_outlines)
            reader.changed.connect(self.captions.update)
        self.findings.reader.corrected.connect(self.lesions.reader.follow_findings)
        self.sizes.organ_found.connect(self.captions.update)
        self.tabs.currentChanged.connect(lambda: self.lesions.tools.lay_down())
        self.exchange.labels_taken.connect(lambda: self.tabs.setCurrentWidget(self.lesions))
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
        self._in_use = [*self.scans.in_use(), *self.form.mask_layers().values()]
        self._switch_live(self.runner.live.value)
        run = self._read_controls()
        return run, self.views.look(run.place)

    def _on_scans_chosen(self) -> None:
        if not (layers := self.scans.layers()) or None in layers:
            return
        place = Place.of(layers[-1])
        self.form.show_length_unit(place.length_unit)
        start_compiling(3 if self.scans.whole.value else 2)
        if layers != self._chosen:
            self._chosen = layers
            self.setup.unfold(True)
            self.plan.say(noted(layers[-1]).get("plan", ""))
            self.plan.setVisible(bool(self.plan.text()))
            if (doubt := doubt_about(layers)) or self.message.text() == self._doubt:
                self.message.say(doubt or GREETING, "warning" if doubt else "note")
            self._doubt = doubt

    def _show_pages(self) -> None:
        session, outcome = self.session, self.session.outcome
        assert outcome is not None
        has_findings = any(map(outcome.is_comparable, range(1, outcome.last + 1)))
        self.tabs.setTabVisible(self.tabs.indexOf(self.findings), has_findings)
        self.tabs.show()
        if canvas := self._canvas():
            self.captions.attach(canvas)
            self._guard.watch(canvas.window())
        first, *_, last = outcome.case.scans
        self.setup.set_title(f"Scans: {first} → {last}")
        if self.runner.live.value:
            return
        self.setup.unfold(False)
        is_reading = session.panes.is_reading
        self.tabs.setCurrentWidget(self.lesions if is_reading else self.views.native)
        self.viewer.layers.selection.active = session.shown.get(LATER if is_reading else "film")
        if is_reading:
            for number in self.lesions.table.numbers[:1]:
                self.lesions.reader.go_to(number, zoom=False)
            self.lesions.table.setFocus()
            session.panes.scroll_slices()
            session.panes.fit()

    def _marks(self, visit: int) -> list[Mark]:
        is_organ = self.tabs.currentWidget() is self.sizes
        return self.sizes.marks(visit) if is_organ else self.listed.marks(visit)

    def _shows_lesions(self) -> bool:
        return self.tabs.currentWidget() is self.lesions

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
        self._forget()
        with session.panes.changing_layers(Layout.FILM):
            session.shown.keep()
            for each in list(self.viewer.layers):
                if getattr(noted(each).get("outcome"), "found", None) is opened.found:
                    session.shown.adopt(each)
        self.views.follow_layers()
        places = (*opened.places[:-1], with_sliders(self.viewer, opened.place))
        outcome = replace(opened, places=places)
        self.scans.whole.value = len(outcome.place.wide_axes) > 2
        self.form.restore(outcome.pairs[-1].options)
        look = self.views.look(outcome.place)

        def finish(done: Prepared) -> None:
            if layer in self.viewer.layers:
                session.present(*done, "Opened a result.", Layout.SIDE_BY_SIDE)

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
        if session.outcome.has_unsaved_corrections:
            self.tabs.setCurrentWidget(self.exporting.native)
            self.message.say("Your corrections are not saved. Export still has them.", "warning")
            return
        self._forget()  # nothing is left that it could lie over
        self.views.draw("film", "carried labels", *self.views.toggles)
        self.setup.set_title("Scans")
        self.tabs.hide()
        self.message.say(GREETING, "note")

    def _forget(self) -> None:
        self.session.forget()
        self.lesions.reader.load()
        self.findings.reader.load()

    def _may_close(self, by_button: bool) -> bool:
        """A script's `viewer.close()` clears the layers first, and must not wait for an answer."""
        self._is_closing = not (by_button or self.viewer.layers) or self.exporting.may_discard()
        return self._is_closing

    def _on_undocked(self) -> None:
        if self.native.parent() is None:
            self.runner.live.value = False
            self.views.play(False)
            if self.viewer.layers and not self._is_closing:  # nothing else would ask from now on
                self.exporting.may_discard(can_cancel=False)
            self._keys.release()
            self.captions.detach()
            self.session.close()
            self.native.deleteLater()  # or the garbage collector might, on the working thread
