"""The panel: choose scans, press Run, and look. This module only wires its parts together."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from magicgui.widgets import Container
from napari.layers import Layer
from qtpy.QtCore import QTimer
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtWidgets import QFrame, QMainWindow, QScrollArea, QTabWidget, QVBoxLayout, QWidget

from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.layers.lookup import noted, with_sliders
from napari_stmorph.plugin.layers.place import Place
from napari_stmorph.plugin.runs.outcomes import PairOutcome, SeriesOutcome
from napari_stmorph.plugin.runs.solve import Run
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.carrying import CarryPage
from napari_stmorph.plugin.widgets.exporting import ExportPage
from napari_stmorph.plugin.widgets.live import InputWatcher
from napari_stmorph.plugin.widgets.options import OptionsForm
from napari_stmorph.plugin.widgets.parts import button, paragraph
from napari_stmorph.plugin.widgets.runner import Runner
from napari_stmorph.plugin.widgets.scans import ScanChooser
from napari_stmorph.plugin.widgets.tables import FindingsPage, SizesPage
from napari_stmorph.plugin.widgets.views import Views

if TYPE_CHECKING:
    import napari

WIDTH = 350
GREETING = "Choose the earlier and the later scan, and press Run. For research only."
_FOLDED, _UNFOLDED = "▸ Options", "▾ Options"
# Each can be read on napari's dark theme and on its light one.
_TONES = {"note": "", "warning": "color: #d98e04", "error": "color: #f2605c"}


class Panel(Container):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(labels=False)
        # Layers are compared by identity, which napari's proxy for plugins would hide.
        self.viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.session = session = Session(viewer, self.native)
        self.scans = ScanChooser(viewer)
        self.form = OptionsForm(viewer, lambda: next(reversed(self.scans.layers()), None))
        self.runner = Runner(session, self._describe)
        self.message = paragraph(GREETING)
        self.views = Views(session, lambda: self.form.frames.value)
        self.findings = FindingsPage(session, self._outline_findings)
        self.sizes = SizesPage(session)
        self.carrying = CarryPage(session)
        self.exporting = ExportPage(session, self.views.look)
        self._in_use: list[Layer] = []
        self._watch = InputWatcher(session, self._read_controls, self.runner.inputs_changed)
        self._lay_out()
        self._connect()
        for layer in viewer.layers:
            self._welcome(layer)

    def reset_choices(self, *_: Any) -> None:
        """napari calls this whenever the layer list changes, even after the panel closed."""
        if not self.session.closed:
            for part in (self.scans, self.form, self.carrying):
                part.reset_choices()

    def _lay_out(self) -> None:
        self.fold_button = button(_FOLDED, "Solver, stiffness, masks and more", self._fold)
        self.fold_button.native.setStyleSheet("text-align: left; background: none;")
        self.tabs = QTabWidget()
        self.tabs.hide()
        self._pages = {
            "View": self.views.native,
            "Findings": self.findings,
            "Sizes": self.sizes,
            "Carry": self.carrying.native,
            "Export": self.exporting.native,
        }
        for title, page in self._pages.items():
            page.layout().setContentsMargins(4, 6, 4, 4)
            page.layout().addStretch()
            self.tabs.addTab(page, title)
        content = QWidget()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(4, 4, 4, 4)
        controls = (part.native for part in (self.scans, self.fold_button, self.form))
        for part in (*controls, self.runner, self.message, self.tabs):
            layout.addWidget(part)
        layout.addStretch(1)
        self.scroller = QScrollArea(widgetResizable=True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setWidget(content)
        self.scroller.setMinimumWidth(WIDTH)
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(self.scroller)

    def _connect(self) -> None:
        self.session.said.connect(self._say)
        self.session.presented.connect(self._show_pages)
        self.form.frames.changed.connect(self.views.redraw_frames)
        for control in (self.scans, *self.form.controls.values(), *self.form.masks.values()):
            control.changed.connect(self.runner.inputs_changed)
        self.scans.changed.connect(self._show_length_unit)
        self._show_length_unit()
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

    def _fold(self) -> None:
        self.form.visible = unfold = self.fold_button.text == _FOLDED
        self.fold_button.text = _UNFOLDED if unfold else _FOLDED

    def _say(self, text: str, tone: str) -> None:
        self.message.setText(text)
        self.message.setStyleSheet(_TONES[tone])

    def _show_length_unit(self) -> None:
        if layers := self.scans.layers():
            self.form.show_length_unit(Place.of(layers[-1]).length_unit)

    def _show_pages(self) -> None:
        outcome = self.session.outcome
        absent = ("Sizes",) if isinstance(outcome, PairOutcome) else ("Findings", "Carry")
        for at, title in enumerate(self._pages):
            self.tabs.setTabVisible(at, title not in absent)
        self.tabs.show()
        if isinstance(outcome, PairOutcome):
            self.findings.show_findings(outcome)
        elif isinstance(outcome, SeriesOutcome):
            self.sizes.show_sizes(outcome)

    def _outline_findings(self) -> None:
        """Findings lie on the later scan, so the film stops at its last frame."""
        self.views.toggles["findings"].value = True
        self.views.rest_at_end()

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
            QTimer.singleShot(0, self.native, lambda: self._take_over(layer))

    def _take_over(self, layer: Layer) -> None:
        session = self.session
        if layer not in self.viewer.layers or "outcome" not in noted(layer):
            return
        if (outcome := noted(layer)["outcome"]) is session.outcome:
            return
        session.shown.keep()
        for each in self.viewer.layers:
            if noted(each).get("outcome") is outcome:
                session.shown.adopt(each)
        for role, toggle in self.views.toggles.items():
            with toggle.changed.blocked():
                toggle.value = session.shown.get(role) is not None
        outcome = replace(outcome, place=with_sliders(self.viewer, outcome.place))
        film = overlays.film(outcome, self.views.look(outcome.place))
        session.present(outcome, film, "Opened a result.")

    def _claim_canvas(self) -> None:
        """napari 0.9 frees a removed layer's buffers in whichever OpenGL context is current.

        In another than the canvas's, that can crash the next draw, and toggles remove many layers.
        """
        window = self.native.window()
        if isinstance(window, QMainWindow) and (centre := window.centralWidget()):
            for canvas in centre.findChildren(QOpenGLWidget):
                canvas.makeCurrent()

    def _on_removed(self, event: Any) -> None:
        if self.runner.running and event.value in self._in_use:
            self.runner.drop()
            self._say(f'Stopped, because "{event.value.name}" was removed.', "warning")
        outcome, viewer = self.session.outcome, self.viewer
        if outcome and (not viewer.layers or viewer.dims.ndim < outcome.place.ndim):
            self.session.outcome = None  # nothing is left that it could lie over
            self.views.draw("film", "carried labels", *self.views.toggles)
            self.tabs.hide()
            self.runner.plot.hide()
            self._say(GREETING, "note")

    def _on_undocked(self) -> None:
        if self.native.parent() is None:
            self.runner.live.value = False
            self.views.play(False)
            self.session.close()
            self.native.deleteLater()  # or the garbage collector might, on the working thread
