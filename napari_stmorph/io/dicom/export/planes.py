"""A grid as DICOM states one: parallel planes of rows and columns, in the patient."""

from dataclasses import asdict, dataclass

import numpy as np
from pydicom.valuerep import DSfloat

from napari_stmorph.inputs.visit import Visit
from napari_stmorph.io.geometry import Geometry


@dataclass(frozen=True)
class Planes:
    """An array of `Geometry.shape` is `reshape(planes.shape)` away from its planes."""

    shape: tuple[int, int, int]  # planes, rows, columns
    positions: np.ndarray  # (planes, 3): the first pixel of each
    orientation: np.ndarray  # (2, 3): along a row, then down a column
    pixel_spacing: np.ndarray  # between rows, then between columns
    thickness: float

    @classmethod
    def of(cls, grid: Geometry) -> "Planes":
        if len(grid.shape) < 2:
            raise ValueError("DICOM results need a slice or a volume, and this scan is a line.")
        grid = grid.lifted(3)
        count, rows, columns = (1, *grid.shape)[-3:]
        lengths = np.array(grid.array_spacing)
        is_volume = len(grid.shape) == 3
        return cls(
            (count, rows, columns),
            grid.origin + np.outer(np.arange(count), grid.steps[:, 0]),
            (grid.steps / lengths).T[::-1][:2],
            lengths[-2:],
            lengths[0] if is_volume else grid.thickness,
        )

    @property
    def normal(self) -> np.ndarray:
        return np.cross(*self.orientation)


def grid_of(visit: Visit) -> Geometry:
    if visit.geometry is None:
        return Geometry.of_array(visit.shape, visit.spacing.tolist())
    return Geometry(**asdict(visit.geometry))


def decimals(numbers: np.ndarray) -> list[DSfloat]:
    return [decimal(number) for number in numbers.flat]


def decimal(number: float) -> DSfloat:
    """DICOM allows a decimal 16 characters."""
    return DSfloat(f"{number + 0.0:.9g}")
