"""How every kernel is compiled: cached on disk, free of the GIL, and announced the first time.

Numba's cache misses a change to a kernel in another file, so kernels that call each other share
a file.
"""

import functools
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call."""
    jit = functools.partial(
        numba.njit, nogil=True, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True
    )
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:  # neither the package folder nor the home folder can be written
        return cast(Function, jit()(function))


def inlined(function: Function) -> Function:
    """Compile `function` into each kernel that calls it. It cannot allocate an array."""
    # Without reference counts and Python wrappers it is quicker, both to compile and to run.
    bare: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    jit = numba.njit(fastmath=_FAST_MATH, error_model="numpy", forceinline=True, **bare)
    return cast(Function, jit(function))


class _FirstCompilation(event.Listener):
    """Explains the one slow run. Python shows an unhandled warning record on standard error."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith(__package__):
            self.announced = True
            logging.getLogger("napari_stmorph").warning(
                "Compiling kernels for this machine. They are cached, so later runs start at once."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
