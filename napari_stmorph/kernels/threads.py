"""Run serial kernels side by side, on pieces of an array.

Numba's own parallel loops compile slowly, and abort the process when two run at once under its
fallback threading layer, as they do in napari. So kernels are serial and release the GIL, and
Python threads share out the pieces. How work is cut never depends on the number of threads, so
neither does any result.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")


@functools.cache
def keep_freed_memory() -> None:
    """Have glibc reuse freed blocks of up to 30 MB, where it would hand them back at once.

    Faulting those pages in again takes a tenth of a volume's time, and threads wait on each other
    to do it. glibc raises its own threshold on seeing a large block freed, as any large array
    would make it do. This block is never touched, so it takes no memory, and other allocators
    ignore it.
    """
    np.empty(30_000_000, np.uint8)


def split(length: int, count: int) -> list[slice]:
    """Cut `range(length)` into at most `count` nearly equal slices."""
    count = max(1, min(count, length))
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]


def map_pieces(task: Callable[[Piece], Answer], pieces: Sequence[Piece]) -> list[Answer]:
    """Return `[task(piece) for piece in pieces]`, on as many threads as Numba is set to use."""
    helper_count = min(numba.get_num_threads(), len(pieces)) - 1 if len(pieces) > 1 else 0
    if helper_count == 0:
        return [task(piece) for piece in pieces]
    answers: list[Any] = [None] * len(pieces)
    waiting = iter(range(len(pieces)))

    def work() -> None:
        for index in waiting:
            answers[index] = task(pieces[index])

    helpers = [_pool(os.getpid()).submit(work) for _ in range(helper_count)]
    work()
    for helper in helpers:
        if not helper.cancel():  # on a busy machine, do not wait for a helper that never began
            helper.result()
    return answers


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="stmorph")


class _BlasLimit:
    """The limit is global, so overlapping solves share it and the last to leave lifts it."""

    lock = threading.Lock()
    controller = ThreadpoolController()
    users = 0
    limit: Any = None


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread: its spinning workers fight ours, and reorder its sums."""
    with _BlasLimit.lock:
        if _BlasLimit.users == 0:
            _BlasLimit.limit = _BlasLimit.controller.limit(limits=1, user_api="blas")
            _hand_back_blas()
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            if _BlasLimit.users == 0:
                _BlasLimit.limit.restore_original_limits()
                _hand_back_blas()


def _hand_back_blas() -> None:
    """Let other threads set the limit: threadpoolctl reserves that until a `with` block ends."""
    with _BlasLimit.controller.limit(limits=None):
        pass
