"""Read the list of pairs or of visits for a batch, however a spreadsheet saved it."""

import hashlib
import logging
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

from napari_stmorph.io.delimited import NoHeaderError, Record, marked_encoding, records, table_bytes
from napari_stmorph.workflows.visit_rows import TIME_COLUMNS, Time, in_visits, row_dates

REQUIRED_COLUMNS = ("id", "fixed", "moving")
FILE_COLUMNS = (
    "fixed",
    "moving",
    "mask",
    "change_mask",
    "labels",
    "initial_transform",
    "within",
    "fixed_labels",
)
PICK_COLUMNS = tuple(
    f"{role}_{what}" for role in ("fixed", "moving") for what in ("series", "phase", "slice")
)
SUMMARY_NAME, INDEX_NAME = "summary.csv", "index.html"
# What a batch keeps beside the folders that are named by id.
BATCH_NAMES = (SUMMARY_NAME, INDEX_NAME, "lesions.csv", "response.csv", "written.json")

_PAIR_COLUMNS = ("id", *FILE_COLUMNS, *PICK_COLUMNS)
_LAST_VISIT_FILES = ("mask", "change_mask", "within")
_VISIT_COLUMNS = ("id", "scan", "visit", "labels", *TIME_COLUMNS, *_LAST_VISIT_FILES)
_VISIT_ALIASES = {
    "id": ("patient", "patient_id", "subject", "subject_id", "participant_id", "case"),
    "scan": ("path", "file", "image", "folder"),
    "visit": ("session", "timepoint", "time_point"),
    "date": ("study_date", "scan_date", "visit_date", "studydate", "acq_time"),
    "day": ("days",),
}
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
    """One pair or one patient: absolute paths and picks by column, any fault, and its folder.

    A pair has `files` for fixed and moving. A patient has `visits` instead, as `plan_visits` takes
    them. `about` holds further columns for the summary.
    """

    id: str
    line: int
    files: dict[str, Path]
    picks: dict[str, int | str]
    problem: str = ""
    folder: str = ""
    about: dict[str, str] = field(default_factory=dict)
    visits: tuple[tuple[Path, ...], ...] = ()
    times: tuple[Time, ...] | None = None  # earliest first
    visit_labels: tuple[Path | None, ...] = ()
    sequences: tuple[str, ...] = ()
    targets: tuple[int, ...] = ()  # lesions' numbers
    nodes: tuple[int, ...] = ()


