"""PNG, JPEG and BMP, which Pillow reads."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import add_notes, resolution_notes, with_place
from napari_stmorph.io.layers import through_palette
from napari_stmorph.io.refusals import reading
from napari_stmorph.io.source import Source
from napari_stmorph.io.units import MILLIMETRES_PER_INCH

_JFIF_UNITS = {1: MILLIMETRES_PER_INCH, 2: 10.0}
_ORIENTATION, _QUARTER_TURNS = 0x0112, (5, 6, 7, 8)  # Exif's tag, and its values that swap axes
_PNG_DEPTH_AT = 24


class Picture(Source):
    """`kind` is Pillow's name for the format. The frames of an animated PNG are phases."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path, self._kind = path, kind
        with self._opened() as picture:
            self.size, self.phases = picture.size, getattr(picture, "n_frames", 1)
            self._spacing = _spacing(path, picture)
            # A camera stores a picture as its sensor lay, and says which way is up.
            self._is_turned = kind == "JPEG" and picture.getexif().get(_ORIENTATION, 1) != 1
            if self._is_turned and picture.getexif()[_ORIENTATION] in _QUARTER_TURNS:
                self.size, self._spacing = self.size[::-1], self._spacing[::-1]

    def volumes(self, phases: Sequence[int], *, labels: bool) -> list[sitk.Image]:
        grid = Geometry.of_array(self.size[::-1], self._spacing[::-1])
        images = []
        with self._opened() as picture:
            for phase in phases:
                picture.seek(phase)
                values = self._values(picture, labels)
                image = with_place(grid.image(values, vector=values.ndim == 3), False)
                images.append(add_notes(image, resolution_notes(self._spacing)))
        return images

    def _values(self, picture: Any, labels: bool) -> np.ndarray:
        if self._is_turned:
            from PIL import ImageOps

            picture = ImageOps.exif_transpose(picture)
        if self._kind == "PNG" and picture.mode in ("LA", "RGB", "RGBA") and self.phases == 1:
            content = self.path.read_bytes()
            if content[_PNG_DEPTH_AT] == 16:  # Pillow keeps only 8 bits of a colour
                import imagecodecs

                values = imagecodecs.png_decode(content)
                return values[..., 0] if values.shape[-1] == 2 else values
        if picture.mode == "P":
            palette = np.array(picture.getpalette("RGB"), np.uint8).reshape(-1, 3)
            return through_palette(np.asarray(picture), palette, labels=labels)
        plainer = {"1": "L", "LA": "RGBA" if labels else "L", "CMYK": "RGB"}.get(picture.mode)
        return np.asarray(picture.convert(plainer) if plainer else picture)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        """Not by `Image.open`, which has a limit on size of its own."""
        from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin

        kinds = (
            PngImagePlugin.PngImageFile,
            JpegImagePlugin.JpegImageFile,
            BmpImagePlugin.BmpImageFile,
        )
        opener = next(kind for kind in kinds if kind.format == self._kind)
        with reading(self.path), opener(self.path) as picture:
            yield picture


def _spacing(path: Path, picture: Any) -> tuple[float, ...]:
    """The width and height of a pixel in mm, or 1 where the file does not say."""
    density, unit = (0, 0), MILLIMETRES_PER_INCH
    if picture.format == "PNG":
        density = picture.info.get("dpi", density)
    elif picture.info.get("jfif_unit") in _JFIF_UNITS:
        density, unit = picture.info["jfif_density"], _JFIF_UNITS[picture.info["jfif_unit"]]
    if min(density) > 0:
        return tuple(unit / count for count in density)
    return (picture.format == "PNG" and _png_scale(path)) or (1.0, 1.0)


def _png_scale(path: Path) -> tuple[float, ...]:
    """The sCAL chunk, which Pillow skips. ITK writes millimetres there, and calls them metres."""
    with path.open("rb") as stream:
        stream.seek(8)
        while True:
            length, name = struct.unpack(">I4s", stream.read(8))
            if name in (b"IDAT", b"IEND"):
                return ()
            if name == b"sCAL":
                content = stream.read(length)
                steps = tuple(map(float, content[1:].split(b"\0")))
                is_length = content[0] == 1 and len(steps) == 2
                return steps if is_length and all(0 < step < np.inf for step in steps) else ()
            stream.seek(length + 4, 1)
