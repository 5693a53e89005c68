"""The record of what went into a case's folder, by which a batch knows what is left to do.

It holds digests of pixels and geometry, never of files, so a scan may be renamed or repacked.
"""

import hashlib
import json
from collections.abc import Collection
from typing import Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph._version import __version__
from napari_stmorph.physical.provenance import fingerprint
from napari_stmorph.workflows.keeping import Destination, checksum, read_json
from napari_stmorph.workflows.names import ALL_NAMES, present
from napari_stmorph.workflows.reading import Reading

RECORD_NAME = "batch.json"
NAMES = (*ALL_NAMES, RECORD_NAME)


def wanted_record(reading: Reading, kinds: Collection[str]) -> dict[str, str]:
    scans = [{k: fingerprint(image) for k, image in v.images.items()} for v in reading.visits]
    inputs = [scans, reading.keywords, reading.times, reading.given.digests()]
    outputs = [vars(reading.case), sorted(kinds), reading.job.is_series, reading.job.dicom]
    text = json.dumps([inputs, outputs], sort_keys=True, default=_as_text)
    return {"version": __version__, "inputs": hashlib.sha256(text.encode()).hexdigest()}


def read_record(place: Destination) -> dict[str, Any]:
    """The files that an earlier release listed in its record count as ours from now on."""
    record = read_json(place.folder / RECORD_NAME)
    if isinstance(sizes := record.get("sizes"), dict) and not place.written:
        for name in present(place.folder, NAMES):
            if name in sizes or name == RECORD_NAME:
                sums = checksum(place.folder / name)
                place.written[name] = [sizes.get(name, sums[0]), sums[1]]
    return record


def is_intact(place: Destination) -> bool:
    """Whether the files are as they were written. A verdict may leave a result's size alone."""
    return RECORD_NAME in place.written and all(
        place.is_as_written(name)
        if name.endswith(".stmorph")
        else (path := place.folder / name).is_file() and path.stat().st_size == size
        for name, (size, _) in place.written.items()
    )


def _as_text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return hashlib.sha256(np.packbits(np.nan_to_num(value) != 0)).hexdigest()
    if isinstance(value, sitk.Transform):
        points = np.vstack([np.zeros(value.GetDimension()), np.eye(value.GetDimension())])
        return str([value.TransformPoint(point) for point in points.tolist()])
    return str(value)
