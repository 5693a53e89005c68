"""One bar for whatever the user waits for: a whole run, or an export."""

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QProgressBar

from napari_stmorph.plugin.session import Session

# A repaint holds the GIL while Qt composes the whole window, and so slows the solve.
REDRAW_MILLISECONDS = 250
_STYLE = "QProgressBar { border: none; } QProgressBar::chunk { background: #56b4e9; }"


class ProgressBar(QProgressBar):
    def __init__(self, session: Session) -> None:
        super().__init__(textVisible=False)
        self._session, self._stage = session, ""
        self.setMaximumHeight(6)
        self.setStyleSheet(_STYLE)
        self._redraw = QTimer(self, interval=REDRAW_MILLISECONDS)
        self._redraw.timeout.connect(self.follow)
        session.waiting_changed.connect(self.follow)

    def follow(self) -> None:
        if (job := self._session.awaited) is None:
            self._redraw.stop()
            self._stage = ""
            self.setMaximum(100)
            self.setValue(0)
            return
        self._redraw.start()
        self.setMaximum(100 if job.fraction else 0)  # 0 shows a busy bar
        self.setValue(round(100 * job.fraction))
        if job.stage not in ("", self._stage):
            self._stage = job.stage
            self._session.said.emit(job.stage, "note")
