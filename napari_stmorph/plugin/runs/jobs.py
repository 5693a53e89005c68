"""Work done off the GUI thread, one piece at a time and in order.

The GUI thread polls, so the working thread never touches a widget, and a window that closes
leaves nothing behind to signal.
"""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from qtpy.QtCore import QCoreApplication, QObject, QTimer

from napari_stmorph.model.outer import Step

POLL_MILLISECONDS = 20


@dataclass(eq=False)
class Job:
    """One piece of work. It leaves word of its progress for the GUI thread to read."""

    finish: Callable[[Any], None]
    future: Future[Any] = field(init=False)
    steps: list[Step] = field(default_factory=list)
    stopping: threading.Event = field(default_factory=threading.Event)
    fraction: float = 0.0
    stage: str = ""
    stopped_early: bool = False
    dropped: bool = False

    def report(self, step: Step, share: float = 1.0) -> None:
        """The `progress` callback of a solve that is the first `share` of the job."""
        self.steps.append(step)
        self.fraction = max(self.fraction, share * step.fraction)
        if self.stopping.is_set():
            self.stopped_early = True
            raise StopIteration

    def advance(self, fraction: float, stage: str = "") -> None:
        """A new `stage` is not begun if nobody waits for it any more."""
        if stage and self.dropped:
            raise CancelledError
        self.fraction, self.stage = max(self.fraction, fraction), stage or self.stage


class Jobs:
    """Runs jobs, and hands each outcome to the GUI thread: to its `finish`, or to `fail`."""

    def __init__(self, owner: QObject, fail: Callable[[BaseException], None]) -> None:
        self._fail = fail
        self._waiting: list[Job] = []
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="stmorph-panel")
        self.timer = QTimer(owner, interval=POLL_MILLISECONDS)
        self.timer.timeout.connect(self._collect)
        owner.destroyed.connect(self.drop_all)
        if application := QCoreApplication.instance():
            application.aboutToQuit.connect(self.drop_all)

    @property
    def idle(self) -> bool:
        return not self._waiting

    def holds(self, job: Job | None) -> bool:
        """Whether the outcome of `job` is still to come."""
        return job in self._waiting

    def start(self, work: Callable[[Job], Any], finish: Callable[[Any], None]) -> Job:
        job = Job(finish)
        job.future = self._thread.submit(work, job)
        self._waiting.append(job)
        self.timer.start()
        return job

    def drop(self, job: Job | None) -> None:
        """Stop `job` as soon as it allows, and discard its outcome."""
        if job is not None and self.holds(job):
            job.dropped = True
            job.stopping.set()
            job.future.cancel()
            self._waiting.remove(job)

    def drop_all(self) -> None:
        for job in list(self._waiting):
            self.drop(job)

    def _collect(self) -> None:
        while self._waiting and self._waiting[0].future.done():
            job = self._waiting.pop(0)
            if error := job.future.exception():
                self._fail(error)
            else:
                job.finish(job.future.result())
        if not self._waiting:
            self.timer.stop()
