"""NumPy's .npy: an array as z, y, x without geometry, with time first or uint8 colour last."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import with_place
from napari_stmorph.io.refusals import UnreadableFileError, reading
from napari_stmorph.io.source import Source


class NpyFile(Source):
    def __init__(self, path: Path) -> None:
        try:
            with reading(path):
                array = np.lib.format.open_memmap(path, mode="r")
        except UnreadableFileError as error:
            raise UnreadableFileError(
                f"{path} is truncated, or is no array of numbers. Save it again with numpy.save."
            ) from error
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

    def volumes(self, phases: Sequence[int], *, labels: bool) -> list[sitk.Image]:
        arrays = (self._array[np.unravel_index(phase, self._time_axes)] for phase in phases)
        return [with_place(self._geometry.image(a, vector=self._is_colour), False) for a in arrays]
