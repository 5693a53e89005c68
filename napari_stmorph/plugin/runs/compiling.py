"""Compile the kernels while the user is still starting napari, or choosing scans.

This has a thread of its own, so that no work of the panel queues behind it.
"""

import threading

from napari_stmorph.registration import warm_up

_THREADS: dict[int, threading.Thread] = {}


def start_compiling(ndim: int) -> None:
    """For scans of so many dimensions, and once in a process."""
    if ndim not in _THREADS:
        _THREADS[ndim] = threading.Thread(target=warm_up, args=[ndim], name="stmorph-compiling")
        _THREADS[ndim].start()


def is_compiling() -> bool:
    return any(thread.is_alive() for thread in _THREADS.values())