def read_manifest(path: str | os.PathLike[str], encoding: str | None = None) -> list[Entry]:
    """The pairs of a CSV file with id, fixed and moving, or the patients of one with id and scan.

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
        raise ValueError(f"{path} lists no pairs or visits. Add one row for each under the header.")
    _refuse_repeated_ids(pairs, path)
    return with_folders(pairs)


def _parse_legacy(data: bytes, path: Path) -> list[Entry]:
    """A code page leaves no mark, so take the one under which most of the files exist."""
    readings = {page: _parse(data.decode(page, errors="replace"), path) for page in _CODE_PAGES}
    found = {
        page: sum(
            _exists(file)
            for pair in pairs
            for files in (pair.files.values(), *pair.visits)
            for file in files
        )
        for page, pairs in readings.items()
    }
    page = max(found, key=found.__getitem__)
    logging.getLogger("napari_stmorph").warning(
        "%s is not valid UTF-8, so was read as %s. If names look odd, give --encoding.", path, page
    )
    return readings[page]


def _parse(text: str, path: Path) -> list[Entry]:
    with suppress(NoHeaderError):
        return [_pair(row, path) for row in records(text, path, REQUIRED_COLUMNS, _PAIR_COLUMNS)]
    try:
        rows = records(text, path, ("id", "scan"), _VISIT_COLUMNS, _VISIT_ALIASES)
    except NoHeaderError as error:
        raise NoHeaderError(
            f"{path} has no header. It needs a row that names id, fixed and moving, for pairs, or "
            "id and scan, for visits."
        ) from error
    patients = defaultdict(list)
    for row in rows:
        patients[row.cells.get("id", f"line-{row.line}")].append(row)
    dates = row_dates(rows, path)
    return [_patient(name, own, dates, path) for name, own in patients.items()]


def _pair(record: Record, path: Path) -> Entry:
    row, line = record.cells, record.line
    texts = {name: row[name].removesuffix(".0") for name in PICK_COLUMNS if name in row}
    picks: dict[str, int | str] = {
        name: int(text) if _WHOLE_NUMBER.fullmatch(text) else text
        for name, text in texts.items()
        if _WHOLE_NUMBER.fullmatch(text)
        or (name.endswith("series") and any(map(str.isalpha, text)))
    }
    problem = _fault(record, ("fixed", "moving"), FILE_COLUMNS)
    if not problem and (odd := [name for name in texts if name not in picks]):
        problem = f"On line {line}, {odd[0]} must be a whole number from 0, not {row[odd[0]]!r}."
    files, further = _files(record, FILE_COLUMNS, path), _further([record], _PAIR_COLUMNS)
    return Entry(row.get("id", f"line-{line}"), line, files, picks, problem, **further)


def _patient(name: str, rows: list[Record], dates: dict[int, date], path: Path) -> Entry:
    entry = Entry(name, rows[0].line, {}, {}, **_further(rows, _VISIT_COLUMNS))
    columns = ("scan", "labels", *_LAST_VISIT_FILES)
    for row in rows:
        if problem := _fault(row, ("scan",), columns):
            return replace(entry, problem=problem)
    try:
        visits, times = in_visits(rows, dates)
    except ValueError as error:
        return replace(entry, problem=str(error))
    files = [[_files(row, columns, path) for row in visit] for visit in visits]
    if len(visits) == 1 and (rows[1:] or times or not os.path.isdir(files[0][0]["scan"])):  # noqa: PTH112
        problem = f"Line {entry.line} gives this patient's only visit. Add a row for another."
        return replace(entry, problem=problem)
    return replace(
        entry,
        files={key: row[key] for row in files[-1] for key in _LAST_VISIT_FILES if key in row},
        visits=tuple(tuple(row["scan"] for row in visit) for visit in files),
        times=times,
        visit_labels=tuple(
            next((r["labels"] for r in own if "labels" in r), None) for own in files
        ),
    )


def _fault(record: Record, required: Sequence[str], file_columns: Sequence[str]) -> str:
    row, line = record.cells, record.line
    if missing := [name for name in required if name not in row]:
        what = "scan" if missing == ["scan"] else f"{' or '.join(missing)} scan"
        return f"Line {line} of the manifest gives no {what}."
    if any("\0" in row.get(name, "") for name in file_columns):
        return f"A path on line {line} holds a NUL byte. Save the manifest again as 'CSV UTF-8'."
    if record.overflows:
        return f"Line {line} has more cells than the header. Quote names that hold a separator."
    return ""


def _files(record: Record, columns: Sequence[str], path: Path) -> dict[str, Path]:
    named = {name: record.cells[name] for name in columns if name in record.cells}
    return {name: _locate(text, path.parent) for name, text in named.items() if "\0" not in text}


def _further(rows: Sequence[Record], known: Collection[str]) -> dict[str, Any]:
    """An entry's fields from the other columns. Cells that differ between its rows are listed."""
    columns = dict.fromkeys(
        name for row in rows for name in row.cells if name and name not in known
    )
    about = {
        name: "; ".join(dict.fromkeys(row.cells[name] for row in rows if name in row.cells))
        for name in columns
    }
    fields: dict[str, Any] = {"sequences": (*re.findall(r"[^\s,;]+", about.pop("sequences", "")),)}
    for name in ("targets", "nodes"):  # a cohort's own column may have such a name, and other text
        numbers = [text.removesuffix(".0") for text in re.findall(r"[^\s,;]+", about.get(name, ""))]
        if numbers and all(map(_WHOLE_NUMBER.fullmatch, numbers)):
            fields[name] = tuple(dict.fromkeys(map(int, numbers)))
            del about[name]
    return {**fields, "about": about}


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


def with_folders(pairs: list[Entry]) -> list[Entry]:
    """Name each folder by its id if that is safe and distinct on every file system.

    Otherwise keep the id's safe characters, and add a digest of the whole.
    """
    uses = Counter(map(str.casefold, [*BATCH_NAMES, *(pair.id for pair in pairs)]))
    named = []
    for pair in pairs:
        folder = re.sub(r"[^\w.-]+", "_", pair.id)[:48].strip(".-")
        if folder != pair.id or uses[folder.casefold()] > 1 or _WINDOWS_DEVICE.fullmatch(folder):
            digest = hashlib.sha256(pair.id.encode(errors="replace")).hexdigest()[:10]
            folder = f"{folder.replace('.', '_').strip('_') or 'pair'}-{digest}"
        named.append(replace(pair, folder=folder))
    return named
