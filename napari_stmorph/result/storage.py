"""The saved result: a ZIP file of one JSON header and NumPy arrays, described in docs/format.md."""

import contextlib
import dataclasses
import json
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_stmorph._version import __version__
from napari_stmorph.atomic import atomic_path
from napari_stmorph.inputs.times import visit_times
from napari_stmorph.lesions import stored as stored_lesions
from napari_stmorph.lesions.lesion import Record
from napari_stmorph.result.stored import pair as stored_pair
from napari_stmorph.result.stored.archive import (
    DIFFERENCES,
    check_members,
    read_array,
    summed,
    write_array,
    write_scan,
)
from napari_stmorph.result.stored.visits import Arrays, Header, scan_names

if TYPE_CHECKING:
    from napari_stmorph.result.solution import Solution

FORMAT = "napari-stmorph result"
VERSION = 3
HEADER = "header.json"

PathLike = str | os.PathLike[str]


@dataclasses.dataclass(frozen=True, eq=False)
class StoredSeries:
    pairs: "list[Solution]"
    times: np.ndarray
    display: dict[str, Any]
    lesions: Record


class _NewerFormatError(ValueError):
    pass


def write(stored: "Solution | StoredSeries", path: PathLike) -> None:
    header: Header = {"format": FORMAT, "format_version": VERSION, "written_by": __version__}
    with (
        atomic_path(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        if isinstance(stored, StoredSeries):
            header |= _write_series(archive, stored)
        else:
            own, arrays = stored_pair.packed(stored)
            header |= own
            _write_arrays(archive, "", arrays, scan_names(own))
        archive.writestr(HEADER, json.dumps(header), zipfile.ZIP_DEFLATED)


def read(path: PathLike) -> "Solution | StoredSeries":
    with _opened(path) as (archive, header):
        if "pairs" in header:
            return _read_series(archive, header)
        return stored_pair.unpacked(header, _read_arrays(archive, "", scan_names(header)))


def holds_review(path: PathLike) -> bool:
    """Whether a reader has judged or corrected anything in a saved result, by its header."""
    with _opened(path) as (_, header):
        return any(
            part.get("findings", {}).get("marks") or part.get("lesions", {}).get("edited")
            for part in (header, *header.get("pairs", []))
        )


def _write_series(archive: zipfile.ZipFile, series: StoredSeries) -> Header:
    """A visit between two intervals is written once, as the fixed side of the first."""
    pairs: list[Header] = []
    before: Arrays = {}
    for number, solution in enumerate(series.pairs):
        header, arrays = stored_pair.packed(solution)
        shared = [
            name
            for name, array in arrays.items()
            if name.startswith("moving") and _is_same(array, before.get(_as_fixed(name)))
        ]
        own = {name: array for name, array in arrays.items() if name not in shared}
        _write_arrays(archive, f"pair_{number}/", own, scan_names(header))
        pairs.append(header | {"shared": shared})
        before = arrays
    lesions, outlines = stored_lesions.packed(series.lesions)
    _write_arrays(archive, "", outlines, [])
    times = series.times.tolist()
    return {"pairs": pairs, "times": times, "display": series.display, "lesions": lesions}


def _read_series(archive: zipfile.ZipFile, header: Header) -> StoredSeries:
    pairs: list[Solution] = []
    before: Arrays = {}
    for number, pair in enumerate(header["pairs"]):
        arrays = _read_arrays(archive, f"pair_{number}/", scan_names(pair))
        arrays |= {name: before[_as_fixed(name)] for name in pair["shared"]}
        if before and before["fixed"].shape != arrays["moving"].shape:
            raise ValueError("its intervals do not join")
        pairs.append(stored_pair.unpacked(header | pair, arrays))
        before = arrays
    if not pairs:
        raise ValueError("it holds no interval")
    times = visit_times(header["times"], len(pairs) + 1).values
    shapes = [pairs[0].earlier.shape, *(pair.later.shape for pair in pairs)]
    lesions = stored_lesions.unpacked(header["lesions"], _read_arrays(archive, "", []), shapes)
    return StoredSeries(pairs, times, stored_pair.display_of(header), lesions)


def _as_fixed(name: str) -> str:
    return "fixed" + name.removeprefix("moving")


def _is_same(array: np.ndarray, other: np.ndarray | None) -> bool:
    return array is other or (other is not None and np.array_equal(array, other))


def _write_arrays(archive: zipfile.ZipFile, folder: str, arrays: Arrays, scans: list[str]) -> None:
    for name, array in arrays.items():
        (write_scan if name in scans else write_array)(archive, folder + name, array)


def _read_arrays(archive: zipfile.ZipFile, folder: str, scans: list[str]) -> Arrays:
    arrays = {}
    for member in sorted(archive.namelist()):
        name = member.removeprefix(folder).removesuffix(".npy")
        if member != HEADER and member.startswith(folder) and "/" not in name:
            array = read_array(archive, member)
            if name.endswith(DIFFERENCES):
                name, array = name.removesuffix(DIFFERENCES), summed(array)
            arrays[name] = array.astype(np.float32, copy=False) if name in scans else array
    return arrays


@contextlib.contextmanager
def _opened(path: PathLike) -> Iterator[tuple[zipfile.ZipFile, Header]]:
    """The archive and its header. Whatever then goes wrong in reading them is damage."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no result file at {path}. Check the path.")
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                check_members(archive, Path(path).stat().st_size)
                yield archive, _header(archive, path)
        except _NewerFormatError:
            raise
        except (
            *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
            *(LookupError, TypeError, ValueError, AttributeError, ArithmeticError),
            *(SyntaxError, tokenize.TokenError),  # from the header of an array
        ) as error:
            raise ValueError(
                f"{path} is damaged, or is not a saved result ({error}). "
                "Restore it from a copy, or register the scans again."
            ) from error


def _header(archive: zipfile.ZipFile, path: PathLike) -> Header:
    header: Header = json.loads(archive.read(HEADER))
    if header["format"] != FORMAT or header["format_version"] < 1:
        raise ValueError("its header names another format")
    if header["format_version"] > VERSION:
        raise _NewerFormatError(
            f"{path} is in a newer format (version {header['format_version']}) than this release "
            f"reads (up to {VERSION}). Upgrade napari-stmorph to open it."
        )
    return header
