"""One visit: its sequences on one grid, where that grid lies, and when it was scanned."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_stmorph.inputs.geometry import WorldGrid
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.warnings import CodedWarning

LEADING = "1"  # sequences without names are numbered from 1


@dataclass(frozen=True, eq=False)
class Visit:
    """Arrays have no axes of length 1.

    Attributes
    ----------
    sequences : mapping of str to Scan
        The leading one first. All lie on its grid.
    spacing : ndarray
        The pixel size along each axis.
    time : float
        In days from the first visit if `in_days`. Otherwise as the caller gave it, or a count.
    geometry : WorldGrid or None
        None for an array, which has no place in the world.
    unit : {"mm", "px"}
        That of `spacing`. A spacing given with arrays counts as millimetres.
    oriented : bool
        Whether the axes of `geometry` are the patient's, so that sides and planes can be named.
    meaning : mapping
        What DICOM said of the leading sequence's values, such as their unit. It has no free text.
    digests : mapping of str to str
        A fingerprint of each further sequence as it came, since resampling loses its own pixels.
    """

    sequences: Mapping[str, Scan]
    spacing: np.ndarray
    time: float = 0.0
    in_days: bool = False
    geometry: WorldGrid | None = None
    unit: str = "px"
    oriented: bool = False
    meaning: Mapping[str, Any] = field(default_factory=dict)
    digests: Mapping[str, str] = field(default_factory=dict)

    @property
    def leading(self) -> Scan:
        return next(iter(self.sequences.values()))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.leading.values.shape

    @property
    def pixel_size(self) -> float:
        """The area of a pixel, or the volume of a voxel."""
        return float(self.spacing.prod())

    @property
    def axial_axis(self) -> int | None:
        """The array axis across a volume's axial planes, or else across its own slices."""
        if len(self.shape) < 3:
            return None
        if self.oriented and self.geometry:
            return int(np.argmax(np.abs(self.geometry.steps[2]) / self.geometry.array_spacing))
        return int(np.argmax(self.spacing > 0.99 * self.spacing.max()))


def seems_oriented(grid: WorldGrid | None) -> bool:
    """A file without orientation gets the identity at the origin, which must not be labelled."""
    if grid is None or grid.dimension < 3:
        return False
    return any(grid.origin) or not np.allclose(grid.direction, np.eye(3).ravel())


def spacing_through(placement: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The pixel size of the grid to whose indices `placement` takes those of one of `spacing`."""
    steps = spacing[:, None] * np.linalg.inv(placement)[:-1, :-1]
    # At right angles to the faster axes, so that their product is a voxel's size under a shear too.
    return np.abs(np.diag(np.linalg.qr(steps[:, ::-1], mode="r")))[::-1]


def unit_of(spacing: np.ndarray, grid: WorldGrid | None) -> str:
    """Pixels, for an array without a spacing or a file without a geometry."""
    return "px" if (grid.is_bare if grid else np.allclose(spacing, 1)) else "mm"


def lies_elsewhere(name: str) -> CodedWarning:
    text = f"Sequence {name} shows nothing where the leading one lies. Check its geometry."
    return CodedWarning("sequence_elsewhere", text)
