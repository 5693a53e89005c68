"""Which planes of a scan to show, and which way up: as radiologists read them."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from napari_stmorph.io.geometry import Geometry

# By the LPS axis along the normal: the plane's name, and the directions down and across the screen.
_CONVENTIONS = (
    ("Sagittal", ((0, 0, -1), (0, 1, 0))),
    ("Coronal", ((0, 0, -1), (1, 0, 0))),
    ("Axial", ((0, 1, 0), (1, 0, 0))),
)
_LETTERS = ("RL", "AP", "FH")  # the negative and the positive end of each LPS axis
_OBLIQUE = 0.35  # the cosine, about 20 degrees, from which a second direction is named too
_SIDES = (512, 1024)  # the least and the most screen pixels along a picture's longer side


@dataclass(frozen=True)
class Plane:
    """One picture's worth of a grid. `axes`, `signs` and `size` go down, then across."""

    name: str
    window: tuple[slice, ...]  # cuts the plane from the grid, and keeps every axis
    axes: tuple[int, ...]
    signs: tuple[int, ...]
    shape: tuple[int, ...]  # of the grid
    size: tuple[int, int]  # in screen pixels, with the true proportions
    letters: tuple[str, ...]  # at the top and at the left edge, where the anatomy is known

    def cut(self, array: np.ndarray) -> np.ndarray:
        """This plane of an array on the whole grid, as rows and columns of the screen."""
        return self.upright(array[self.window])

    def upright(self, part: np.ndarray) -> np.ndarray:
        """Turn what `window` cuts into rows and columns of the screen."""
        turned = np.moveaxis(part, self.axes, range(len(self.axes)))
        turned = turned.reshape(turned.shape[: len(self.axes)])
        return np.atleast_2d(turned[tuple(slice(None, None, sign) for sign in self.signs)])

    def locate(self, index: np.ndarray) -> np.ndarray:
        """How far down and across the picture an array index lies, from 0 to 1."""
        shares = ((index + 0.5) / self.shape)[list(self.axes)]
        shares = np.where(np.array(self.signs) > 0, shares, 1 - shares)
        return np.r_[0.5, shares][-2:]


def planes_through(geometry: Geometry, index: np.ndarray) -> list[Plane]:
    """The three planes of a volume through an array index, or the one plane of a slice."""
    ndim = len(geometry.shape)
    if ndim < 3:
        return [_plane(geometry, tuple(range(ndim)), index)]
    planes = [_plane(geometry, axes, index) for axes in ((1, 2), (0, 2), (0, 1))]
    return sorted(planes, key=lambda plane: plane.name.lower().removeprefix("oblique "))


def _plane(geometry: Geometry, axes: tuple[int, ...], index: np.ndarray) -> Plane:
    shape = geometry.shape
    nearest = np.clip(np.rint(index), 0, np.subtract(shape, 1)).astype(int)
    window = tuple(
        slice(None) if axis in axes else slice(at, at + 1) for axis, at in enumerate(nearest)
    )
    name = "-".join("zyx"[axis] for axis in reversed(axes)) + " plane" if len(shape) == 3 else ""
    signs: tuple[int, ...] = (1,) * len(axes)
    letters: tuple[str, ...] = ()
    if len(axes) == 2 and _knows_anatomy(geometry):
        along = (geometry.steps / geometry.array_spacing).T
        normal = np.abs(np.cross(*along[list(axes)]))
        name, screen = _CONVENTIONS[normal.argmax()]
        if np.sort(normal)[1] > _OBLIQUE:
            name = f"Oblique {name.lower()}"
        axes = max(permutations(axes), key=lambda order: abs(along[list(order)] * screen).sum())
        signs = tuple(1 if cosine >= 0 else -1 for cosine in (along[list(axes)] * screen).sum(1))
        letters = tuple(
            _towards(-sign * along[axis]) for axis, sign in zip(axes, signs, strict=True)
        )
    return Plane(name, window, axes, signs, shape, _screen_size(geometry, axes), letters)


def _knows_anatomy(geometry: Geometry) -> bool:
    """A file without orientation gets the identity at the origin, which must not be labelled."""
    if geometry.dimension < 3:
        return False
    return any(geometry.origin) or not np.allclose(geometry.direction, np.eye(3).ravel())


def _towards(direction: np.ndarray) -> str:
    strongest = [axis for axis in np.argsort(-abs(direction)) if abs(direction[axis]) > _OBLIQUE]
    return "".join(_LETTERS[axis][int(direction[axis] > 0)] for axis in strongest)


def _screen_size(geometry: Geometry, axes: tuple[int, ...]) -> tuple[int, int]:
    counts = np.take(geometry.shape, axes)
    longer = int(np.clip(counts.max(), *_SIDES))
    if len(axes) == 1:  # a signal is drawn as a strip
        return longer // 4, longer
    extent = counts * np.take(geometry.array_spacing, axes)
    height, width = np.ceil(longer * extent / extent.max())
    return int(height), int(width)
