"""Any file that SimpleITK reads. Its header is read at once, and its pixels on request."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.geometry import describe_size
from napari_stmorph.io.images import may_be_colour, one_slice, spatial


def damaged(path: Path) -> ValueError:
    return ValueError(
        f"{path} is truncated, empty or damaged, or in a variant of its format that is not read. "
        "Copy or export it again."
    )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Replace ITK's errors, which cite its own source files, by one that names the user's."""
    try:
        yield
    except RuntimeError as error:
        if "Failed to allocate" in str(error):
            raise ValueError(f"{path} needs more memory than there is. Crop it first.") from error
        raise damaged(path) from error


class ItkFile:
    """Axes after the third are phases, and so are a voxel's values unless they are a colour."""

    def __init__(self, path: Path, image_io: str) -> None:
        self.path = path
        self._header = header = sitk.ImageFileReader()
        with reading(path):
            header.SetFileName(str(path))
            header.SetImageIO(image_io)
            header.ReadImageInformation()
        self.size: tuple[int, ...] = header.GetSize()[:3]
        self._later_axes = header.GetSize()[3:]
        self._components = header.GetNumberOfComponents()
        if may_be_colour(self.size, self._components, header.GetPixelID()):
            self._components = 1
        self.phases = math.prod(self._later_axes) * self._components

    @property
    def description(self) -> str:
        return describe_size(self.size)

    def read(self, phase: int, slice_index: int | None, *, labels: bool) -> sitk.Image:
        return one_slice(self._volume(phase), slice_index)

    def _volume(self, phase: int) -> sitk.Image:
        component, volume = divmod(phase, math.prod(self._later_axes))
        if self._later_axes:
            later = np.unravel_index(volume, self._later_axes, order="F")
            self._header.SetExtractIndex([0, 0, 0, *map(int, later)])
            self._header.SetExtractSize([*self.size, *[0] * len(later)])
        with reading(self.path):
            image = spatial(str(self.path), self._header.Execute())
        return sitk.VectorIndexSelectionCast(image, component) if self._components > 1 else image
