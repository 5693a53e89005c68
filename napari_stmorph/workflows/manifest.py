"""Read the list of pairs for a batch, however a spreadsheet saved it."""

import codecs
import csv
import hashlib
import io
import logging
import os
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

REQUIRED_COLUMNS = ("id", "fixed", "moving")
FILE_COLUMNS = ("fixed", "moving", "mask", "change_mask", "labels", "initial_transform")
PICK_COLUMNS = tuple(
    f"{role}_{what}" for role in ("fixed", "moving") for what in ("series", "phase", "slice")
)
SUMMARY_NAME, INDEX_NAME = "summary.csv", "index.html"

_COLUMNS = ("id", *FILE_COLUMNS, *PICK_COLUMNS)
_SEPARATORS = ",;\t| "
_MARKS = (  # UTF-32 comes first, since its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Excel's CSV formats use around the world. The first wins when the paths do not decide.
_CODE_PAGES = (
    *("cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp1257", "cp874", "cp932", "gb18030", "cp949", "cp950"),
    "utf-8",  # with a stray byte in a note
)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE_EDGES = re.compile(r"^[\s\u200b\ufeff\x1a]+|[\s\u200b\ufeff\x1a]+$")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Pair:
    """One row: its absolute paths and its picks by column, any fault, and its folder's name."""

    id: str
    line: int
    files: dict[str, Path]
    picks: dict[str, int]
    problem: str = ""
    folder: str = ""


def read_manifest(path: str | os.PathLike[str], encoding: str | None = None) -> list[Pair]:
    """Return the pairs of a CSV file with the columns id, fixed and moving.

    A fault of the whole file raises ValueError. A fault of one row goes into its `problem`.
    """
    path = Path(path).absolute()
    if not path.is_file():
        raise FileNotFoundError(f"There is no manifest file at {path}.")
    data = path.read_bytes()
    if data.startswith(_WORKBOOK_MARKS):
        raise ValueError(f"{path} is a workbook. Save it as 'CSV UTF-8', and give that file.")
    try:
        pairs = _parse(data.decode(encoding or _marked_encoding(data)), path)
    except LookupError:
        raise ValueError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if encoding or _marked_encoding(data) != "utf-8":
            raise ValueError(f"Cannot decode {path} ({error}). Check --encoding.") from None
        pairs = _parse_legacy(data, path)
    if not pairs:
        raise ValueError(f"{path} lists no pairs. Add one row for each under the header.")
    _refuse_repeated_ids(pairs, path)
    return _with_folders(pairs)


def _marked_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data.count(0) > len(data) / 8:  # unmarked UTF-16: the high byte of ASCII is zero
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return "utf-8"


def _parse_legacy(data: bytes, path: Path) -> list[Pair]:
    """A code page leaves no mark, so take the one under which most of the files exist."""
    readings = {page: _parse(data.decode(page, errors="replace"), path) for page in _CODE_PAGES}
    found = {
        page: sum(_exists(file) for pair in pairs for file in pair.files.values())
        for page, pairs in readings.items()
    }
    page = max(found, key=found.__getitem__)
    logging.getLogger("napari_stmorph").warning(
        "%s is not valid UTF-8, so was read as %s. If names look odd, give --encoding.", path, page
    )
    return readings[page]


def _parse(text: str, path: Path) -> list[Pair]:
    lines = io.StringIO(unicodedata.normalize("NFC", text), newline=None).readlines()
    pairs = []
    try:
        start, separator, header = _find_header(lines, path)
        rows = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
        line = start + 1
        for row in rows:
            cells = [_INVISIBLE_EDGES.sub("", cell) for cell in row]
            is_comment = not any(cells[1:]) and "".join(cells).startswith("#")
            if any(cells) and not is_comment and _column_names(cells) != header:
                pairs.append(_pair(header, cells, line, path))
            line = start + rows.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Cannot read {path} as CSV ({error}). Check its quotes.") from None
    return pairs


def _find_header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    """Return the header's line number, the separator and the column names, skipping any title."""
    for number, line in enumerate(lines, 1):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            names = _column_names(cells)
            is_sentence = separator == " " and not set(names) <= {"", *_COLUMNS}
            if set(REQUIRED_COLUMNS) <= set(names) and not is_sentence:
                for name in _COLUMNS:
                    if names.count(name) > 1:
                        raise ValueError(f"{path} has two columns named {name}. Remove one.")
                return number, separator, names
    raise ValueError(f"{path} has no header. It needs a row that names id, fixed and moving.")


def _column_names(cells: list[str]) -> list[str]:
    return ["_".join(re.findall(r"[^\W_]+", cell.lower())) for cell in cells]


def _pair(header: list[str], cells: list[str], line: int, path: Path) -> Pair:
    row = {name: cell for name, cell in zip(header, cells, strict=False) if cell}
    if any("\n" in row.get(name, "") for name in _COLUMNS):
        raise ValueError(f"Line {line} of {path} runs on into the next. Close its quotes.")
    files = {name: _locate(row[name], path.parent) for name in FILE_COLUMNS if name in row}
    texts = {name: row[name].removesuffix(".0") for name in PICK_COLUMNS if name in row}
    picks = {name: int(text) for name, text in texts.items() if text.isdecimal()}
    problem = ""
    if missing := [name for name in ("fixed", "moving") if name not in row]:
        problem = f"Line {line} of the manifest gives no {' or '.join(missing)} scan."
    elif any(cells[len(header) :]):
        problem = f"Line {line} has more cells than the header. Quote names that hold a separator."
    elif odd := [name for name in texts if name not in picks]:
        problem = f"On line {line}, {odd[0]} must be a whole number from 0, not {row[odd[0]]!r}."
    return Pair(row.get("id", f"line-{line}"), line, files, picks, problem)


def _locate(text: str, folder: Path) -> Path:
    """Allow for Windows' backslashes, and for the two ways in which accents are stored."""
    slashed = text.replace("\\", "/")
    spellings = (text, slashed, unicodedata.normalize("NFD", slashed))
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings]  # noqa: PTH111
    return next(filter(_exists, paths), paths[1])


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110  (Path.exists raises on a name that is too long)


def _refuse_repeated_ids(pairs: list[Pair], path: Path) -> None:
    lines: dict[str, int] = {}
    for pair in pairs:
        if lines.setdefault(pair.id, pair.line) != pair.line:
            raise ValueError(
                f"The id {pair.id!r} is on lines {lines[pair.id]} and {pair.line} of {path}. "
                "Give each pair its own."
            )


def _with_folders(pairs: list[Pair]) -> list[Pair]:
    """Name each folder by its id if that is safe and distinct on every file system.

    Otherwise keep the id's safe characters, and add a digest of the whole.
    """
    uses = Counter(map(str.casefold, [SUMMARY_NAME, INDEX_NAME, *(pair.id for pair in pairs)]))
    named = []
    for pair in pairs:
        folder = re.sub(r"[^\w.-]+", "_", pair.id)[:48].strip(".-")
        if folder != pair.id or uses[folder.casefold()] > 1 or _WINDOWS_DEVICE.fullmatch(folder):
            digest = hashlib.sha256(pair.id.encode(errors="replace")).hexdigest()[:10]
            folder = f"{folder.replace('.', '_').strip('_') or 'pair'}-{digest}"
        named.append(replace(pair, folder=folder))
    return named
