"""Read a table of text, however a spreadsheet saved it: any separator, title or empty rows."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

Aliases = Mapping[str, Sequence[str]]

_SEPARATORS = ",;\t| "
_MARKS = (  # UTF-32 comes first, since its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE_EDGES = re.compile(r"^[\s\u200b\ufeff\x1a]+|[\s\u200b\ufeff\x1a]+$")


class NoHeaderError(ValueError):
    """No line names all the columns that are required."""


@dataclass(frozen=True)
class Record:
    """One row: the cells that are not empty, by column, and whether it has more than the header."""

    line: int
    cells: dict[str, str]
    overflows: bool


def table_bytes(path: Path) -> bytes:
    data = path.read_bytes()
    if data.startswith(_WORKBOOK_MARKS):
        raise ValueError(f"{path} is a workbook. Save it as 'CSV UTF-8', and give that file.")
    return data


def marked_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data.count(0) > len(data) / 8:  # unmarked UTF-16: the high byte of ASCII is zero
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return "utf-8"


def records(
    text: str,
    path: Path,
    required: Collection[str],
    known: Collection[str],
    aliases: Aliases | None = None,
) -> list[Record]:
    """The rows under the first line that names the `required` columns, which are among `known`.

    `aliases` gives other names that a column may go by, where none has its own.
    """
    lines = io.StringIO(unicodedata.normalize("NFC", text), newline=None).readlines()
    found = []
    try:
        start, separator, header = _find_header(lines, path, required, known, aliases)
        rows = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
        line = start + 1
        for row in rows:
            cells = [_INVISIBLE_EDGES.sub("", cell) for cell in row]
            is_comment = not any(cells[1:]) and "".join(cells).startswith("#")
            if any(cells) and not is_comment and _column_names(cells, aliases) != header:
                named = {name: cell for name, cell in zip(header, cells, strict=False) if cell}
                if any("\n" in named.get(name, "") for name in known):
                    raise ValueError(
                        f"Line {line} of {path} runs on into the next. Close its quotes."
                    )
                found.append(Record(line, named, any(cells[len(header) :])))
            line = start + rows.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Cannot read {path} as CSV ({error}). Check its quotes.") from None
    return found


def _find_header(
    lines: list[str],
    path: Path,
    required: Collection[str],
    known: Collection[str],
    aliases: Aliases | None,
) -> tuple[int, str, list[str]]:
    """Return the header's line number, the separator and the column names, skipping any title."""
    for number, line in enumerate(lines, 1):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            names = _column_names(cells, aliases)
            is_sentence = separator == " " and not set(names) <= {"", *known}
            if set(required) <= set(names) and not is_sentence:
                for name in known:
                    if names.count(name) > 1:
                        raise ValueError(f"{path} has two columns named {name}. Remove one.")
                return number, separator, names
    *others, last = required
    raise NoHeaderError(
        f"{path} has no header. It needs a row that names {', '.join(others)} and {last}."
    )


def _column_names(cells: list[str], aliases: Aliases | None) -> list[str]:
    names = ["_".join(re.findall(r"[^\W_]+", cell.lower())) for cell in cells]
    for name, others in (aliases or {}).items():
        if used := next((each for each in (name, *others) if each in names), None):
            names[names.index(used)] = name
    return names
