"""Where an array lies: in napari's world, and in the patient.

napari cannot slice an oblique volume, so our reader shows a scan on its own voxel axes and notes
in the layer's metadata how those axes lie in the patient. Moving or scaling the layer afterwards
therefore still counts. For any other layer, napari's world is the patient's.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pint
from napari.components import Dims
from napari.layers import Layer

METADATA_KEY = "stmorph"
_REGISTRY = pint.get_application_registry()
MILLIMETRE, PIXEL = _REGISTRY.Unit("mm"), _REGISTRY.Unit("pixel")


@dataclass(frozen=True, eq=False)
class Patient:
    """`matrix` takes a layer's last world coordinates, in mm, to the patient's z, y, x.

    A single slice is shown in 2D. `hidden_axis` is then the array axis that was dropped, and
    `matrix` takes a zero in its stead. Without `knows_anatomy`, the file gave no direction, and
    this one is only the default.
    """

    matrix: np.ndarray
    hidden_axis: int | None = None
    knows_anatomy: bool = False

    @property
    def shown(self) -> list[int]:
        return [axis for axis in range(len(self.matrix) - 1) if axis != self.hidden_axis]


@dataclass(frozen=True, eq=False)
class Place:
    """The geometry of a layer, or of a part of one. An axis that was sliced keeps length 1."""

    shape: tuple[int, ...]
    to_world: np.ndarray  # homogeneous, from an index to world coordinates in `units`
    scale: np.ndarray
    units: tuple[pint.Unit, ...]
    spatial: int  # how many of the last axes are space
    patient: Patient | None = None

    @classmethod
    def of(cls, layer: Layer) -> "Place":
        corners = np.vstack([np.eye(layer.ndim), np.zeros(layer.ndim)])
        *steps, origin = (np.array(layer.data_to_world(corner)) for corner in corners)
        to_world = homogeneous(np.transpose(steps - origin), origin)
        shape = layer.level_shapes[0] if hasattr(layer, "level_shapes") else [1] * layer.ndim
        noted = layer.metadata.get(METADATA_KEY, {})
        patient = None
        if "to_patient" in noted:
            matrix, knows_anatomy = np.array(noted["to_patient"]), noted.get("knows_anatomy", False)
            patient = Patient(matrix, noted["hidden_axis"], knows_anatomy)
            patient = patient if len(patient.shown) <= layer.ndim else None  # it was projected
        in_a_row = sum(itertools.takewhile(bool, space_axes(layer.units)[::-1]))
        spatial = len(patient.shown) if patient else min(max(in_a_row, 1), 3)
        scale = np.array(layer.scale)
        return cls(tuple(map(int, shape)), to_world, scale, layer.units, spatial, patient)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def wide_axes(self) -> list[int]:
        return [axis for axis, length in enumerate(self.shape) if length > 1]

    @property
    def wide_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.wide_axes)

    @property
    def length_unit(self) -> str:
        """The unit of lengths in a result: "mm", or "px" where the layer has no unit."""
        return "mm" if self.units[-1].is_compatible_with(MILLIMETRE) else "px"

    def layer_geometry(self) -> dict[str, Any]:
        """The keywords that put a new layer here."""
        translate = self.to_world[:-1, -1]
        affine = self.to_world @ np.linalg.inv(homogeneous(np.diag(self.scale), translate))
        if np.allclose(affine, np.eye(self.ndim + 1), rtol=0, atol=1e-9):
            affine = np.eye(self.ndim + 1)  # napari treats rounding errors as a tilt
        noted = {}
        if self.patient:
            noted["to_patient"] = self.patient.matrix.tolist()
            noted["hidden_axis"] = self.patient.hidden_axis
            noted["knows_anatomy"] = self.patient.knows_anatomy
        return {
            "scale": self.scale,
            "translate": translate,
            "affine": affine,
            "units": self.units,
            "metadata": {METADATA_KEY: noted},
        }

    def part(self, box: Sequence[slice], coarseness: np.ndarray | float = 1.0) -> "Place":
        """The place of `box` in a copy of this array whose pixels are `coarseness` times larger."""
        factors = np.broadcast_to(coarseness, self.ndim)
        first = (np.array([span.start for span in box]) + 0.5) * factors - 0.5
        return replace(
            self,
            shape=tuple(span.stop - span.start for span in box),
            to_world=self.to_world @ homogeneous(np.diag(factors), first),
            scale=self.scale * factors,
        )

    def prepend(self, length: int, position: float = 0.0, unit: pint.Unit = PIXEL) -> "Place":
        """This place with one more axis in front."""
        to_world = np.eye(self.ndim + 2)
        to_world[1:, 1:], to_world[0, -1] = self.to_world, position
        return replace(
            self,
            shape=(length, *self.shape),
            to_world=to_world,
            scale=np.array([1.0, *self.scale]),
            units=(unit, *self.units),
        )

    def padded(self, point: np.ndarray, units: Sequence[pint.Unit]) -> "Place":
        """This place with as many axes as `point`, lying at `point` along the new ones."""
        place = self
        for axis in reversed(range(len(point) - self.ndim)):
            place = place.prepend(1, point[axis], units[axis])
        return place

    def world(self, index: Sequence[float] | np.ndarray) -> np.ndarray:
        """World coordinates of `(..., ndim)` indices."""
        return apply(self.to_world, index)

    def full_index(self, points: np.ndarray) -> np.ndarray:
        """Put the axes of length 1 back into `(..., len(wide_axes))` indices."""
        indices = np.zeros((*points.shape[:-1], self.ndim))
        indices[..., self.wide_axes] = points
        return indices

    def in_patient(self) -> tuple[tuple[int, ...], np.ndarray]:
        """The shape of this place as an image file, and its matrix from index to z, y, x in mm."""
        axes, patient = list(range(self.ndim))[-self.spatial :], self.patient
        if not set(self.wide_axes) <= set(axes):  # a plane through time has no place in a patient
            axes, patient = self.wide_axes, None
        shape = [self.shape[axis] for axis in axes]
        matrix = (self._to_millimetres() @ self.to_world)[np.ix_([*axes, -1], [*axes, -1])]
        if patient is None:
            return tuple(shape), matrix
        if (hidden := patient.hidden_axis) is not None:
            shape.insert(hidden, 1)
            matrix = np.insert(np.insert(matrix, hidden, 0, axis=0), hidden, 0, axis=1)
            matrix[hidden, hidden] = 1
        return tuple(shape), patient.matrix @ matrix

    def _to_millimetres(self) -> np.ndarray:
        return np.diag([*(_factor(unit, MILLIMETRE) for unit in self.units), 1.0])


def space_axes(units: Sequence[pint.Unit]) -> list[bool]:
    """Which axes could be space: those in a length, or if there is none, those without a unit."""
    lengths = [unit.is_compatible_with(MILLIMETRE) for unit in units]
    return lengths if any(lengths) else [unit == PIXEL for unit in units]


def agree(places: Sequence[Place]) -> list[Place]:
    """Put places in one patient space: what one lacks, it takes from the best described."""
    best = max(places, key=lambda p: (p.spatial, p.patient is not None, p.length_unit == "mm"))
    return [place if _share_patient(place, best) else _follow(place, best) for place in places]


def _share_patient(one: Place, other: Place) -> bool:
    if one.patient is None or other.patient is None:
        return False
    return one.patient.matrix.shape == other.patient.matrix.shape


def _follow(place: Place, leader: Place) -> Place:
    spatial_axes = slice(-leader.spatial, None)
    place = place.padded(leader.to_world[:-1, -1][spatial_axes], leader.units[spatial_axes])
    units = list(place.units)
    for axis in range(-leader.spatial, 0):
        units[axis] = leader.units[axis] if units[axis] == PIXEL else units[axis]
    return replace(place, units=tuple(units), spatial=leader.spatial, patient=leader.patient)


def between(source: Place, target: Place, point: np.ndarray) -> np.ndarray:
    """The matrix that takes an index of `source` to the index of `target` at the same spot.

    `point`, in the target's world, gives the coordinates along the axes that the source lacks.
    """
    convert = homogeneous(np.zeros((target.ndim, source.ndim)), point[-target.ndim :])
    for axis in range(-min(source.ndim, target.ndim), 0):
        convert[axis - 1] = 0
        convert[axis - 1, axis - 1] = _factor(source.units[axis], target.units[axis])
    if _share_patient(source, target) and source.spatial == target.spatial:
        assert source.patient and target.patient
        turn = np.linalg.solve(target.patient.matrix, source.patient.matrix)
        turn = turn[np.ix_([*target.patient.shown, -1], [*source.patient.shown, -1])]
        block = (slice(-len(turn), None),) * 2
        convert[block] = np.linalg.solve(
            target._to_millimetres()[block], turn @ source._to_millimetres()[block]
        )
    return np.linalg.inv(target.to_world) @ convert @ source.to_world


def viewer_factors(dims: Dims, place: Place) -> np.ndarray:
    """What turns the world coordinates of `place` into the viewer's, whose units may differ."""
    units = (dims.units or place.units)[-place.ndim :]
    return np.array([_factor(*pair) for pair in zip(place.units, units, strict=True)])


