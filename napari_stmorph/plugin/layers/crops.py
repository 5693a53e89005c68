"""Choose the part of a layer that a run needs. Nothing is read until `Crop.pixels` is called."""

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import SimpleITK as sitk
from napari.components import Dims
from napari.layers import Image, Labels
from scipy import ndimage

from napari_stmorph.inputs.limits import check_size
from napari_stmorph.io.dates import DATE_KEY
from napari_stmorph.io.images import add_notes, with_orientation
from napari_stmorph.io.meaning import MEANING_KEY
from napari_stmorph.io.patients import PATIENT_KEY
from napari_stmorph.io.sequences import SEQUENCE_KEY
from napari_stmorph.plugin.layers.geometry import geometry_of
from napari_stmorph.plugin.layers.place import (
    METADATA_KEY,
    Place,
    apply,
    between,
    slider_point,
    space_axes,
)

# Of a multiscale layer, the finest level with no more pixels than this is used.
MOST_IN_A_SLICE, MOST_IN_A_VOLUME = 2048**2, 256**3


@dataclass(frozen=True, eq=False)
class Crop:
    """`data[box]`, which lies at `place`, perhaps after being resliced through `reslicing`."""

    name: str
    data: Any = field(repr=False)
    level: int | None  # of a multiscale layer
    box: tuple[slice, ...]
    place: Place
    rgb: bool
    labels: bool
    origin: dict[str, Any]  # what our reader noted of the layer's file
    reslicing: np.ndarray | None = None  # from an index of `place` to one of `data[box]`
    notes: tuple[str, ...] = ()

    def pixels(self) -> np.ndarray:
        """An array of `place.shape`, with the channels last if it is RGB."""
        check_size(f'The layer "{self.name}"', _lengths(self.box))
        block = np.array(self.data[self.box])  # a copy, since the user may go on painting
        if self.reslicing is None:
            return block
        matrix, options = self.reslicing_arguments()
        block = block if self.labels or self.rgb else block.astype(np.float32)
        return ndimage.affine_transform(block, matrix, **options)

    def image(self) -> sitk.Image:
        """The pixels, placed in the patient."""
        image = geometry_of(self.place).image(self.pixels(), vector=self.rgb)
        coarser = f"Its level {self.level} was used, since the finer ones are too large."
        notes = [*self.origin.get("notes", []), *[coarser] * bool(self.level), *self.notes]
        image, patient = with_marks(image, self.origin), self.place.patient
        return with_orientation(add_notes(image, notes), bool(patient and patient.knows_anatomy))

    def reslicing_arguments(self) -> tuple[np.ndarray, dict[str, Any]]:
        """For `scipy.ndimage.affine_transform`. No label reaches past the edge of its layer."""
        assert self.reslicing is not None
        matrix, shape = self.reslicing[:-1], self.place.shape
        if self.rgb:
            matrix = np.insert(np.pad(matrix, ((0, 1), (0, 0))), -1, 0, axis=1)
            matrix[-1, -2], shape = 1, (*shape, self.data.shape[-1])
        order, mode = (0, "grid-constant") if self.labels else (1, "nearest")
        return matrix, {"output_shape": shape, "order": order, "mode": mode}


def marks_of(image: sitk.Image) -> dict[str, str]:
    """What the reader recorded of a scan, for its layer to note as "marks" and hand to a run."""
    keys = (PATIENT_KEY, DATE_KEY, SEQUENCE_KEY, MEANING_KEY)
    return {key: image.GetMetaData(key) for key in keys if image.HasMetaDataKey(key)}


def with_marks(image: sitk.Image, noted: dict[str, Any]) -> sitk.Image:
    for key, mark in noted.get("marks", {}).items():
        image.SetMetaData(key, mark)
    return image


def crop_on_screen(layer: Image, dims: Dims, whole: bool, time: int | None = None) -> Crop:
    """The slice of `layer` that is on screen, or its whole volume at the time on screen.

    `time` picks an index along the first axis, which then does not count as space.
    """
    place = Place.of(layer)
    if not space_axes(place.units)[-1]:
        raise ValueError(
            f'The last axis of "{layer.name}" is in {place.units[-1]}, which is no length. '
            "Put the axes of space last, as numpy.moveaxis does."
        )
    if time is not None:
        place = replace(place, spatial=min(place.spatial, place.ndim - 1))
    extra = dims.ndim - place.ndim
    shown = [axis - extra for axis in dims.order if axis >= extra][-dims.ndisplay :]
    in_space = range(place.ndim - place.spatial, place.ndim)
    kept = list(in_space) if whole or dims.ndisplay == 3 else shown
    if time is not None and 0 in kept:
        raise ValueError(
            f'The first axis of "{layer.name}" counts as time, but it is on screen. '
            "Roll the axes until it has a slider."
        )

    # As napari does, find the slice from the sliders alone, whatever the tilt of the layer.
    point = slider_point(dims, place)
    point[kept] = 0
    position = apply(np.linalg.inv(place.to_world), point)
    if time is not None:
        position[0] = time
    return _crop_through(layer, place, position, kept)


