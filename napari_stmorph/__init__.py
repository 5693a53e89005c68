"""Compare two scans whose anatomy has both moved and changed, by space-time metamorphosis.

The names in `__all__`, and those in `napari_stmorph.sitk.__all__`, are the public interface.
Each loads on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from napari_stmorph._version import __version__

if TYPE_CHECKING:
    from napari_stmorph import sitk
    from napari_stmorph.loading import load
    from napari_stmorph.model.fem.solve_inner import solve_inner
    from napari_stmorph.model.outer import Energy, Step
    from napari_stmorph.registration import register
    from napari_stmorph.result.result import Result
    from napari_stmorph.series.chain import Series
    from napari_stmorph.series.registration import register_series

__all__ = [
    "Energy",
    "Result",
    "Series",
    "Step",
    "__version__",
    "load",
    "register",
    "register_series",
    "sitk",
    "solve_inner",
]

_HOMES = {
    "Energy": "model.outer",
    "Result": "result.result",
    "Series": "series.chain",
    "Step": "model.outer",
    "load": "loading",
    "register": "registration",
    "register_series": "series.registration",
    "solve_inner": "model.fem.solve_inner",
}


def __getattr__(name: str) -> Any:
    if name == "sitk":
        return import_module(f"{__name__}.sitk")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
