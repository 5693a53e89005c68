"""Put the rows of a manifest with a row for each visit in order of time."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path

from napari_stmorph.io.dates import dates_in
from napari_stmorph.io.delimited import Record
from napari_stmorph.patient.labels import order_of

Time = date | timedelta | float
TIME_COLUMNS = ("date", "day", "time")
_NUMBER = re.compile(r"[-+]?\d{1,9}([.,]\d+)?([eE][-+]?0?\d)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SERIAL, _SERIAL_ZERO = re.compile(r"[2-6]\d{4}"), date(1899, 12, 30)  # a spreadsheet's dates
_TIME_OF_DAY = re.compile(r"(?i)[T ]+\d\d?:\d\d\S*( ?[ap]m)?$")


def row_dates(rows: Sequence[Record], path: Path) -> dict[int, date]:
    """The date on each line that has one. All the rows together tell day from month."""
    written = {}
    for row in rows:
        text = _TIME_OF_DAY.sub("", row.cells.get("date", row.cells.get("time", "")))
        if "date" in row.cells and _SERIAL.fullmatch(text):
            text = (_SERIAL_ZERO + timedelta(days=int(text))).isoformat()
        found = dates_in(text.replace("/", "-"))
        if len(found) == 1 and found[0].has_day and len(found[0].text) == len(text):
            written[row.line] = found[0]
    day_first = {line: each.day_first for line, each in written.items()}
    month_first = {line: each.month_first for line, each in written.items()}
    readings = [reading for reading in (day_first, month_first) if all(reading.values())]
    unclear = [line for line in written if day_first[line] != month_first[line]]
    is_dotted = all("." in written[line].text for line in unclear)  # only ever day first
    if not readings or (readings[1:] and not is_dotted):
        raise ValueError(
            f"On line {unclear[0]} of {path}, the date's day and month cannot be told apart. "
            "Write the dates as 2024-03-31."
        )
    return {line: day for line, day in readings[0].items() if day}


def in_visits(
    rows: Sequence[Record], dates: dict[int, date]
) -> tuple[list[list[Record]], tuple[Time, ...] | None]:
    """One patient's rows by visit, earliest first, and their times if the rows give them.

    Rows with the same time or the same `visit` are one visit's sequences. Without either, each
    row is a visit, in the order of the file.
    """
    if any(column in row.cells for row in rows for column in TIME_COLUMNS):
        by_time: dict[Time, list[Record]] = defaultdict(list)
        for row in rows:
            by_time[dates.get(row.line) or _time(row)].append(row)
        if len(set(map(type, by_time))) > 1:
            raise ValueError(f"The rows from line {rows[0].line} mix dates with other times.")
        times = sorted(by_time)
        return [by_time[time] for time in times], tuple(times)
    if not any("visit" in row.cells for row in rows):
        return [[row] for row in rows], None
    by_label: dict[str, list[Record]] = defaultdict(list)
    for row in rows:
        by_label[row.cells.get("visit", "")].append(row)
    if "" in by_label or (order := order_of(list(by_label))) is None:
        raise ValueError(
            f"The order of the visits from line {rows[0].line} would be a guess. Number each row's "
            "visit, or add a column date or day."
        )
    return [by_label[label] for label in order], None


def _time(row: Record) -> Time:
    """A row's days or its time without a unit. The message quotes no cell, which may be a date."""
    text = row.cells.get("day", row.cells.get("time", ""))
    if "date" in row.cells or not _NUMBER.fullmatch(text) or _THOUSANDS.fullmatch(text):
        raise ValueError(
            f"Line {row.line} gives no clear time. Write a date as 2024-03-31, and a number "
            "without a thousands separator."
        )
    number = float(text.replace(",", "."))
    return timedelta(days=number) if "day" in row.cells else number
