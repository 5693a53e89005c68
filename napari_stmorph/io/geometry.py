"""Between SimpleITK's images and arrays, whose axes run in the opposite order."""

from collections.abc import Sequence

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs.geometry import WorldGrid

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0])
SFORM_KEY = "stmorph_sform"  # holds a grid's `to_sform`


class Geometry(WorldGrid):
    """A grid in the world, which also makes SimpleITK images."""

    @classmethod
    def of(cls, image: sitk.Image) -> "Geometry":
        grid = image.GetSize(), image.GetSpacing(), image.GetOrigin(), image.GetDirection()
        return cls(*grid, _to_sform(image))

    def image(self, array: np.ndarray, *, vector: bool = False) -> sitk.Image:
        """Put `array` on this grid. With `vector`, its last axis holds each voxel's values."""
        components = array.shape[-1:] if vector else ()
        values = array.reshape(*reversed(self.size), *components)
        image = sitk.GetImageFromArray(_storable(values), isVector=vector)
        image.SetSpacing(self.spacing)
        image.SetOrigin(self.origin)
        image.SetDirection(self.direction)
        if self.to_sform:
            image.SetMetaData(SFORM_KEY, " ".join(map(str, self.to_sform)))
        return image

    def field(self, displacement: np.ndarray, target: "Geometry") -> sitk.Image:
        """A displacement from indices here to indices of `target`, as ITK's vectors in mm."""
        vectors = np.empty((*self.shape, self.dimension))
        steps, skew = target.steps.T, (target.steps - self.steps).T
        # The vectors that no displacement would give, in the first plane of the array.
        within = np.moveaxis(np.indices(self.shape[1:]), 0, -1) @ skew[1:]
        within += np.subtract(target.origin, self.origin)
        for index in range(self.shape[0]):  # by planes, so that no temporary is a volume
            moves = np.moveaxis(displacement[:, index], 0, -1)
            vectors[index] = moves @ steps + (within + index * skew[0])
        return self.image(vectors, vector=True)


def pixels(image: sitk.Image) -> np.ndarray:
    """A copy of the values, of `Geometry.shape`, with a last axis if a voxel has several."""
    count = image.GetNumberOfComponentsPerPixel()
    components = (count,) if count > 1 else ()
    return sitk.GetArrayFromImage(image).reshape((*Geometry.of(image).shape, *components))


def describe_size(size: Sequence[object]) -> str:
    return " x ".join(map(str, size))


def _to_sform(image: sitk.Image) -> tuple[float, ...]:
    try:
        matrix = np.array(image.GetMetaData(SFORM_KEY).split(), float).reshape(3, 4)
    except (RuntimeError, ValueError):
        return ()
    return tuple(matrix.ravel().tolist()) if np.isfinite(matrix).all() else ()


def _storable(array: np.ndarray) -> np.ndarray:
    """ITK has no bool, float16 or float128, and takes every byte order for the machine's own."""
    substitute = {"b1": "u1", "f2": "f4", "f16": "f8", "c32": "c16"}.get(array.dtype.str[1:])
    return np.ascontiguousarray(array, substitute or array.dtype.newbyteorder("="))
