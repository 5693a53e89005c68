"""MINC. nibabel reads version 1. ITK reads version 2, and leaves it in RAS."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.formats.itk_file import ItkFile
from napari_stmorph.io.formats.raw_volume import open_unzipped
from napari_stmorph.io.geometry import RAS_TO_LPS, Geometry
from napari_stmorph.io.refusals import damaged_grid, not_read, reading
from napari_stmorph.io.source import Source


def open_minc(path: Path) -> Source:
    with reading(path), open_unzipped(path) as stream:
        is_first_version = stream.read(3) == b"CDF"
    if is_first_version:
        return Minc1File(path)
    if path.suffix.lower() == ".gz":
        raise not_read(path, "a gzipped MINC 2 file", "Unpack it first.")
    return ItkFile(path, "MINCImageIO", units=np.diag(RAS_TO_LPS).tolist(), colour=False)


class Minc1File(Source):
    """Its array has any time axis first, and then the axes of space from the slowest."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._opened() as file:
            shape, affine = file.get_data_shape(), RAS_TO_LPS @ file.get_affine()[:3]
            self.size, self.phases = tuple(shape[:-4:-1]), math.prod(shape[:-3])
            self._geometry = Geometry.of_steps(self.size, affine[:, 2::-1], affine[:, 3])
        if not self._geometry.is_sound:
            raise damaged_grid(path)

    def volumes(self, phases: Sequence[int], *, labels: bool) -> list[sitk.Image]:
        with self._opened() as file:
            values = file.get_scaled_data().reshape(self.phases, -1)
            return [self._geometry.image(values[phase].astype(np.float32)) for phase in phases]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        from nibabel import minc1
        from nibabel.externals.netcdf import netcdf_file

        with reading(self.path), open_unzipped(self.path) as stream:
            content = netcdf_file(stream, mmap=False)
            axes = content.variables["image"].dimensions
            if len(axes) < 3 or not all(name.endswith("space") for name in axes[-3:]):
                raise not_read(self.path, "a MINC 1 file that is no volume", "Convert it to NIfTI.")
            yield minc1.Minc1File(content)
