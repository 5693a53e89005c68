"""Put a BIDS subject's sessions in order of time, or say why their order is unknown."""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from napari_stmorph.workflows.delimited import NoHeaderError, marked_encoding, records, table_bytes

_UNKNOWN = ("n/a", "na", "nan")
# Labels that come before all others, whatever the alphabet says: "post" sorts before "pre".
_FIRST_WORDS = (r"screen(ing)?|sc", r"baseline|base|bl|before|initial|pre(op|tx|treatment)?|test")
_FULL_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_SHORTEST_DATE = 6  # digits


def in_order(subject: Path, labels: Sequence[str]) -> list[str]:
    """The labels of sessions, without "ses-", by their acq_time or else by what they say."""
    times = _times(subject, labels)
    known = [label for label in labels if label in times]
    if len({times[label] for label in known}) == len(labels):
        return sorted(labels, key=times.__getitem__)
    ordered = _by_label(labels)
    if ordered and all(
        times[one] <= times[other] for one, other in pairwise(s for s in ordered if s in times)
    ):
        return ordered
    raise ValueError(
        f"The order of the sessions {', '.join(labels)} is unknown. Give each its own acq_time in "
        f"{subject.name}_sessions.tsv, or list the pairs in a manifest."
    )


def _times(subject: Path, labels: Sequence[str]) -> dict[str, datetime]:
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


def _by_label(labels: Sequence[str]) -> list[str] | None:
    """Labels have an order if they differ only in a number or a letter, after any first word."""
    keys, wordings = {}, set()
    for label in labels:
        words, digits = re.sub(r"\d", "", label.lower()), re.findall(r"\d+", label)
        if any(len(run) >= _SHORTEST_DATE and not _FULL_DATE.match(run) for run in digits):
            return None  # a date that may begin with its day, or an accession number
        first = (rank for rank, pattern in enumerate(_FIRST_WORDS) if re.fullmatch(pattern, words))
        rank = next(first, len(_FIRST_WORDS))
        is_letter = len(label) == 1 and label.isalpha()
        keys[label] = (rank, [ord(words)] if is_letter else [*map(int, digits)])
        wordings.add((rank, "a letter" if is_letter else words))
    ordered = sorted(labels, key=keys.__getitem__)
    is_clear = len(wordings) == len({rank for rank, _ in wordings}) and all(
        keys[one] != keys[other] for one, other in pairwise(ordered)
    )
    return ordered if is_clear else None
