"""How numbers, units and scans are put into words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_stmorph.inputs.visit import Visit
from napari_stmorph.io.geometry import Geometry, describe_size
from napari_stmorph.lesions import wording


@dataclass(frozen=True)
class Units:
    """Those of a grid's lengths and sizes. A file that states no pixel size is in pixels."""

    length: str
    size: str
    per_size: float  # what a size of the tables is multiplied by

    @classmethod
    def of_visit(cls, visit: Visit) -> "Units":
        ndim = len(visit.shape)
        if visit.unit == "px":
            return cls("px", "voxels" if ndim == 3 else "pixels", 1.0)
        return cls("mm", ("mm", "mm²", "ml")[ndim - 1], 1e-3 if ndim == 3 else 1.0)

    @property
    def for_lesions(self) -> wording.Units:
        """Words a lesion in these units, however small it is."""
        return _OneUnit(0, self.length, self)

    def sized(self, size: float) -> str:
        return f"{measure(self.per_size * size)} {self.size}"

    def texts(self, sizes: Any) -> list[str]:
        return [measure(size) for size in self.sizes(sizes)]

    def sizes(self, column: Any) -> np.ndarray:
        return self.per_size * np.asarray(column, float)

    @property
    def caveat(self) -> str:
        return "The files state no pixel size, so sizes are in pixels." * (self.length == "px")


@dataclass(frozen=True)
class _OneUnit(wording.Units):
    units: Units = Units("px", "pixels", 1.0)

    def of_size(self, largest: float) -> tuple[float, str]:
        return 1 / self.units.per_size, self.units.size


def number(value: Any) -> str:
    """Three significant digits, or all those of a whole number."""
    if value is None or np.isnan(value):
        return ""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def measure(value: float) -> str:
    """A size, with no more digits than an outline can give."""
    return f"{value:.2g}" if value < 1 else number(value)


def growth_of(ratio: float) -> str:
    return f"{ratio - 1:+.2%}" if np.isfinite(ratio) else "not rescanned"


def finding_name(label: int) -> str:
    """With a letter, so that it is not taken for a lesion's number."""
    return f"F{label}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def describe_grid(geometry: Geometry, units: Units) -> str:
    grid = f"{describe_size(geometry.size)} pixels"
    if units.length == "mm":
        grid += f" of {' x '.join(map(number, geometry.spacing))} mm"
    return grid


def describe_place(index: np.ndarray, geometry: Geometry, visit: Visit) -> str:
    """Such as "x, y, z = 1.0, 2.0, 3.0 mm (LPS)"."""
    axes = ", ".join("xyz"[: geometry.dimension])
    values = ", ".join(f"{value:.1f}" for value in geometry.to_world(index))
    return f"{axes} = {values} {visit.unit}" + " (LPS)" * visit.oriented


def offset_of(distance: float, units: Units, at_zero: str) -> str:
    return f"{distance:+.3g} {units.length}" if distance else at_zero
