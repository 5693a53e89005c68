"""Which planes of a scan to show, and which way up: as radiologists read them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.report.tuning import TUNING, Tuning

# By the LPS axis along the normal: the plane's name, and the directions down and across the screen.
_CONVENTIONS = (
    ("Sagittal", ((0, 0, -1), (0, 1, 0))),
    ("Coronal", ((0, 0, -1), (1, 0, 0))),
    ("Axial", ((0, 1, 0), (1, 0, 0))),
)
_LETTERS = ("RL", "AP", "FH")  # the negative and the positive end of each LPS axis

Box = tuple[slice, ...]  # each with a start and a stop


@dataclass(frozen=True)
class Plane:
    """One picture's worth of a grid. `axes`, `signs` and `size` go down, then across."""

    name: str
    window: Box  # cuts the plane from the grid, and keeps every axis
    axes: tuple[int, ...]
    signs: tuple[int, ...]
    geometry: Geometry
    letters: tuple[str, ...]  # at the top, left, bottom and right edge, if the anatomy is known
    tuning: Tuning

    @property
    def counts(self) -> np.ndarray:
        return np.array([self.window[axis].stop - self.window[axis].start for axis in self.axes])

    @property
    def pixel(self) -> np.ndarray:
        return np.take(self.geometry.array_spacing, self.axes)

    @property
    def size(self) -> tuple[int, int]:
        """In screen pixels, with the true proportions."""
        longer = int(np.clip(self.counts.max(), *self.tuning.sides))
        if len(self.axes) == 1:  # a signal is drawn as a strip
            return longer // 4, longer
        extent = self.counts * self.pixel
        height, width = np.ceil(longer * extent / extent.max())
        return int(height), int(width)

    @property
    def normal(self) -> int | None:
        """The axis along which a volume's plane can move."""
        return next((axis for axis in range(len(self.window)) if axis not in self.axes), None)

    def cut(self, array: np.ndarray) -> np.ndarray:
        """This plane of an array on the whole grid, as rows and columns of the screen."""
        return self.upright(array[self.window])

    def window_on(self, shape: tuple[int, ...]) -> Box:
        """The window for an array of `shape`, which may have axes of length 1 too."""
        sides = iter(self.window)
        return tuple(next(sides) if size > 1 else slice(0, 1) for size in shape)

    def upright(self, part: np.ndarray) -> np.ndarray:
        """Turn what `window` cuts into rows and columns of the screen."""
        turned = np.moveaxis(part, self.axes, range(len(self.axes)))
        turned = turned.reshape(turned.shape[: len(self.axes)])
        return np.atleast_2d(turned[tuple(slice(None, None, sign) for sign in self.signs)])

    def locate(self, index: np.ndarray) -> np.ndarray:
        """How far down and across the picture an array index lies, from 0 to 1."""
        offsets = [index[axis] + 0.5 - self.window[axis].start for axis in self.axes]
        shares = offsets / self.counts
        return np.r_[0.5, np.where(np.array(self.signs) > 0, shares, 1 - shares)][-2:]

    def within(self, box: Box) -> "Plane":
        """The same plane, cropped to a box of the grid."""
        sides = (box[axis] if axis in self.axes else side for axis, side in enumerate(self.window))
        return replace(self, window=tuple(sides))

    def around(self, box: Box) -> "Plane":
        """A square close-up of a box, with room on every side."""
        axes, tuning = list(self.axes), self.tuning
        starts, stops = np.array([(side.start, side.stop) for side in box]).T
        side = max(
            tuning.close_up_factor * ((stops - starts)[axes] * self.pixel).max(),
            tuning.least_close_up * (self.counts * self.pixel).max(),
        )
        shape = np.array(self.geometry.shape)
        counts = np.minimum(np.ceil(side / np.array(self.geometry.array_spacing)), shape)
        first = ((starts + stops - counts) // 2).clip(0, shape - counts)
        return self.within(box_from(first, first + counts))

    def stack(self, box: Box) -> list["Plane"]:
        """This plane among a few on either side, spread widely enough to pass through a box."""
        if (axis := self.normal) is None:
            return [self]
        aside, at = self.tuning.slices_aside, self.window[axis].start
        step = -(-max(at - box[axis].start + 1, box[axis].stop - at) // aside)
        places = range(at - aside * step, at + aside * step + 1, step)
        return [
            replace(self, window=(*self.window[:axis], slice(k, k + 1), *self.window[axis + 1 :]))
            for k in places
            if 0 <= k < self.geometry.shape[axis]
        ]


def planes_through(geometry: Geometry, index: np.ndarray, tuning: Tuning = TUNING) -> list[Plane]:
    """The three planes of a volume through an array index, or the one plane of a slice."""
    ndim = len(geometry.shape)
    if ndim < 3:
        return [_plane(geometry, tuple(range(ndim)), index, tuning)]
    planes = [_plane(geometry, axes, index, tuning) for axes in ((1, 2), (0, 2), (0, 1))]
    return sorted(planes, key=lambda plane: plane.name.lower().removeprefix("oblique "))


def finest(planes: Sequence[Plane]) -> Plane:
    """The plane that was scanned, which has the smallest pixels; among near equals, the first."""
    least = min(plane.pixel.prod() for plane in planes)
    return next(p for p in planes if p.pixel.prod() <= p.tuning.equal_pixels * least)


def finest_first(planes: Sequence[Plane]) -> list[Plane]:
    main = finest(planes)
    return [main, *(plane for plane in planes if plane is not main)]


def widest_at(region: np.ndarray, box: Box) -> np.ndarray:
    """The index whose planes cut most of a region, given within `box`. A centre may miss it."""
    index = []
    for axis, side in enumerate(box):
        areas = region.sum(axis=tuple(other for other in range(region.ndim) if other != axis))
        largest = np.flatnonzero(areas == areas.max())
        index.append(side.start + largest[len(largest) // 2])
    return np.array(index)


def body_box(scan: np.ndarray, air: float, holding: Sequence[Box], tuning: Tuning) -> Box:
    """The box round what is brighter than `air`, grown to hold some other boxes."""
    strides = sparse_window(scan.shape, tuning.body_samples)
    inside = np.nonzero(scan[strides] > air)
    if not len(inside[0]):
        return box_from(np.zeros(scan.ndim), np.array(scan.shape))
    steps, offsets = np.array([(side.step, side.start) for side in strides]).T
    # A few stray voxels do not count.
    first, last = offsets + steps * np.percentile(inside, tuning.body_percentiles, axis=1)
    margin = steps + tuning.body_margin * (last - first)
    starts = [first - margin, *([side.start for side in box] for box in holding)]
    stops = [last + 1 + margin, *([side.stop for side in box] for box in holding)]
    return box_from(np.min(starts, axis=0).clip(0), np.minimum(np.max(stops, axis=0), scan.shape))


def box_from(starts: np.ndarray, stops: np.ndarray) -> Box:
    return tuple(slice(int(start), int(stop)) for start, stop in zip(starts, stops, strict=True))


def _plane(geometry: Geometry, axes: tuple[int, ...], index: np.ndarray, tuning: Tuning) -> Plane:
    shape = geometry.shape
    nearest = np.clip(np.rint(index), 0, np.subtract(shape, 1)).astype(int).tolist()
    window = tuple(
        slice(0, shape[axis]) if axis in axes else slice(at, at + 1)
        for axis, at in enumerate(nearest)
    )
    name = "-".join("zyx"[axis] for axis in reversed(axes)) + " plane" if len(shape) == 3 else ""
    signs: tuple[int, ...] = (1,) * len(axes)
    letters: tuple[str, ...] = ()
    if len(axes) == 2 and knows_anatomy(geometry):
        along = (geometry.steps / geometry.array_spacing).T
        normal = np.abs(np.cross(*along[list(axes)]))
        facing = int(normal.argmax())
        if len(shape) == 3:  # near 45 degrees, two planes of a volume must not get one name
            best = max(permutations(range(3)), key=lambda order: abs(along[range(3), order]).sum())
            facing = best[3 - sum(axes)]
        name, screen = _CONVENTIONS[facing]
        if np.sort(normal)[1] > tuning.oblique_cosine:
            name = f"Oblique {name.lower()}"
        axes = max(permutations(axes), key=lambda order: abs(along[list(order)] * screen).sum())
        signs = tuple(1 if cosine >= 0 else -1 for cosine in (along[list(axes)] * screen).sum(1))
        onwards = along[list(axes)] * np.reshape(signs, (2, 1))
        letters = tuple(_towards(way, tuning) for way in (*-onwards, *onwards))
    return Plane(name, window, axes, signs, geometry, letters, tuning)


def knows_anatomy(geometry: Geometry) -> bool:
    """A file without orientation gets the identity at the origin, which must not be labelled."""
    if geometry.dimension < 3:
        return False
    return any(geometry.origin) or not np.allclose(geometry.direction, np.eye(3).ravel())


def _towards(direction: np.ndarray, tuning: Tuning) -> str:
    order = np.argsort(-abs(direction))
    strongest = [axis for axis in order if abs(direction[axis]) > tuning.oblique_cosine]
    return "".join(_LETTERS[axis][int(direction[axis] > 0)] for axis in strongest)
