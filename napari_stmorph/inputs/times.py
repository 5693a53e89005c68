"""When the visits took place. Only intervals are kept, since calendar dates identify people."""

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_stmorph.inputs.warnings import CodedWarning

DAYS_IN_YEAR = 365.25
_DICOM_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_DAY = np.timedelta64(1, "D")

Dates = Sequence[datetime.date | None]


class Times(NamedTuple):
    """One rising number for each visit."""

    values: np.ndarray
    in_days: bool


def visit_times(times: Any, count: int) -> Times:
    """Check `count` numbers, durations or dates, or their text. By default visits count from 0."""
    if times is None:
        return Times(np.arange(count, dtype=float), False)
    if isinstance(times, str) or not np.iterable(times):
        raise TypeError(f"times must be a list with one time for each scan, not {times!r}.")
    given = list(times)
    if len(given) != count:
        raise ValueError(f"There are {count} scans but {len(given)} times. Give one for each.")
    try:
        found = _parsed(given)
    except (ValueError, TypeError):
        raise ValueError(
            f"times must be all numbers, or all dates such as 2024-03-31, not {given}."
        ) from None
    if not (np.isfinite(found.values).all() and (np.diff(found.values) > 0).all()):
        raise ValueError(
            f"times must be finite and rise from scan to scan, but are {found.values.tolist()}. "
            "Give the scans in order, earliest first."
        )
    return found


def header_times(dates: Dates) -> Times:
    """Days from the first visit if every visit has a date and they rise; otherwise a count."""
    known = [date for date in dates if date]
    rise = len(known) == len(dates) and all(a < b for a, b in itertools.pairwise(known))
    return visit_times(known if rise else None, len(dates))


def order_warnings(dates: Dates) -> list[CodedWarning]:
    """A warning if the last visit is dated before the latest of the others that has a date."""
    *others, last = dates
    before = next((date for date in reversed(others) if date), None)
    if not (last and before and last < before):
        return []
    text = (
        f"The visits seem to be in the wrong order: the scan given as later is dated "
        f"{(before - last).days:,} days before the earlier one. A new lesion would then read as "
        "resolved, and growth as shrinking. Swap them, unless the dates are wrong."
    )
    return [CodedWarning("wrong_order", text)]


def _parsed(given: list[Any]) -> Times:
    if all(isinstance(time, datetime.timedelta | np.timedelta64) for time in given):
        return Times(np.array(given, "timedelta64[ms]") / _DAY, True)
    if all(map(_is_date, given)):
        dates = [datetime.datetime.fromisoformat(d) if isinstance(d, str) else d for d in given]
        moments = np.array(dates, "datetime64[ms]")
        return Times((moments - moments[0]) / _DAY, True)
    return Times(np.array([float(time) for time in given]), False)


def _is_date(time: Any) -> bool:
    if isinstance(time, str):
        return bool(_DICOM_DATE.fullmatch(time) or re.match(r"\d{4}-", time))
    return isinstance(time, datetime.date | np.datetime64)
