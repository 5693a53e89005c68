"""FreeSurfer's .mgh and .mgz. nibabel reads the header."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from nibabel.freesurfer import mghformat

from napari_stmorph.io.formats.raw_volume import open_unzipped, read_volumes
from napari_stmorph.io.geometry import RAS_TO_LPS, Geometry
from napari_stmorph.io.refusals import damaged, damaged_grid, reading
from napari_stmorph.io.source import Source


class MghFile(Source):
    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path), open_unzipped(path) as stream:
            block = stream.read(mghformat.header_dtype.itemsize)
            header = mghformat.MGHHeader(block, check=False)
            *size, self.phases = map(int, header["dims"])
            if header["version"] != 1 or min(*size, self.phases) < 1:
                raise damaged(path)
            self.size, self._dtype = tuple(size), np.dtype(header.get_data_dtype())
            affine = RAS_TO_LPS @ header.get_affine()[:3]
            self._geometry = Geometry.of_steps(size, affine[:, :3], affine[:, 3], header["delta"])
        if not self._geometry.is_sound:
            raise damaged_grid(path)

    def volumes(self, phases: Sequence[int], *, labels: bool) -> list[sitk.Image]:
        offset = mghformat.DATA_OFFSET
        arrays = read_volumes(self.path, offset, self._dtype, self.size, self.phases, phases)
        return [self._geometry.image(values) for values in arrays]
