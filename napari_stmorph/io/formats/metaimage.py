"""MetaImage (.mha, .mhd). ITK reads it, but trusts its header and overlooks its unit."""

import math
import os
import re
import zlib
from pathlib import Path
from typing import BinaryIO

import SimpleITK as sitk

from napari_stmorph.io.formats.detached import pixel_files
from napari_stmorph.io.formats.itk_file import ItkFile
from napari_stmorph.io.refusals import damaged, not_read, reading
from napari_stmorph.io.units import millimetres

_MOST_AXES = 5  # that SimpleITK holds
_LONGEST_NAME = 254  # ITK copies it into a buffer of this size
_CHUNK_BYTES = 1 << 20


class MetaImageFile(ItkFile):
    def __init__(self, path: Path) -> None:
        with reading(path), path.open("rb") as stream:
            fields = _header(stream)
            axes, sizes = int(fields["NDims"]), [int(word) for word in fields["DimSize"].split()]
            lengths = [*sizes[:axes], int(fields.get("ElementNumberOfChannels", 1))]
            if not 0 < axes <= min(len(sizes), _MOST_AXES) or not (
                min(lengths) > 0 and max(lengths) < 2**31 and math.prod(lengths) < 2**40
            ):
                raise damaged(path, "its header states no possible size")
            if len(os.fsencode(fields.get("Name", ""))) > _LONGEST_NAME:
                raise not_read(path, "a MetaImage with a very long Name", "Shorten that line.")
            self._pixels = [(path, stream.tell())]
            if (stated := fields["ElementDataFile"]).upper() != "LOCAL":
                files = pixel_files(path, stated, map(os.fsdecode, stream), sizes[axes - 1])
                self._pixels = [(file, 0) for file in files]
            self._is_packed = fields.get("CompressedData", "").startswith(("T", "t", "1"))
            self._is_packed &= int(fields.get("HeaderSize", 0)) == 0  # else its start is unknown
        unit = millimetres(fields.get("DistanceUnits", "mm")) or 1.0
        super().__init__(path, "MetaImageIO", units=[unit] * 3)

    def whole(self) -> sitk.Image:
        for file, start in self._pixels if self._is_packed else ():
            with reading(file), file.open("rb") as stream:
                stream.seek(start)
                _check_packed(stream)
        return super().whole()


def _header(stream: BinaryIO) -> dict[str, str]:
    fields: dict[str, str] = {}
    while "ElementDataFile" not in fields and stream.tell() < _CHUNK_BYTES:
        if not (line := stream.readline(_CHUNK_BYTES)):
            break
        name, *value = re.split(r"[=:]", os.fsdecode(line), maxsplit=1)
        fields[name.strip()] = "".join(value).strip()
    return fields


def _check_packed(stream: BinaryIO) -> None:
    """Where unpacking fails, ITK gives whatever was in memory."""
    unpacker = zlib.decompressobj(32 + zlib.MAX_WBITS)
    while not unpacker.eof:
        packed = unpacker.unconsumed_tail or stream.read(_CHUNK_BYTES)
        if not unpacker.decompress(packed, _CHUNK_BYTES) and not packed and not unpacker.eof:
            raise EOFError
