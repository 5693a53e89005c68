"""Put a BIDS subject's sessions in order of time, or say why their order is unknown."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from napari_stmorph.io.dates import days_from_first
from napari_stmorph.io.delimited import NoHeaderError, marked_encoding, records, table_bytes
from napari_stmorph.patient.labels import days_of, order_of

_UNKNOWN = ("n/a", "na", "nan")


def in_order(subject: Path, labels: Sequence[str]) -> list[str]:
    """The labels of sessions, without "ses-", by their acq_time or else by what they say."""
    times = session_times(subject, labels)
    known = [label for label in labels if label in times]
    if len({times[label] for label in known}) == len(labels):
        return sorted(labels, key=times.__getitem__)
    ordered = order_of(labels)
    if ordered and all(
        times[one] <= times[other] for one, other in pairwise(s for s in ordered if s in times)
    ):
        return ordered
    raise ValueError(
        f"The order of the sessions {', '.join(labels)} is unknown. Give each its own acq_time in "
        f"{subject.name}_sessions.tsv, or list the pairs in a manifest."
    )


def session_days(subject: Path, labels: Sequence[str]) -> list[float] | None:
    """The days from the first of some sessions to each, by their acq_time or their labels."""
    times = session_times(subject, labels)
    return days_from_first([times[s].date() if s in times else None for s in labels]) or days_of(
        labels
    )


def session_times(subject: Path, labels: Sequence[str]) -> dict[str, datetime]:
    """The acq_time of each session that has one in the subject's tables."""
    listed = _column(subject / f"{subject.name}_sessions.tsv", "session_id")
    listed = {name.removeprefix("ses-"): time for name, time in listed.items()}
    # A spreadsheet makes 1 of 01.
    by_number = {int(name): time for name, time in listed.items() if name.isdecimal()}
    times = {}
    for label in labels:
        time = listed.get(label.casefold())
        if time := time or (by_number.get(int(label)) if label.isdecimal() else None):
            times[label] = time
        elif scans := _column(
            subject / f"ses-{label}" / f"{subject.name}_ses-{label}_scans.tsv", "filename"
        ):
            times[label] = min(scans.values())
    return times


def _column(path: Path, key: str) -> dict[str, datetime]:
    """The acq_time of each row that has one. Both the table and that column are optional."""
    if not path.is_file():
        return {}
    data, columns = table_bytes(path), (key, "acq_time")
    try:
        rows = records(data.decode(marked_encoding(data), "replace"), path, columns, columns)
    except NoHeaderError:
        return {}
    times = {}
    for row in rows:
        if (text := row.cells.get("acq_time", "n/a")).lower() not in _UNKNOWN:
            try:
                time = datetime.fromisoformat(text.upper())
            except ValueError:
                raise ValueError(
                    f"On line {row.line} of {path}, acq_time is not a date as BIDS writes one. "
                    "Write it as 2024-03-31 or 2024-03-31T14:05:00."
                ) from None
            times[row.cells.get(key, "").casefold()] = time.replace(tzinfo=None)
    return times
