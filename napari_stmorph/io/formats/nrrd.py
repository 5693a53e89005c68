"""NRRD, and 3D Slicer's .seg.nrrd.

ITK reads the pixels. It overlooks units, takes time for space, and refuses some sound headers, so
where the header needs mending it is given another, which points to the same pixels.
"""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.formats.detached import pixel_files
from napari_stmorph.io.formats.itk_file import ItkFile
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.itk_paths import itk_source
from napari_stmorph.io.layers import is_segmentation, segment_layers
from napari_stmorph.io.refusals import damaged, not_read, reading
from napari_stmorph.io.source import Outlines, Source
from napari_stmorph.io.units import millimetres

_SPACE_KINDS = ("domain", "space", "none", "???")
_COLOUR_KINDS = ("rgb-color", "rgba-color", "3-color", "4-color")
# Fields with an entry for each axis, which a header that gains an axis can do without.
_DISPENSABLE = ("thicknesses", "centers", "centerings", "labels", "units", "spacings")
# Fields are known here without their spaces, since the format lets several be written either way.
_SPELLING = {
    name.replace(" ", ""): name
    for name in (
        *("space dimension", "space directions", "space origin", "space units"),
        *("measurement frame", "sample units", "axis mins", "axis maxs"),
    )
}
_LONGEST_HEADER = 1 << 24
_LONGEST_LINE = 800  # ITK quotes a line that it cannot parse into a buffer of 1024 bytes


class NrrdFile(ItkFile):
    def __init__(self, path: Path) -> None:
        with reading(path):
            self._lines, fields = _header(path)
            self._fields, kinds, space_axes = _mended(path, fields)
            self._needs_mending = self._fields != fields
            self._pixels = _pixel_file(path, self._lines, fields)
            units = _units(fields, kinds)
        others = [kind for kind in kinds if kind not in _SPACE_KINDS]
        # ITK calls every colour that it writes a vector, so that kind says nothing.
        colour = None if others in ([], ["vector"]) else others[0] in _COLOUR_KINDS
        super().__init__(path, "NrrdImageIO", units=units, space_axes=space_axes, colour=colour)

    @contextmanager
    def name_for_itk(self) -> Iterator[str]:
        if not self._needs_mending or self._pixels is None:
            with itk_source(self.path) as name:
                yield name
            return
        fields = {name: text for name, text in self._fields.items() if name != "datafile"}
        if self._pixels == self.path:
            fields["lineskip"] = str(len(self._lines) + int(fields.get("lineskip", 0)))
        lines = [f"{_SPELLING.get(name, name)}: {text}" for name, text in fields.items()]
        lines += [line for line in self._lines if _is_remark(line)]
        lines.append(f"data file: {self._pixels.absolute()}")
        with tempfile.TemporaryDirectory(prefix="stmorph-") as folder:
            header = Path(folder, "mended.nhdr")
            header.write_bytes(os.fsencode("\n".join(["NRRD0005", *lines, ""])))
            with itk_source(header) as name:
                yield name


class SlicerSegmentation(Outlines):
    def __init__(self, file: NrrdFile) -> None:
        self.path, self.size, self._file = file.path, file.size, file

    def layers(self, onto: Geometry | None) -> list[sitk.Image]:
        whole = self._file.whole()
        with reading(self.path):
            return segment_layers(self._file.in_millimetres(whole))


def open_nrrd(path: Path) -> Source:
    file = NrrdFile(path)
    is_drawn = is_segmentation(file.header) or path.name.lower().endswith(
        (".seg.nrrd", ".seg.nhdr")
    )
    return SlicerSegmentation(file) if is_drawn and file.header.GetDimension() <= 3 else file


def _header(path: Path) -> tuple[list[str], dict[str, str]]:
    """Every line up to the pixels, and the fields among them."""
    lines: list[str] = []
    with path.open("rb") as stream:
        while (not lines or lines[-1]) and stream.tell() < _LONGEST_HEADER:
            lines.append(os.fsdecode(stream.readline(_LONGEST_HEADER)).rstrip("\r\n"))
    parsed = (line for line in lines if not _is_remark(line) and not line.startswith("content: "))
    if any(len(os.fsencode(line)) > _LONGEST_LINE for line in parsed):
        raise damaged(path, "a line of its header is too long")
    matches = (re.match(r"([a-zA-Z ]+): (.*)", line) for line in lines)
    return lines, {m[1].lower().replace(" ", ""): m[2].strip() for m in matches if m}


