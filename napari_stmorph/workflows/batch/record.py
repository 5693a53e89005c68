"""The record of what went into a case's folder, by which a batch knows what is left to do.

It holds digests of pixels and geometry, never of files, so a scan may be renamed or repacked.
"""

import hashlib
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph._version import __version__
from napari_stmorph.physical.provenance import fingerprint
from napari_stmorph.workflows.keeping import Destination, checksum, checksums, read_json
from napari_stmorph.workflows.names import present
from napari_stmorph.workflows.reading import Reading

RECORD_NAME = "batch.json"
_EARLIER_KEYS = {"digest", "registration"}  # of the first two releases, which had no written.json


def wanted_record(reading: Reading, kinds: Collection[str]) -> dict[str, str]:
    scans = [{k: fingerprint(image) for k, image in v.images.items()} for v in reading.visits]
    inputs = [scans, reading.keywords, reading.times, reading.given.digests()]
    outputs = [vars(reading.case), sorted(kinds), reading.job.is_series, reading.job.dicom]
    text = json.dumps([inputs, outputs], sort_keys=True, default=_as_text)
    return {"version": __version__, "inputs": hashlib.sha256(text.encode()).hexdigest()}


def read_record(place: Destination) -> dict[str, Any]:
    """The folder's record. It also settles which files there count as the batch's own."""
    path = place.folder / RECORD_NAME
    record = read_json(path)
    if RECORD_NAME in place.written and path.exists():
        files = record.get("files", {})  # another command may have put its own result here since
        place.written |= {name: sums for name, sums in files.items() if name.endswith(".stmorph")}
        place.written[RECORD_NAME] = checksum(path)
    elif record.keys() & _EARLIER_KEYS:
        sizes = record.get("sizes", {})
        for name in present(place.folder, place.names):
            if name in sizes or name == RECORD_NAME or not sizes:
                size, crc = checksum(place.folder / name)
                place.written.setdefault(name, [sizes.get(name, size), crc])
    else:
        place.written = {}
    return record


def write_record(place: Destination, stage: Path, record: Mapping[str, Any]) -> None:
    """Into the stage, once it has all other files. Results that stay in the folder count too."""
    staying = set(place.written) - set(present(place.folder, place.names))
    files = {name: place.written[name] for name in staying if (place.folder / name).exists()}
    text = json.dumps({**record, "files": files | checksums(stage)})
    (stage / RECORD_NAME).write_text(text, encoding="utf-8")


def is_intact(place: Destination, record: Mapping[str, Any]) -> bool:
    """Whether the files are as the batch left them. A verdict may leave a result's size alone."""
    return "files" in record and all(
        place.is_as_written(name)
        if name.endswith(".stmorph")
        else place.written.get(name) == sums
        and (path := place.folder / name).is_file()
        and path.stat().st_size == sums[0]
        for name, sums in record["files"].items()
    )


def _as_text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return hashlib.sha256(np.packbits(np.nan_to_num(value) != 0).tobytes()).hexdigest()
    if isinstance(value, sitk.Transform):
        points = np.vstack([np.zeros(value.GetDimension()), np.eye(value.GetDimension())])
        return str([value.TransformPoint(point) for point in points.tolist()])
    return str(value)
