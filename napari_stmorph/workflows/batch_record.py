"""The record of what went into a pair's folder, by which a batch knows what is left to do.

It holds three digests, since a change may call for a new registration, for other findings from
the saved result, or only for other files.
"""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from napari_stmorph._version import __version__
from napari_stmorph.atomic import atomic_path
from napari_stmorph.workflows.job import Job
from napari_stmorph.workflows.names import RESULT_NAME, pair_names

RECORD_NAME = "batch.json"
_DETACHED = (".mhd", ".nhdr", ".hdr", ".img")  # their pixels, or header, lie in a file beside them
# The fields of a job that leave its registration alone.
_AFTERWARDS = {"findings": ("within", "sensitivity"), "files": ("labels", "dicom")}


def read_record(folder: Path) -> dict[str, Any]:
    """Empty if there is none, or only a damaged one."""
    try:
        record = json.loads((folder / RECORD_NAME).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def write_record(folder: Path, record: Mapping[str, Any]) -> None:
    with atomic_path(folder / RECORD_NAME) as scratch:
        scratch.write_text(json.dumps(record, indent=1), encoding="utf-8")


def digests(job: Job, kinds: Collection[str], folder: Path) -> dict[str, str]:
    """Of the version, the options and the inputs' bytes, but not of their folder or date."""
    parts = {
        name: [value.name, *map(_file_digest, _files_of(value, folder))]
        if isinstance(value, Path)
        else value
        for name, value in vars(job).items()
    }
    groups = {step: [parts.pop(name) for name in names] for step, names in _AFTERWARDS.items()}
    groups["files"].append(sorted(kinds))
    return {
        step: hashlib.sha256(json.dumps([__version__, group], sort_keys=True).encode()).hexdigest()
        for step, group in {"registration": parts, **groups}.items()
    }


def contents(folder: Path) -> dict[str, Any]:
    """What the folder holds now. A reader's verdict may leave the saved result's size alone."""
    paths = {name: path for name in pair_names(folder) if (path := folder / name).is_file()}
    return {
        "sizes": {name: path.stat().st_size for name, path in paths.items()},
        "result": _file_digest(paths[RESULT_NAME]) if RESULT_NAME in paths else None,
    }


def _files_of(path: Path, folder: Path) -> Iterator[Path]:
    """The files that reading `path` may touch, less the batch's own outputs."""
    if path.name.upper() == "DICOMDIR":
        path = path.parent
    name = path.name.lower().removesuffix(".gz")
    if path.is_dir():
        files = sorted(path.rglob("*"))
    elif name.endswith(_DETACHED) and path.exists():
        stem = name.rpartition(".")[0] + "."
        files = sorted(file for file in path.parent.iterdir() if file.name.lower().startswith(stem))
    else:
        files = [path]
    ours = {folder / name for name in (*pair_names(folder), RECORD_NAME)}
    return (file for file in files if file.is_file() and file not in ours)


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
