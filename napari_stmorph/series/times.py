"""When the scans of a series were taken, and when its film has frames."""

import datetime
import re
from typing import Any

import numpy as np

_DICOM_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")


def scan_times(times: Any, count: int) -> np.ndarray:
    """Check `count` numbers, or dates, or their text. Dates become days from the first."""
    if times is None:
        return np.arange(count, dtype=float)
    if isinstance(times, str) or not np.iterable(times):
        raise TypeError(f"times must be a list with one time for each scan, not {times!r}.")
    given = list(times)
    if len(given) != count:
        raise ValueError(f"There are {count} scans but {len(given)} times. Give one for each.")
    try:
        numbers = _days(given) if all(map(_is_date, given)) else np.array([float(t) for t in given])
    except (ValueError, TypeError):
        raise ValueError(
            f"times must be all numbers, or all dates such as 2024-03-31, not {given}."
        ) from None
    if not (np.isfinite(numbers).all() and (np.diff(numbers) > 0).all()):
        raise ValueError(
            f"times must be finite and rise from scan to scan, but are {numbers.tolist()}. "
            "Give the scans in order, earliest first."
        )
    return numbers


def film_times(visits: np.ndarray, count: int) -> np.ndarray:
    """At least `count` times, as even as they can be with one at every scan."""
    steps = np.ceil(np.round(np.diff(visits) / np.ptp(visits) * (count - 1), 6)).clip(2)
    return np.interp(np.arange(steps.sum() + 1), np.cumsum([0, *steps]), visits)


def _is_date(time: Any) -> bool:
    if isinstance(time, str):
        return bool(_DICOM_DATE.fullmatch(time) or re.match(r"\d{4}-", time))
    return isinstance(time, datetime.date | np.datetime64)


def _days(dates: list[Any]) -> np.ndarray:
    parsed = [datetime.datetime.fromisoformat(d) if isinstance(d, str) else d for d in dates]
    moments = np.array(parsed, "datetime64[ms]")
    return (moments - moments[0]) / np.timedelta64(1, "D")
