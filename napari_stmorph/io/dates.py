"""When a scan was taken, by its header or its name.

A calendar date can identify a patient, and some formats save an image's metadata. So an image
carries only a random mark, as it does for a patient ID, and this process keeps the date.
"""

import re
import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import SimpleITK as sitk

DATE_KEY = "stmorph_date"
# Content Date is left out, since an export or an anonymiser often sets it to its own day.
DATE_KEYWORDS = {
    "StudyDate": "0008|0020",
    "SeriesDate": "0008|0021",
    "AcquisitionDate": "0008|0022",
    "AcquisitionDateTime": "0008|002a",
}
# What anonymisers write for "none". Other old dates are shifted ones, whose intervals are true.
_PLACEHOLDERS = (date(1, 1, 1), date(1111, 11, 11), date(1900, 1, 1), date(1970, 1, 1))

_MONTHS = (
    *("jan(?:uary)?", "feb(?:ruary)?", "mar(?:ch)?", "apr(?:il)?", "may", "june?", "july?"),
    *("aug(?:ust)?", "sep(?:t|tember)?", "oct(?:ober)?", "nov(?:ember)?", "dec(?:ember)?"),
)
_YEAR, _GAP = r"(?P<year>(?:19|20)\d\d)", "[-_. ]"
_MONTH = rf"(?<![a-z])(?P<name>{'|'.join(_MONTHS)})(?![a-z])"
_CLOCK = r"(?:[T_ ]?[0-2]\d(?P<colon>[-_.:]?)[0-5]\d(?P=colon)[0-5]\d(?:\.\d+)?)?"
_WRITTEN_DATES = tuple(
    re.compile(rf"(?<!\d){form}(?!\d)", re.IGNORECASE)
    for form in (
        rf"{_YEAR}(?P<gap>{_GAP})(?P<month>\d\d?)(?P=gap)(?P<day>\d\d?){_CLOCK}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d){_CLOCK}",
        rf"(?P<one>\d\d?)(?P<gap>{_GAP})(?P<other>\d\d?)(?P=gap){_YEAR}",
        rf"(?P<one>\d\d)(?P<other>\d\d){_YEAR}",
        rf"{_YEAR}{_GAP}?{_MONTH}{_GAP}?(?P<day>\d\d?)",
        rf"(?P<day>\d\d?){_GAP}?{_MONTH}{_GAP}?{_YEAR}",
        rf"{_MONTH}{_GAP}?(?P<day>\d\d?),?{_GAP}{_YEAR}",
        rf"{_MONTH}{_GAP}?{_YEAR}",
        rf"{_YEAR}{_GAP}?{_MONTH}",
        rf"{_YEAR}-(?P<month>\d\d)",
    )
)
_marks: dict[date, str] = {}


def header_date(*values: object) -> date | None:
    """The first true date among these, each as DICOM or a JSON sidecar writes one."""
    for value in values:
        stated = re.match(r"(\d{4})[-.]?(\d\d)[-.]?(\d\d)", str(value or "").strip())
        if stated and (day := _date(*stated.groups())) and day not in _PLACEHOLDERS:
            return day
    return None


def with_scan_date(image: sitk.Image, day: date | None) -> sitk.Image:
    if day:
        image.SetMetaData(DATE_KEY, _marks.setdefault(day, secrets.token_hex(8)))
    return image


def scan_date(image: sitk.Image) -> date | None:
    """The day on which an image was taken, if this process read it from a header."""
    if image.HasMetaDataKey(DATE_KEY):
        mark = image.GetMetaData(DATE_KEY)
        return next((day for day, own in list(_marks.items()) if own == mark), None)
    tags = filter(image.HasMetaDataKey, DATE_KEYWORDS.values())  # from SimpleITK's own reader
    return header_date(*map(image.GetMetaData, tags))


def days_from_first(dates: Sequence[date | None]) -> list[float] | None:
    """The days from the first date to each, if all are known and they rise."""
    known = [day for day in dates if day]
    if len(known) < len(dates) or any(one >= other for one, other in pairwise(known)):
        return None
    return [float((day - known[0]).days) for day in known]


@dataclass(frozen=True)
class WrittenDate:
    """A date in a name. 03-04-2021 has two readings, and either is None where it is impossible."""

    text: str
    day_first: date | None
    month_first: date | None
    has_day: bool


def dates_in(name: str) -> list[WrittenDate]:
    """The dates in the name of a file or a folder, each with any time of day that follows it."""
    found = []
    for pattern in _WRITTEN_DATES:
        for match in pattern.finditer(name):
            if written := _written(match):
                found.append(written)
                name = name.replace(written.text, "/")
    return found


def without_dates(name: str) -> str:
    """A name as an output may show it: FLR_2021-03-04.nii gives FLR.nii."""
    for written in dates_in(name):
        text = re.escape(written.text)
        name = re.sub(rf"[-_ ]+{text}|{text}[-_ ]*", "", name)
    return name


def _written(match: re.Match[str]) -> WrittenDate | None:
    parts = match.groupdict()
    year = parts["year"]
    if "one" in parts:
        readings = (
            _date(year, parts["other"], parts["one"]),
            _date(year, parts["one"], parts["other"]),
        )
    else:
        month = parts.get("month") or next(
            number for number, name in enumerate(_MONTHS, 1) if re.match(name, parts["name"], re.I)
        )
        readings = (_date(year, month, parts.get("day", 1)),) * 2
    has_day = "one" in parts or "day" in parts
    return WrittenDate(match[0], *readings, has_day) if any(readings) else None


def _date(year: str, month: str | int, day: str | int) -> date | None:
    with suppress(ValueError):
        return date(int(year), int(month), int(day))
    return None
