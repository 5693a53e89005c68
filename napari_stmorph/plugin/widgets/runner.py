"""Run, Cancel and Live."""

import time
from collections.abc import Callable

from magicgui.widgets import CheckBox
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.display.sight import Sight
from napari_stmorph.plugin.layers.lookup import LayerData
from napari_stmorph.plugin.runs.compiling import is_compiling
from napari_stmorph.plugin.runs.jobs import Job
from napari_stmorph.plugin.runs.outcomes import Outcome
from napari_stmorph.plugin.runs.solve import Run
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.frame import WARNING_COLOUR
from napari_stmorph.plugin.widgets.parts import button, column, row
from napari_stmorph.plugin.widgets.progress import ProgressBar

LIVE_DELAY_MILLISECONDS = 150  # lets a slider come to rest
SOLVED, OUTLINED = 0.7, 0.95  # where the bar stands once the solve, and the lesions, are done
Prepared = tuple[Sight, LayerData]


def prepare(outcome: Outcome, look: overlays.Look, job: Job) -> Prepared:
    """What the first lesion on screen needs. The change and the warnings follow it."""
    job.advance(SOLVED, "Looking for lesions.")
    outcome.review.lesions()
    job.advance(OUTLINED, "Drawing.")
    for pair in outcome.pairs:
        pair.findings()
    _ = outcome.matches
    return Sight.of(outcome), overlays.film(outcome, look)


class Runner(QWidget):
    """`describe` reads the panel's controls, and raises ValueError if they make no sense.

    `may_replace` says whether the result on show may go, and asks the user if need be.
    """

    def __init__(
        self,
        session: Session,
        describe: Callable[[], tuple[Run, overlays.Look]],
        may_replace: Callable[[], bool],
    ) -> None:
        super().__init__()
        self._session, self._describe, self._may_replace = session, describe, may_replace
        self.job: Job | None = None
        self.run_button = button("Run", "Find the motion and the change", self.run)
        self.cancel_button = button("Cancel", "Stop, and keep the best result so far", self.cancel)
        self.live = CheckBox(text="Live", tooltip="Run again when an option, slice or mask changes")
        self.bar = ProgressBar(session)
        self.warnings_button = button("", "Show the warnings again", session.repeat_warnings)
        self.warnings_button.native.setStyleSheet(f"color: {WARNING_COLOUR}")
        buttons = self.run_button, self.cancel_button, self.warnings_button, self.live
        self._buttons = row(*buttons, stretch=(2, 1))
        column(self, self._buttons.native, self.bar)

        self._delay = QTimer(self, interval=LIVE_DELAY_MILLISECONDS, singleShot=True)
        self._delay.timeout.connect(self.run)
        self.live.changed.connect(self.inputs_changed)
        session.waiting_changed.connect(self._offer_cancel)
        session.assessed.connect(self._count_warnings)
        self._count_warnings()
        self._offer_cancel()

    @property
    def running(self) -> bool:
        return self._session.jobs.holds(self.job)

    def run(self) -> None:
        self._delay.stop()
        with self._session.explaining():
            run, look = self._describe()
            if not self.running and not self._may_replace():
                self.live.value = False
                return
            self.drop()
            started = time.monotonic()
            stage = "Aligning." + " The first run also compiles its kernels." * is_compiling()

            def work(job: Job) -> Prepared:
                job.advance(0, stage)
                return prepare(run.solve(lambda step: job.report(step, SOLVED)), look, job)

            self.job = self._session.wait_for(work, lambda done: self._finish(started, run, *done))
            self._session.said.emit(stage, "note")
            self._offer_cancel()

    def cancel(self) -> None:
        if self.job is not None and self.job.steps:
            self.job.stopping.set()
            self._session.said.emit("Stopping.", "note")
        else:
            self.drop()
            self._session.said.emit("Cancelled before the solve began.", "note")
        self._offer_cancel()

    def drop(self) -> None:
        self._session.jobs.drop(self.job)
        self._session.notice_finished()

    def inputs_changed(self) -> None:
        self._delay.stop()
        if self.live.value:
            self.drop()
            self._delay.start()

    def _finish(self, started: float, run: Run, sight: Sight, film: LayerData) -> None:
        assert self.job is not None
        if self.job.stopped_early:
            summary = "Cancelled. This is the best result so far."
        else:
            summary = f"Done in {time.monotonic() - started:.1f} s."
        # Live is for scrolling and painting, which need the user's own layers on show.
        layout = Layout.FILM if self.live.value or run.is_cine else Layout.SIDE_BY_SIDE
        self._session.present(sight, film, summary, layout)

    def _count_warnings(self) -> None:
        count = len(self._session.warnings)
        self.warnings_button.text, self.warnings_button.visible = f"⚠ {count}", count > 0

    def _offer_cancel(self) -> None:
        job = self.job
        self.cancel_button.enabled = job is not None and self.running and not job.stopping.is_set()