def _is_remark(line: str) -> bool:
    """Whether this is a comment, or a program's own key and value."""
    return line.startswith("#") or ":=" in line.partition(": ")[0]


def _mended(path: Path, fields: dict[str, str]) -> tuple[dict[str, str], list[str], int]:
    """Fields that ITK reads right, the kind of each axis, and how many of ITK's axes are space."""
    sizes = fields["sizes"].split()
    kinds = fields.get("kinds", "").lower().split() or ["domain"] * len(sizes)
    directions = re.findall(r"none|\([^)]*\)", fields.get("spacedirections", ""))
    if not int(fields["dimension"]) == len(sizes) == len(kinds) or min(map(int, sizes)) < 1:
        raise damaged(path, "its header states no possible size")
    has_direction = [text != "none" for text in directions] or [False] * len(sizes)
    said = kinds
    kinds = [
        "list" if not has and (kind == "time" or (directions and kind in _SPACE_KINDS)) else kind
        for kind, has in zip(kinds, has_direction, strict=True)
    ]
    itk_axes = [kind for kind in kinds if kind in (*_SPACE_KINDS, "time")]
    if len(kinds) - len(itk_axes) > 1:
        raise not_read(path, "a NRRD with several axes that are not space", "Save one of them.")
    space_axes = min(3, len(itk_axes) - itk_axes.count("time"))
    if "time" in itk_axes[:space_axes] or (space_axes < 2 and len(kinds) > 1):
        raise not_read(path, "a NRRD whose first axes are not space", "Save it with time last.")
    mended = fields | ({"kinds": " ".join(kinds)} if kinds != said else {})
    steps = [[float(x) for x in text[1:-1].split(",")] for text in directions if text != "none"]
    if np.shape(steps) == (2, 3):  # a slice that knows its plane
        normal = np.cross(steps[0], steps[1])
        depth = ",".join(map(str, (normal / np.linalg.norm(normal)).tolist()))
        mended = {name: text for name, text in mended.items() if name not in _DISPENSABLE} | {
            "dimension": str(len(sizes) + 1),
            "sizes": " ".join([*sizes, "1"]),
            "kinds": " ".join([*kinds, "domain"]),
            "spacedirections": " ".join([*directions, f"({depth})"]),
        }
        space_axes = 3
    return mended, kinds, space_axes


def _pixel_file(path: Path, lines: list[str], fields: dict[str, str]) -> Path | None:
    """The one file that holds the pixels, or None if there are several."""
    files = [path]
    if "datafile" in fields:
        starts = (re.match(r"(?i)data ?file: ", line) for line in lines)
        following = lines[next(n for n, match in enumerate(starts) if match) + 1 :]
        files = pixel_files(path, fields["datafile"], following, int(fields["sizes"].split()[-1]))
    if fields["encoding"].lower() in ("ascii", "text", "txt"):
        words = (word for file in files for word in file.read_bytes().split(b"\n\n")[-1].split())
        if max(map(len, words)) > _LONGEST_LINE:
            raise damaged(path, "its pixels are no numbers")
    return files[0] if len(files) == 1 else None


def _units(fields: dict[str, str], kinds: list[str]) -> list[float]:
    """What each of ITK's coordinates must be multiplied by, to be in millimetres and LPS."""
    words = re.findall(r'"([^"]*)"', fields.get("spaceunits", ""))
    if not words:
        per_axis = zip(re.findall(r'"([^"]*)"', fields.get("units", "")), kinds, strict=False)
        words = [word for word, kind in per_axis if kind in _SPACE_KINDS]
    units = np.array([millimetres(word) or 1.0 for word in [*words, "", "", ""][:3]])
    # ITK turns RAS and LAS to LPS, unless the space has time too.
    space = fields.get("space", "").lower()
    if space in ("right-anterior-superior-time", "rast"):
        units[:2] *= -1
    elif space in ("left-anterior-superior-time", "last"):
        units[1] *= -1
    return units.tolist()
