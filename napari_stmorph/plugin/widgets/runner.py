"""Run, Cancel and Live, with the progress of the solve."""

import time
from collections.abc import Callable

from magicgui.widgets import CheckBox
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QProgressBar, QVBoxLayout, QWidget

from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.layers.lookup import LayerData
from napari_stmorph.plugin.runs.jobs import Job
from napari_stmorph.plugin.runs.outcomes import Outcome
from napari_stmorph.plugin.runs.solve import Run
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.parts import SPACING, button, row
from napari_stmorph.plugin.widgets.plot import LinePlot
from napari_stmorph.registration import warm_up

# A repaint holds the GIL while Qt composes the whole window, and so slows the solve.
REDRAW_MILLISECONDS = 250
LIVE_DELAY_MILLISECONDS = 150  # lets a slider come to rest
_BAR_STYLE = "QProgressBar { border: none; } QProgressBar::chunk { background: #56b4e9; }"


class Runner(QWidget):
    """`describe` reads the panel's controls, and raises ValueError if they make no sense."""

    def __init__(self, session: Session, describe: Callable[[], tuple[Run, overlays.Look]]) -> None:
        super().__init__()
        self._session, self._describe = session, describe
        self.job: Job | None = None
        self.run_button = button("Run", "Find the motion and the change", self.run)
        self.cancel_button = button("Cancel", "Stop, and keep the best result so far", self.cancel)
        self.live = CheckBox(text="Live", tooltip="Run again when an option, slice or mask changes")
        self.bar = QProgressBar(textVisible=False)
        self.bar.setMaximumHeight(8)
        self.bar.setStyleSheet(_BAR_STYLE)
        self.plot = LinePlot(height=80)
        self.plot.setMaximumHeight(80)
        self.plot.setToolTip("The two terms of the objective. They jump at each finer level.")
        self._buttons = row(self.run_button, self.cancel_button, self.live, stretch=(2, 1))
        layout = QVBoxLayout(self)
        layout.setSpacing(SPACING)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget in (self._buttons.native, self.bar, self.plot):
            layout.addWidget(widget)
        self.plot.hide()

        self._delay = QTimer(self, interval=LIVE_DELAY_MILLISECONDS, singleShot=True)
        self._delay.timeout.connect(self.run)
        self.live.changed.connect(self.inputs_changed)
        self._redraw = QTimer(self, interval=REDRAW_MILLISECONDS)
        self._redraw.timeout.connect(self._show_progress)
        session.jobs.timer.timeout.connect(self._notice_end)
        self._warming = session.later(warm_up, lambda _: None)
        self.cancel_button.enabled = False

    @property
    def running(self) -> bool:
        return self._session.jobs.holds(self.job)

    def run(self) -> None:
        self._delay.stop()
        self.drop()
        with self._session.explaining():
            run, look = self._describe()
            started = time.monotonic()

            def work(job: Job) -> tuple[Outcome, LayerData]:
                outcome = run.solve(job.report)
                _ = outcome.film.warnings  # they search for folds, which is too slow for the GUI
                return outcome, overlays.film(outcome, look)

            self.job = self._session.jobs.start(work, lambda done: self._finish(started, *done))
            waiting = not self._warming.future.done()
            note = "Preparing the kernels: slow the first time only." if waiting else "Solving."
            self._session.said.emit(note, "note")
            self.cancel_button.enabled = True
            self._redraw.start()

    def cancel(self) -> None:
        if self.job is not None and self.job.steps:
            self.job.stopping.set()
            self._session.said.emit("Stopping.", "note")
        else:
            self.drop()
            self._session.said.emit("Cancelled before the solve began.", "note")
        self._show_progress()

    def drop(self) -> None:
        self._session.jobs.drop(self.job)
        self._show_progress()

    def inputs_changed(self) -> None:
        self._delay.stop()
        if self.live.value:
            self.drop()
            self._delay.start()

    def _finish(self, started: float, outcome: Outcome, film: LayerData) -> None:
        assert self.job is not None
        seconds = time.monotonic() - started
        if self.job.stopping.is_set():
            summary = "Cancelled. This is the best result so far."
        else:
            summary = f"Done in {seconds:.1f} s."
        self._session.present(outcome, film, summary)

    def _notice_end(self) -> None:
        if self._redraw.isActive() and not self.running:
            self._show_progress()

    def _show_progress(self) -> None:
        if self.job is None:
            return
        if not self.running:
            self._redraw.stop()
        steps = self.job.steps[:]
        self.cancel_button.enabled = self.running and not self.job.stopping.is_set()
        self.bar.setValue(round(100 * steps[-1].fraction) if steps and self.running else 0)
        self.bar.setMaximum(0 if self.running and not steps else 100)  # 0 shows a busy bar
        if len(steps) > 1 and (self.running or self._session.outcome):
            energies = {
                "motion": [step.energy.motion for step in steps],
                "change": [step.energy.change for step in steps],
            }
            self.plot.show_lines(range(len(steps)), energies, "iteration", "Energy")
            self.plot.show()
