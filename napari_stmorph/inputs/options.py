"""The options of a registration. The flags, the panel and the saved file all derive from these."""

import numbers
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

MOST_TIME_STEPS = 1000
LARGEST = 1e12  # of any number, so that products stay within single precision


def _option(default: Any, kind: type, meaning: str, choices: tuple[Any, ...] = ()) -> Any:
    return field(default=default, metadata={"kind": kind, "help": meaning, "choices": choices})


@dataclass(frozen=True)
class Options:
    """Checked on creation. Each field's metadata gives its `kind`, `help` and `choices`."""

    solver: str = _option(
        "auto",
        str,
        "inner solver; auto is fem for signals and streamline for images",
        ("auto", "fem", "streamline"),
    )
    length_scale: float | None = _option(
        None,
        float,
        "stiffness of the motion (alpha), in the unit of the spacing; "
        "by default set from the field of view",
    )
    change_penalty: float | None = _option(
        None,
        float,
        "cost of change against motion (1 / sigma^2); by default set from the noise",
    )
    spacing: tuple[float, ...] | None = _option(None, tuple, "pixel size along each array axis")
    prealign: str | None = _option(
        "auto",
        str,
        "alignment before the flow; auto keeps one only if it clearly helps",
        ("auto", None, "translation", "rigid", "affine"),
    )
    match_intensity: bool = _option(
        True, bool, "match the two intensity scales; turn off for calibrated values (HU, SUV)"
    )
    robust: bool = _option(
        True, bool, "tolerate lesions and shading; turn off for the paper's quadratic energy"
    )
    boundary: str = _option(
        "free", str, "how the velocity meets the border of the image", ("free", "zero", "periodic")
    )
    quadrature: str = _option(
        "reduced", str, "integration rule of the fem solver", ("reduced", "full")
    )
    time_steps: int | None = _option(
        None, int, "steps from one image to the other; by default set from the motion"
    )
    appearance: str = _option(
        "auto",
        str,
        "how the scans are compared; self-similarity is for different contrasts, such as CT and MR",
        ("auto", "intensity", "correlation", "self-similarity"),
    )
    preset: str | None = _option(
        None,
        str,
        "paper is the paper's exact method, with nothing adapted to the pair, so distances compare",
        (None, "paper"),
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is None and option.default is None:
                continue
            if choices := option.metadata["choices"]:
                check_choice(option.name, value, choices)
            else:
                checked = _CHECKS[option.metadata["kind"]](option.name, value)
                object.__setattr__(self, option.name, checked)


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a positive number, not {value!r}.")
    if not 1 / LARGEST <= float(value) <= LARGEST:
        raise ValueError(
            f"{name} must be a positive, finite number, from {1 / LARGEST:g} to {LARGEST:g}, "
            f"not {value!r}."
        )
    return float(value)


def _count(name: str, value: Any) -> int:
    message = f"{name} must be a whole number from 1 to {MOST_TIME_STEPS}, not {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(message)
    if not 1 <= int(value) <= MOST_TIME_STEPS:
        raise ValueError(message)
    return int(value)


def _sizes(name: str, value: Any) -> tuple[float, ...]:
    if isinstance(value, str) or not np.iterable(value):
        raise TypeError(f"{name} must give one positive number for each axis, not {value!r}.")
    return tuple(_positive(name, size) for size in value)


_CHECKS = {bool: _switch, float: _positive, int: _count, tuple: _sizes}
