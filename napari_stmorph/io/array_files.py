"""Files that are little more than an array: .npy, and the pictures that ITK reads only in part."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from PIL import Image, ImageSequence, UnidentifiedImageError

from napari_stmorph.io.geometry import Geometry, describe_size
from napari_stmorph.io.images import one_slice, spatial
from napari_stmorph.io.itk_file import ItkFile, damaged

_DESCRIPTION, _X_RESOLUTION, _Y_RESOLUTION = 270, 282, 283  # TIFF tags
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "um": 1e-3, "micron": 1e-3}  # by ImageJ's unit


class ArrayFile:
    """An array as z, y, x without geometry, with time first or uint8 colour last."""

    def __init__(self, path: Path, array: np.ndarray) -> None:
        if array.dtype.kind not in "biufc":
            raise TypeError(f"{path} holds {array.dtype}, not numbers. Give an image.")
        if array.size == 0 or array.ndim == 0:
            raise ValueError(f"{path} is empty, of shape {array.shape}. Give an image with pixels.")
        self._is_colour = array.ndim > 2 and array.shape[-1] in (3, 4) and array.dtype == np.uint8
        shape = array.shape[:-1] if self._is_colour else array.shape
        while len(shape) > 3 and shape[-1] == 1:
            shape = shape[:-1]
        self.path, self._array, self._time_axes = path, array, shape[:-3]
        self._geometry = Geometry.of_array(shape[-3:])
        self.size = tuple(self._geometry.size)
        self.phases = math.prod(self._time_axes)
        self.description = describe_size(self.size)

    def read(self, phase: int, slice_index: int | None, *, labels: bool) -> sitk.Image:
        values = self._array[np.unravel_index(phase, self._time_axes)]
        image = self._geometry.image(values, vector=self._is_colour)
        return one_slice(spatial(str(self.path), image), slice_index)


class ImageJFile(ItkFile):
    """A TIFF whose description says how its pages divide into channels, slices and frames."""

    def __init__(self, path: Path, tags: dict[int, Any]) -> None:
        super().__init__(path, "TIFFImageIO")
        stated = dict(re.findall(r"(\w+)=(.*)", str(tags[_DESCRIPTION])))
        self._channels = int(stated.get("channels", 1))
        self.phases = self._channels * int(stated.get("frames", 1))
        slices, left_over = divmod((*self.size, 1)[2], self.phases)
        if left_over or int(stated.get("images", 0)) > slices * self.phases:
            raise damaged(path)
        self.size = (*self.size[:2], slices)
        self._spacing = [1.0] * 3
        if unit := _MILLIMETRES.get(stated.get("unit", "")):
            widths = [1 / float(tags.get(tag) or 1) for tag in (_X_RESOLUTION, _Y_RESOLUTION)]
            self._spacing = [
                unit * step for step in (*widths, abs(float(stated.get("spacing", 1))))
            ]

    def read(self, phase: int, slice_index: int | None, *, labels: bool) -> sitk.Image:
        image = self._volume(0)
        if image.GetDimension() == 3:
            frame, channel = divmod(phase, self._channels)
            pages = self.size[2] * self._channels
            image = image[:, :, frame * pages + channel : (frame + 1) * pages : self._channels]
            image.SetOrigin((0, 0, 0))
        image.SetSpacing(self._spacing[: image.GetDimension()])
        return one_slice(image, slice_index)


def open_npy(path: Path) -> ArrayFile:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"{path} is truncated, or is no array of numbers. Save it again with numpy.save."
        ) from error
    return ArrayFile(path, array)


def open_picture(path: Path, image_io: str) -> ArrayFile | ItkFile:
    """Let Pillow look first. ITK completes a short JPEG or TIFF, and garbles rarer pixel types."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as picture:
            if picture.mode in ("1", "LA", "CMYK"):
                pages = [np.array(page.convert("L")) for page in ImageSequence.Iterator(picture)]
                return ArrayFile(path, np.squeeze(pages))
            tags = dict(getattr(picture, "tag_v2", {}))
            if picture.format != "PNG":
                picture.seek(getattr(picture, "n_frames", 1) - 1)
                picture.load()
    except (UnidentifiedImageError, Image.DecompressionBombError):  # such as float64, which ITK has
        return ItkFile(path, image_io)
    except (OSError, EOFError, SyntaxError, TypeError, ValueError) as error:
        raise damaged(path) from error
    if str(tags.get(_DESCRIPTION)).startswith("ImageJ="):
        return ImageJFile(path, tags)
    return ItkFile(path, image_io)
