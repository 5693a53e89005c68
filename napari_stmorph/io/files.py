"""Image files other than DICOM. Each class reads the header when made, and pixels on request."""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io import nifti
from napari_stmorph.io.geometry import Geometry, describe_size
from napari_stmorph.io.images import may_be_colour, spatial, straighten

FORMATS = "DICOM, NIfTI-1, MetaImage, NRRD, PNG, TIFF, JPEG or .npy"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Replace ITK's errors, which cite its own source files, by one that names ours."""
    try:
        yield
    except RuntimeError as error:
        if "allocate" in str(error):
            raise ValueError(f"{path} needs more memory than there is. Crop it first.") from error
        raise ValueError(
            f"{path} cannot be read: it is truncated, damaged, or in a variant of its format "
            "that SimpleITK lacks. Copy or export it again."
        ) from error


class ItkFile:
    """Whatever SimpleITK reads. Axes after the third, and many values a voxel, are phases."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._header = header = sitk.ImageFileReader()
        with reading(path):
            header.SetFileName(str(path))
            header.SetImageIO(_format_of(path))
            header.ReadImageInformation()
        self.size: tuple[int, ...] = header.GetSize()[:3]
        self._later_axes = header.GetSize()[3:]
        self._components = header.GetNumberOfComponents()
        if may_be_colour(self.size, self._components, header.GetPixelID()):
            self._components = 1
        self.phases = math.prod(self._later_axes) * self._components
        self.description = describe_size(self.size)

    def read(self, phase: int, slice_index: int | None, *, labels: bool) -> sitk.Image:
        header = self._header
        is_nifti = header.GetImageIO() == "NiftiImageIO"
        unknown = self._unknown_voxels if is_nifti else None
        if header.GetImageIO() == "JPEGImageIO":
            _check_jpeg(self.path)
        volume, component = divmod(phase, self._components)
        if self._later_axes:
            later = np.unravel_index(volume, self._later_axes, order="F")
            header.SetExtractIndex([0, 0, 0, *map(int, later)])
            header.SetExtractSize([*self.size, *[0] * len(later)])
        with reading(self.path):
            image = spatial(str(self.path), header.Execute())
        if self._components > 1:
            image = sitk.VectorIndexSelectionCast(image, component)
        if unknown is not None and image.GetNumberOfComponentsPerPixel() == 1:
            values = sitk.GetArrayFromImage(image)
            values[unknown.reshape(self._components, -1, *values.shape)[component, volume]] = np.nan
            image = Geometry.of(image).image(values)
        steps = nifti.sheared_steps(header) if is_nifti and len(self.size) == 3 else None
        if steps is not None:
            spacing = np.linalg.norm(steps, axis=0)
            image.SetSpacing(spacing.tolist())
            image.SetDirection((steps / spacing).ravel().tolist())
        image = _one_slice(image, slice_index)
        return image if steps is None else straighten(image, labels=labels)

    @functools.cached_property
    def _unknown_voxels(self) -> np.ndarray | None:
        return nifti.unknown_voxels(self.path, self._header)


class NumpyFile:
    """A .npy file: z, y, x without geometry, with time first or uint8 colour last."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            array = np.lib.format.open_memmap(path, mode="r")
        except (ValueError, OverflowError) as error:
            raise ValueError(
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
        self._geometry = Geometry.of_array(shape[-3:])
        self.size = tuple(self._geometry.size)
        self.phases = math.prod(shape[:-3])
        self.description = describe_size(self.size)
        self._array, self._time_axes = array, shape[:-3]

    def read(self, phase: int, slice_index: int | None, *, labels: bool) -> sitk.Image:
        values = self._array[np.unravel_index(phase, self._time_axes)]
        image = self._geometry.image(values, vector=self._is_colour)
        return _one_slice(spatial(str(self.path), image), slice_index)


def _one_slice(image: sitk.Image, index: int | None) -> sitk.Image:
    return image if index is None or image.GetDimension() == 2 else image[:, :, index : index + 1]


def _format_of(path: Path) -> str:
    if path.suffix.lower() in (".mha", ".mhd"):  # ITK knows these in lower case only
        return "MetaImageIO"
    if found := sitk.ImageFileReader.GetImageIOFromFileName(str(path)):
        return found
    raise ValueError(
        f"{path} is not an image that can be read, or is truncated or damaged. Give {FORMATS}."
    )


def _check_jpeg(path: Path) -> None:
    """ITK fills the rest of a short JPEG with grey."""
    from PIL import Image

    try:
        with Image.open(path) as picture:
            picture.load()
    except OSError as error:
        raise ValueError(f"{path} is truncated or damaged. Copy or export it again.") from error
