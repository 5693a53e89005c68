"""Volumes that lie end to end in a file, plain or gzipped, x fastest: NIfTI's and MGH's pixels."""

import gzip
import math
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from napari_stmorph.io.refusals import reading

_CHUNK_BYTES = 1 << 22


def open_unzipped(path: Path) -> gzip.GzipFile | BinaryIO:
    """By content, since a name may have gained or lost its .gz."""
    with path.open("rb") as stream:
        is_zipped = stream.read(3) == b"\x1f\x8b\x08"
    return gzip.GzipFile(path) if is_zipped else path.open("rb")


def read_volumes(
    path: Path, offset: int, dtype: np.dtype, size: Sequence[int], count: int, wanted: Sequence[int]
) -> list[np.ndarray]:
    """The `wanted` volumes of `count`, as z, y, x, in one pass that checks that all are there."""
    length = math.prod(size) * dtype.itemsize
    volumes = []
    with reading(path), open_unzipped(path) as stream:
        for number in wanted:
            stream.seek(offset + number * length)
            volume = np.empty(length, np.uint8)
            for start in range(0, length, _CHUNK_BYTES):  # gzip would copy a whole request
                chunk = volume[start : start + _CHUNK_BYTES].data
                if stream.readinto(chunk) < len(chunk):  # type: ignore[union-attr]
                    raise EOFError
            values = volume.view(dtype).reshape(tuple(reversed(size)))
            if not dtype.isnative:
                values = values.byteswap(inplace=True).view(dtype.newbyteorder("="))
            volumes.append(values)
        if wanted[-1] < count - 1:
            stream.seek(offset + count * length - 1)
            if not stream.read(1):
                raise EOFError
        while isinstance(stream, gzip.GzipFile) and stream.read(_CHUNK_BYTES):
            pass  # the checksum is at the end
    return volumes
