"""Any file that SimpleITK reads. The modules of single formats mend what it gets wrong."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.images import is_colour
from napari_stmorph.io.itk_paths import itk_source
from napari_stmorph.io.refusals import reading
from napari_stmorph.io.source import Source


class ItkFile(Source):
    """Axes after those of space are phases, and so are a voxel's values unless they are a colour.

    `units` is the length in mm of the unit along each axis of the world. `colour` says whether a
    voxel's values are a colour, where the file tells.
    """

    def __init__(
        self,
        path: Path,
        image_io: str,
        *,
        units: Sequence[float] = (1.0, 1.0, 1.0),
        space_axes: int = 3,
        colour: bool | None = None,
    ) -> None:
        self.path, self._image_io, self._units = path, image_io, units
        with self._reader() as header:
            header.ReadImageInformation()
            self.header = header
            self.size = header.GetSize()[:space_axes]
            self._later_axes = header.GetSize()[space_axes:]
            count = header.GetNumberOfComponents()
        if colour is None:
            is_bytes = header.GetPixelID() == sitk.sitkVectorUInt8
            colour = is_colour(self.size, count, is_bytes, self._channels)
        self._components = 1 if colour else count
        self.phases = math.prod(self._later_axes) * self._components

    def volumes(self, phases: Sequence[int], *, labels: bool) -> list[sitk.Image]:
        whole, images = self.whole(), []
        for phase in phases:
            component, volume = divmod(phase, math.prod(self._later_axes))
            image = whole
            with reading(self.path):
                if self._later_axes:
                    later = np.unravel_index(volume, self._later_axes, order="F")
                    start = [*[0] * len(self.size), *map(int, later)]
                    image = sitk.Extract(image, [*self.size, *[0] * len(later)], start)
                if self._components > 1:
                    image = sitk.VectorIndexSelectionCast(image, component)
                images.append(self.in_millimetres(image))
        return images

    def whole(self) -> sitk.Image:
        """Every axis and value, as ITK reads them."""
        with self._reader() as reader:
            return reader.Execute()

    def in_millimetres(self, image: sitk.Image) -> sitk.Image:
        dimension = image.GetDimension()
        units = np.array(self._units[:dimension])
        if (units != 1).any():
            steps = np.reshape(image.GetDirection(), (dimension, -1)) * units[:, None]
            lengths = np.linalg.norm(steps, axis=0)
            image.SetOrigin((units * image.GetOrigin()).tolist())
            image.SetSpacing((lengths * image.GetSpacing()).tolist())
            image.SetDirection((steps / lengths).ravel().tolist())
        return image

    @contextmanager
    def name_for_itk(self) -> Iterator[str]:
        with itk_source(self.path) as name:
            yield name

    @contextmanager
    def _reader(self) -> Iterator[sitk.ImageFileReader]:
        with self.name_for_itk() as name, reading(self.path):
            reader = sitk.ImageFileReader()
            reader.SetFileName(name)
            reader.SetImageIO(self._image_io)
            yield reader

    def _channels(self) -> np.ndarray:
        return np.moveaxis(sitk.GetArrayFromImage(self.whole()), -1, 0)