def slider_point(dims: Dims, place: Place) -> np.ndarray:
    """Where the viewer's sliders are, in the world of `place`."""
    return np.array(dims.point[-place.ndim :]) / viewer_factors(dims, place)


def plane_on_screen(dims: Dims, place: Place) -> tuple[int | None, ...]:
    """For each axis of a volume, the index shown, or None if it is on screen. Empty for a slice."""
    if len(place.wide_axes) < 3:
        return ()
    index = apply(np.linalg.inv(place.to_world), slider_point(dims, place))
    index = np.clip(index.round(), 0, np.subtract(place.shape, 1))
    shown = [axis - dims.ndim + place.ndim for axis in dims.displayed]
    return tuple(None if axis in shown else int(index[axis]) for axis in place.wide_axes)


def homogeneous(linear: np.ndarray, offset: Sequence[float] | np.ndarray) -> np.ndarray:
    matrix = np.zeros(np.add(linear.shape, 1))
    matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, -1] = linear, offset, 1
    return matrix


def apply(matrix: np.ndarray, points: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.asarray(points) @ matrix[:-1, :-1].T + matrix[:-1, -1]


@functools.cache
def _factor(unit: pint.Unit, wanted: pint.Unit) -> float:
    """Units that cannot be converted are drawn by napari as if they were the same."""
    return float((1 * unit).to(wanted).magnitude) if unit.is_compatible_with(wanted) else 1.0
