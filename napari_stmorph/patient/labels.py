"""What names such as baseline, visit2, week-12 or 2021-03-04 say of the order of visits."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

from napari_stmorph.io.dates import WrittenDate, dates_in

# Labels that come before all others, whatever the alphabet says: "post" sorts before "pre".
_SCREENING = r"screen(?:ing)?"
_BASELINE = r"base_?line|bl|before|initial|earlier|prior|moving|pre_?(?:op|rt|tx|treatment)"
_FIRST_WORDS = (f"{_SCREENING}|sc", f"{_BASELINE}|base|pre|test")
_LATER = r"follow_?up|fu|after|later|current|fixed|re(?:test|scan)|post_?(?:op|rt|tx|treatment)"
_COUNTED = r"visit|study|session|ses|time_?point|time|tp|exam|scan|wave|v|mri?"
_DAYS_IN = {"d|days?": 1.0, "w|wks?|weeks?": 7.0, "m|mo|months?": 30.4375, "y|yrs?|years?": 365.25}
_UNIT = "|".join(_DAYS_IN)
_SPAN = rf"(?:{_UNIT})_?\d+(?:_\d)?|\d+_?(?:days?|wks?|weeks?|mo|months?|yrs?|years?)"

# From the surest kind of label to the least sure. They are matched against `spelt`.
PLAIN_LABEL, *WEAK_LABELS, NUMBER = (
    re.compile(rf"(?<![a-z0-9])(?:{form})(?![a-z0-9])")
    for form in (
        rf"ses_[a-z0-9]+|(?:{_COUNTED})_?\d+|{_SPAN}|{_SCREENING}|{_BASELINE}|(?:{_LATER})(?:_?\d+)?",
        r"t\d+(?=[_/].*(?:flair|t1|t2|ct))",  # not the T1 and T2 of a single visit
        r"(?<!t1_)(?<!t1w_)(?:pre|post\d*)(?!_?(?:con|gad|gd))",  # not a contrast agent's
        r"ct_?\d+",
        r"(?<!run_)(?<!echo_)(?<!series_)(?<!slice_)\d{1,4}",
    )
)
# An archive names a study's folder by its date, month first, and the end of its UID.
_ARCHIVE_STUDY = re.compile(r"\d\d-\d\d-\d{4}-.*-\d{5}")


def spelt(names: Sequence[str]) -> str:
    """A path in lower case and without its dates, with an underscore between words."""
    parts = []
    for name in names:
        for written in dates_in(name):
            name = name.replace(written.text, " ")
        parts.append("_".join(re.findall(r"[^\W_]+|\+", name.lower())))
    return "/".join(parts)


def before_visit(name: str) -> str:
    """The words of a name before its date or label. In a cohort they tell the patient."""
    for written in dates_in(name):
        name = name.partition(written.text)[0]
    return PLAIN_LABEL.split(spelt([name]))[0].rstrip("_")


def written_dates(dates: Sequence[WrittenDate], names: Sequence[str]) -> list[list[date]]:
    """Each possible reading of some dates, found in these `names`. All are written one way."""
    readings = [[each.day_first for each in dates], [each.month_first for each in dates]]
    if all(map(_ARCHIVE_STUDY.fullmatch, names)):
        readings.reverse()
    possible = [[day for day in reading if day] for reading in readings if all(reading)]
    is_settled = all(map(_ARCHIVE_STUDY.fullmatch, names)) or readings[0] == readings[1]
    return possible[:1] if is_settled else possible


def order_of(labels: Sequence[str]) -> list[str] | None:
    """The labels in order of time, or None if that would be a guess.

    They have an order if they are dates, or spans of time, or differ only in a letter or in a
    number that counts, after any first word.
    """
    keys = _by_date(labels) or _by_span(labels) or _by_count(labels)
    if not keys or len(set(keys)) < len(labels):
        return None
    return [label for _, label in sorted(zip(keys, labels, strict=True))]


def days_of(labels: Sequence[str]) -> list[float] | None:
    """The days from the first label to each, if all are dates or spans, and they rise."""
    is_terse = any(len(_wording(label)) == 1 for label in labels)  # w2 may be a wave
    keys = _by_date(labels) or (None if is_terse else _by_span(labels)) or []
    days = [key[0] for key in keys]
    if not days or days[0] < 0 or any(one >= other for one, other in pairwise(days)):
        return None
    return [float(round(day - days[0])) for day in days]


Key = tuple[float, ...]


def _by_date(labels: Sequence[str]) -> list[Key] | None:
    found = [dates_in(label) for label in labels]
    if any(len(dates) != 1 for dates in found):
        return None
    readings = written_dates([dates[0] for dates in found], labels)
    # Eight digits that end in a year may as well be an accession number.
    if len(readings) != 1 or any(re.search(r"(?<!\d)(?!19|20)\d{8}", text) for text in labels):
        return None
    return [
        (day.toordinal(), *_numbers(text)) for day, text in zip(readings[0], labels, strict=True)
    ]


def _by_span(labels: Sequence[str]) -> list[Key] | None:
    """From baseline, as in m06, week-12 or 2yr."""
    keys: list[Key] = []
    for label in labels:
        stage, numbers = _stage(label), _numbers(label)
        unit = [days for name, days in _DAYS_IN.items() if re.fullmatch(name, _wording(label))]
        if stage < len(_FIRST_WORDS) and not numbers:
            keys.append((stage - len(_FIRST_WORDS) + 1,))
        elif unit and numbers:
            keys.append((numbers[0] * unit[0], *numbers[1:]))
        else:
            return None
    return keys


def _by_count(labels: Sequence[str]) -> list[Key] | None:
    if all(len(label) == 1 and label.isalpha() for label in labels):
        return [(ord(label.lower()),) for label in labels]
    for stage in set(map(_stage, labels)):
        own = [label for label in labels if _stage(label) == stage]
        if len(set(map(_wording, own))) > 1 or not _count(own):
            return None
    return [(_stage(label), *_numbers(label)) for label in labels]


def _count(labels: Sequence[str]) -> bool:
    """Whether the numbers in like labels count visits, and are no codes or parts of a date."""
    numbers = [found for label in labels if (found := _numbers(label))]
    if len(set(map(len, numbers))) > 1 or any(re.search(r"(?i)\dt$", label) for label in labels):
        return False  # the second is a field strength
    varying = [sorted(column) for column in zip(*numbers, strict=True) if len(set(column)) > 1]
    if len(varying) != 1:
        return not varying
    (column,) = varying
    are_years = column[0] >= 1900 and column[-1] < 2100
    are_successive = column[-1] < 1000 and all(b - a == 1 for a, b in pairwise(column))
    return column[-1] < 100 or are_years or are_successive


def _stage(label: str) -> int:
    stages = (k for k, first in enumerate(_FIRST_WORDS) if re.fullmatch(first, _wording(label)))
    return next(stages, len(_FIRST_WORDS))


def _wording(label: str) -> str:
    return "".join(re.findall(r"[^\W\d_]", label.lower()))


def _numbers(label: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", label)]