def crop_facing(layer: Image, plane: Place, dims: Dims) -> Crop:
    """The slice of `layer` at `plane`: one of its own if they are parallel, else a new one."""
    place = Place.of(layer)
    reached = _corners_in(place, plane, dims)
    crossed = [axis for axis in place.wide_axes if np.ptp(reached[:, axis]) > 0.5]
    if len(crossed) > len(plane.wide_axes):
        note = (
            f"Its slices cross the one on screen at {_degrees_between(place, plane, dims):.2g} "
            "degrees, so it was resliced. A slice cannot follow motion out of its plane, and may "
            "show findings that are not there. Compare the whole volume to be sure."
        )
        return replace(crop_onto(layer, plane, dims), notes=(note,))
    if len(place.wide_axes) <= len(plane.wide_axes):
        crossed = place.wide_axes
    return _crop_through(layer, place, reached.mean(axis=0), crossed)


def crop_onto(layer: Image | Labels, target: Place, dims: Dims) -> Crop:
    """What `layer` holds at each pixel of `target`."""
    place = Place.of(layer)
    if len(place.wide_axes) < len(target.wide_axes):
        raise ValueError(
            f'"{layer.name}" has the wrong shape: {len(place.wide_axes)} dimensions, where the '
            f"scans have {len(target.wide_axes)}. Choose a layer that covers them."
        )
    reached = _corners_in(place, target, dims).round(6)
    lowest, highest, last = reached.min(axis=0), reached.max(axis=0), np.subtract(place.shape, 1)
    if (highest < -0.5).any() or (lowest > last + 0.5).any():
        raise ValueError(
            f'"{layer.name}" lies outside what is compared. Move it over the scans, or move the '
            "sliders to where both are."
        )
    crop = _crop(layer, place, np.floor(lowest).clip(0, last), np.ceil(highest).clip(0, last))
    reslicing = between(target, crop.place, slider_point(dims, place)).round(9)
    same_grid = crop.place.shape == target.shape and np.allclose(reslicing, np.eye(len(reslicing)))
    return replace(crop, place=target, reslicing=None if same_grid else reslicing)


def _degrees_between(place: Place, plane: Place, dims: Dims) -> float:
    """The angle from a plane to the nearest of the planes that a volume is stored in."""
    steps = between(plane, place, slider_point(dims, place))[
        np.ix_(place.wide_axes, plane.wide_axes)
    ]
    directions = np.linalg.qr(steps * np.abs(place.scale)[place.wide_axes, None])[0]
    return math.degrees(math.asin(min(1, np.linalg.norm(directions, axis=1).min())))


def _corners_in(place: Place, other: Place, dims: Dims) -> np.ndarray:
    corners = list(itertools.product(*((0, length - 1) for length in other.shape)))
    return apply(between(other, place, slider_point(dims, place)), np.array(corners))


def _crop_through(layer: Image, place: Place, position: np.ndarray, kept: list[int]) -> Crop:
    """All of the axes in `kept`, and the index nearest to `position` along the others."""
    last = np.subtract(place.shape, 1)
    lowest = np.where(last > 0, position.round(), 0)
    highest = lowest.copy()
    lowest[kept], highest[kept] = 0, last[kept]
    if (lowest < 0).any() or (highest > last).any():
        raise ValueError(
            f'The slice on screen misses "{layer.name}". Move the sliders to where both scans '
            "are, or compare the whole volume."
        )
    return _crop(layer, place, lowest, highest)


def _crop(layer: Image | Labels, place: Place, lowest: np.ndarray, highest: np.ndarray) -> Crop:
    most = MOST_IN_A_VOLUME if np.count_nonzero(highest - lowest) > 2 else MOST_IN_A_SLICE
    levels = layer.data if layer.multiscale else [layer.data]
    for level, factors in enumerate(layer.downsample_factors):  # noqa: B007  (used below)
        ends = ((np.array([lowest, highest]) + 0.5) / factors).astype(int)
        box = tuple(slice(int(first), int(final) + 1) for first, final in ends.T)
        if math.prod(_lengths(box)) <= most:
            break
    return Crop(
        name=layer.name,
        data=levels[level],
        level=level if layer.multiscale else None,
        box=box,
        place=place.part(box, factors),
        rgb=isinstance(layer, Image) and layer.rgb,
        labels=isinstance(layer, Labels),
        origin=layer.metadata.get(METADATA_KEY, {}),
    )


def _lengths(box: tuple[slice, ...]) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)
