"""What the commands share on a terminal: messages, a progress bar, and a prompt Ctrl-C."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext, redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO, TypeVar

from napari_stmorph.workflows.progress import Progress, divided, unwatched

Answer = TypeVar("Answer")

_WORKER_NAME = "stmorph-command"
_NEARLY_DONE = 0.99
_WAKE_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait


def say(text: str, stream: TextIO | None = None) -> None:
    """Print above any progress bar, even a file name that the terminal's encoding lacks."""
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    bars = sys.modules.get("tqdm")
    with bars.tqdm.external_write_mode(stream) if bars else nullcontext():
        try:
            print(
                text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True
            )
        except OSError:  # as after `| head`, or a log on a full disk: the files are still wanted
            with Path(os.devnull).open("w") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())


def show_warnings(warnings: Iterable[str]) -> None:
    """Even with --quiet: they say that a result is doubtful."""
    for warning in warnings:
        say(f"warning: {warning}", sys.stderr)


@contextmanager
def progress_of(title: str, *, quiet: bool, **shares: float) -> Iterator[dict[str, Progress]]:
    """Yield a callback for each stage of a command, given its share of the time. One bar shows all.

    Where nobody is watching, nothing is drawn.
    """
    if quiet or not sys.stderr.isatty():
        yield divided(unwatched, shares)
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=1.0, desc=title, bar_format=layout, miniters=0) as bar:
        # The last step is kept back until the files are in place.
        yield divided(lambda done: bar.update(min(done, _NEARLY_DONE) - bar.n), shares)
        bar.update(1.0 - bar.n)


@dataclass
class Counter:
    """Counts finished cases. A log that has no bar `wants_lines` instead."""

    total: int
    wants_lines: bool
    update: Callable[[], object]
    done: int = 0

    def advance(self) -> str:
        self.update()
        self.done += 1
        return f"[{self.done}/{self.total}]"


@contextmanager
def counting(total: int, unit: str, *, quiet: bool) -> Iterator[Counter]:
    from tqdm import tqdm

    has_bar = not quiet and sys.stderr.isatty()
    with tqdm(total=total, unit=unit, disable=not has_bar) as bar:
        yield Counter(total, not quiet and not has_bar, bar.update)


def interruptible(task: Callable[[], Answer]) -> Answer:
    """Run `task` on another thread, since Python sees no Ctrl-C inside a long compiled call."""
    answer: Future[Answer] = Future()

    def work() -> None:
        try:
            answer.set_result(task())
        except BaseException as error:
            answer.set_exception(error)

    worker = threading.Thread(target=work, name=_WORKER_NAME, daemon=True)
    worker.start()
    while not answer.done():
        worker.join(_WAKE_SECONDS)
    return answer.result()


def end_now_if_working(status: int) -> None:
    """After Ctrl-C, do not wait for an abandoned task, nor unload the libraries under it."""
    if any(thread.name == _WORKER_NAME for thread in threading.enumerate()):
        os._exit(status)


@contextmanager
def libraries_hushed() -> Iterator[None]:
    """Hide what ITK and its codecs print on a bad file, which our one message explains."""
    original = sys.__stderr__
    if original is None or sys.stderr is not original:  # the caller has taken it over
        yield
        return
    with (
        os.fdopen(os.dup(2), "w", 1, original.encoding, "backslashreplace") as terminal,
        Path(os.devnull).open("w") as nowhere,
        redirect_stderr(terminal),
    ):
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(terminal.fileno(), 2)
