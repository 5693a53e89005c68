"""MetaImage (.mha, .mhd). ITK reads it, but trusts its header and overlooks its unit."""

import math
import os
import re
from pathlib import Path

from napari_stmorph.io.itk_file import ItkFile
from napari_stmorph.io.refusals import damaged, lacks_half, reading
from napari_stmorph.io.units import millimetres

_MOST_AXES = 5  # that SimpleITK holds
_LONGEST_HEADER = 1 << 20
# ITK copies these fields into buffers of 255 bytes.
_SHORT_FIELDS = ("ObjectType", "ObjectSubType", "Comment", "Name", "AcquisitionDate", "ElementType")


def open_metaimage(path: Path) -> ItkFile:
    with reading(path):
        fields = _header(path)
        axes, sizes = int(fields["NDims"]), [int(word) for word in fields["DimSize"].split()]
        channels = int(fields.get("ElementNumberOfChannels", 1))
        if not 0 < axes <= min(len(sizes), _MOST_AXES) or min(*sizes[:axes], channels) < 1:
            raise damaged(path, "its header states no possible size")
        if math.prod(sizes[:axes]) * channels >= 2**40 or max(*sizes, channels) >= 2**31:
            raise damaged(path, "its header states no possible size")
        if any(len(fields.get(name, "")) > 254 for name in _SHORT_FIELDS):
            raise damaged(path, "a line of its header is too long")
        pixels = fields["ElementDataFile"]
        is_one_file = not re.match(r"(?i)LOCAL$|LIST|.*%", pixels)
        if is_one_file and not any(
            (path.parent / f"{pixels}{ending}").exists() for ending in ("", ".gz", ".Z")
        ):
            raise lacks_half(path, "the file of pixels that it names")
    unit = millimetres(fields.get("DistanceUnits", "mm")) or 1.0
    return ItkFile(path, "MetaImageIO", units=[unit] * 3)


def _header(path: Path) -> dict[str, str]:
    fields: dict[str, str] = {}
    with path.open("rb") as stream:
        while "ElementDataFile" not in fields and stream.tell() < _LONGEST_HEADER:
            if not (line := stream.readline(_LONGEST_HEADER)):
                break
            if field := re.match(r"\s*([^=:]*?)\s*[=:]\s*(.*)", os.fsdecode(line)):
                fields[field[1]] = field[2].strip()
    return fields
