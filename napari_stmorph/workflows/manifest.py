"""Read the list of pairs for a batch, however a spreadsheet saved it."""

import hashlib
import logging
import os
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from napari_stmorph.io.delimited import Record, marked_encoding, records, table_bytes

REQUIRED_COLUMNS = ("id", "fixed", "moving")
FILE_COLUMNS = ("fixed", "moving", "mask", "change_mask", "labels", "initial_transform", "within")
PICK_COLUMNS = tuple(
    f"{role}_{what}" for role in ("fixed", "moving") for what in ("series", "phase", "slice")
)
SUMMARY_NAME, INDEX_NAME = "summary.csv", "index.html"

_COLUMNS = ("id", *FILE_COLUMNS, *PICK_COLUMNS)
# What Excel's CSV formats use around the world. The first wins when the paths do not decide.
_CODE_PAGES = (
    *("cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp1257", "cp874", "cp932", "gb18030", "cp949", "cp950"),
    "utf-8",  # with a stray byte in a note
)
_WHOLE_NUMBER = re.compile(r"\d{1,9}")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Entry:
    """One pair: its absolute paths and its picks by column, any fault, and its folder's name.

    `about` holds further columns for the summary.
    """

    id: str
    line: int
    files: dict[str, Path]
    picks: dict[str, int]
    problem: str = ""
    folder: str = ""
    about: dict[str, str] = field(default_factory=dict)


def read_manifest(path: str | os.PathLike[str], encoding: str | None = None) -> list[Entry]:
    """Return the pairs of a CSV file with the columns id, fixed and moving.

    A fault of the whole file raises ValueError. A fault of one row goes into its `problem`.
    """
    path = Path(path).absolute()
    if not path.is_file():
        raise FileNotFoundError(f"There is no manifest file at {path}.")
    data = table_bytes(path)
    try:
        pairs = _parse(data.decode(encoding or marked_encoding(data)), path)
    except LookupError:
        raise ValueError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if encoding or marked_encoding(data) != "utf-8":
            raise ValueError(f"Cannot decode {path} ({error}). Check --encoding.") from None
        pairs = _parse_legacy(data, path)
    if not pairs:
        raise ValueError(f"{path} lists no pairs. Add one row for each under the header.")
    _refuse_repeated_ids(pairs, path)
    return _with_folders(pairs)


def _parse_legacy(data: bytes, path: Path) -> list[Entry]:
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


def _parse(text: str, path: Path) -> list[Entry]:
    return [_pair(record, path) for record in records(text, path, REQUIRED_COLUMNS, _COLUMNS)]


def _pair(record: Record, path: Path) -> Entry:
    row, line = record.cells, record.line
    named = {name: row[name] for name in FILE_COLUMNS if name in row}
    files = {name: _locate(text, path.parent) for name, text in named.items() if "\0" not in text}
    texts = {name: row[name].removesuffix(".0") for name in PICK_COLUMNS if name in row}
    picks = {name: int(text) for name, text in texts.items() if _WHOLE_NUMBER.fullmatch(text)}
    problem = ""
    if missing := [name for name in ("fixed", "moving") if name not in row]:
        problem = f"Line {line} of the manifest gives no {' or '.join(missing)} scan."
    elif len(files) < len(named):
        problem = f"A path on line {line} holds a NUL byte. Save the manifest again as 'CSV UTF-8'."
    elif record.overflows:
        problem = f"Line {line} has more cells than the header. Quote names that hold a separator."
    elif odd := [name for name in texts if name not in picks]:
        problem = f"On line {line}, {odd[0]} must be a whole number from 0, not {row[odd[0]]!r}."
    return Entry(row.get("id", f"line-{line}"), line, files, picks, problem)


def _locate(text: str, folder: Path) -> Path:
    """Allow for Windows' backslashes, and for the two ways in which accents are stored."""
    slashed = text.replace("\\", "/")
    spellings = (text, slashed, unicodedata.normalize("NFD", slashed))
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings]  # noqa: PTH111
    return next(filter(_exists, paths), paths[1])


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110  (Path.exists raises on a name that is too long)


def _refuse_repeated_ids(pairs: list[Entry], path: Path) -> None:
    lines: dict[str, int] = {}
    for pair in pairs:
        if lines.setdefault(pair.id, pair.line) != pair.line:
            raise ValueError(
                f"The id {pair.id!r} is on lines {lines[pair.id]} and {pair.line} of {path}. "
                "Give each pair its own."
            )


def _with_folders(pairs: list[Entry]) -> list[Entry]:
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
