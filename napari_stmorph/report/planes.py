"""Which planes of a scan to show, and which way up: as radiologists read them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations

import numpy as np

from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.inputs.visit import seems_oriented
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

    @cached_property
    def counts(self) -> np.ndarray:
        return np.array([self.window[axis].stop - self.window[axis].start for axis in self.axes])

    @cached_property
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
    def extent(self) -> tuple[float, float]:
        """Its height and width, in the unit of the spacing."""
        *height, width = (self.counts * self.pixel).tolist()
        return (height[0] if height else width / 4), width

    @property
    def place(self) -> str:
        """Such as "axial, slice 12"."""
        number = "" if self.normal is None else f"slice\u00a0{self.window[self.normal].start}"
        return ", ".join(filter(None, (self.name.lower(), number)))

    @cached_property
    def normal(self) -> int | None:
        """The axis along which a volume's plane can move."""
        return next((axis for axis in range(len(self.window)) if axis not in self.axes), None)

    @property
    def step(self) -> np.ndarray:
        """The way in the world to the next slice, which is zero in a scan of one slice."""
        steps = self.geometry.steps
        return 0 * steps[:, 0] if self.normal is None else steps[:, self.normal]

    @property
    def family(self) -> str:
        """Its name, oblique or not. These sort axial, coronal, sagittal."""
        return self.name.lower().removeprefix("oblique ")

    @property
    def points(self) -> np.ndarray:
        """The `(ndim, ...)` indices of what `window` cuts."""
        sides = (
            np.arange(side.start, side.stop, side.step, dtype=np.float32) for side in self.window
        )
        return np.array(np.meshgrid(*sides, indexing="ij", copy=False))

    def cut(self, array: np.ndarray) -> np.ndarray:
        """This plane of an array on the whole grid, as rows and columns of the screen."""
        return self.upright(array[self.window])

    def window_on(self, shape: tuple[int, ...]) -> Box:
        """The window for an array of `shape`, which may have axes of length 1 too."""
        sides = iter(self.window)
        return tuple(next(sides) if size > 1 else slice(0, 1) for size in shape)

    def upright(self, part: np.ndarray) -> np.ndarray:
        """Turn what `window` cuts into rows and columns of the screen."""
        turned = part.transpose(self.axes if self.normal is None else (*self.axes, self.normal))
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

    def thinned(self, pixel: float | None = None) -> "Plane":
        """For cutting only the pixels that a picture needs, whose own are as large as `pixel`.

        By default they are those of the largest picture.
        """
        pixel = pixel or max(self.extent) / self.tuning.sides[1]
        strides = (pixel / self.tuning.oversampling // self.pixel).astype(int).tolist()
        if max(strides) < 2:
            return self
        window = list(self.window)
        for axis, stride, count in zip(self.axes, strides, self.counts.tolist(), strict=True):
            if 1 < stride < count:
                window[axis] = slice(window[axis].start + stride // 2, window[axis].stop, stride)
        return replace(self, window=tuple(window))

    def holds(self, index: np.ndarray) -> bool:
        """Whether an array index lies in this plane's slice."""
        return self.normal is None or round(index[self.normal]) == self.window[self.normal].start

    def side_around(self, centre: np.ndarray, boxes: Sequence[Box]) -> float:
        """The side of a close-up that has room round some boxes, and shows where they are."""
        ends = [[(box[axis].start, box[axis].stop) for axis in self.axes] for box in boxes]
        offsets = np.reshape(ends, (-1, len(self.axes), 2)) - 0.5 - centre[list(self.axes), None]
        width = 2 * float((abs(offsets) * self.pixel[:, None]).max(initial=0))
        return max(
            self.tuning.close_up_factor * width, self.tuning.least_close_up * max(self.extent)
        )

    def around(self, centre: np.ndarray, side: float) -> "Plane":
        """A square close-up, moved where need be to stay within the scan."""
        shape = np.array(self.geometry.shape)
        counts = np.minimum(np.ceil(side / np.array(self.geometry.array_spacing)), shape)
        first = np.rint(centre + 0.5 - counts / 2).clip(0, shape - counts)
        return self.within(box_from(first, first + counts))

    def moved(self, slices: int) -> "Plane":
        """A parallel plane, which stops at the end of the scan."""
        if (axis := self.normal) is None:
            return self
        at = min(max(self.window[axis].start + slices, 0), self.geometry.shape[axis] - 1)
        window = (*self.window[:axis], slice(at, at + 1), *self.window[axis + 1 :])
        return replace(self, window=window)

    def through(self, index: np.ndarray) -> "Plane":
        """The parallel plane that is nearest to an array index."""
        axis = self.normal
        return self if axis is None else self.moved(round(index[axis]) - self.window[axis].start)

    def slices_through(self, box: Box) -> range:
        """The moves that pass through a box, and leave it on either side if the scan does."""
        if (axis := self.normal) is None:
            return range(1)
        at, aside = self.window[axis].start, self.tuning.slices_aside
        first = max(min(box[axis].start, at) - aside, 0)
        stop = min(max(box[axis].stop, at + 1) + aside, self.geometry.shape[axis])
        return range(first - at, stop - at)


def planes_through(
    geometry: Geometry, index: np.ndarray, tuning: Tuning = TUNING, *, oriented: bool | None = None
) -> list[Plane]:
    """The three planes of a volume through an array index, or the one plane of a slice.

    `oriented` tells whether the grid's axes are the patient's. By default the grid must show it.
    """
    ndim, oriented = len(geometry.shape), seems_oriented(geometry) if oriented is None else oriented
    if ndim < 3:
        return [_plane(geometry, tuple(range(ndim)), index, oriented, tuning)]
    planes = [_plane(geometry, axes, index, oriented, tuning) for axes in ((1, 2), (0, 2), (0, 1))]
    return sorted(planes, key=lambda plane: plane.family)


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


def body_box(scan: np.ndarray, air: float, tuning: Tuning) -> Box:
    """The box round what is brighter than `air`."""
    strides = sparse_window(scan.shape, tuning.body_samples)
    inside = np.nonzero(scan[strides] > air)
    if not len(inside[0]):
        return box_from(np.zeros(scan.ndim), np.array(scan.shape))
    steps, offsets = np.array([(side.step, side.start) for side in strides]).T
    # A few stray voxels do not count.
    first, last = offsets + steps * np.percentile(inside, tuning.body_percentiles, axis=1)
    margin = steps + tuning.body_margin * (last - first)
    return box_from((first - margin).clip(0), np.minimum(last + 1 + margin, scan.shape))


def joined(boxes: Sequence[Box]) -> Box:
    """The least box that holds them all."""
    ends = np.array([[(side.start, side.stop) for side in box] for box in boxes])
    return box_from(ends[..., 0].min(axis=0), ends[..., 1].max(axis=0))


def box_from(starts: np.ndarray, stops: np.ndarray) -> Box:
    return tuple(slice(int(start), int(stop)) for start, stop in zip(starts, stops, strict=True))


def _plane(
    geometry: Geometry, axes: tuple[int, ...], index: np.ndarray, oriented: bool, tuning: Tuning
) -> Plane:
    shape = geometry.shape
    nearest = np.clip(np.rint(index), 0, np.subtract(shape, 1)).astype(int).tolist()
    window = tuple(
        slice(0, shape[axis]) if axis in axes else slice(at, at + 1)
        for axis, at in enumerate(nearest)
    )
    name = "-".join("zyx"[axis] for axis in reversed(axes)) + " plane" if len(shape) == 3 else ""
    signs: tuple[int, ...] = (1,) * len(axes)
    letters: tuple[str, ...] = ()
    if len(axes) == 2 and oriented and geometry.dimension == 3:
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


def _towards(direction: np.ndarray, tuning: Tuning) -> str:
    order = np.argsort(-abs(direction))
    strongest = [axis for axis in order if abs(direction[axis]) > tuning.oblique_cosine]
    return "".join(_LETTERS[axis][int(direction[axis] > 0)] for axis in strongest)
