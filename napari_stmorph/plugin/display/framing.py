"""Where a visit's own voxels lie in the panes.

A visit is never resampled for reading, since the flow would hide a lesion's growth. Its array is
only turned, by quarter turns and flips, onto the axes of the last scan, and shifted.
"""

from dataclasses import dataclass, replace

import numpy as np
from napari.components import Dims
from scipy.optimize import linear_sum_assignment

from napari_stmorph.plugin.layers.place import (
    Place,
    apply,
    homogeneous,
    slider_point,
    viewer_factors,
)

Plane = tuple[int | None, ...]  # for each axis of a visit: the slice, or None if it is on screen

# In voxels. Where one visit's slices are twice as thick as the other's, every second step of the
# slider would else fall midway between two, and the picture and the outlines could round apart.
_OFF_MIDWAY = 1e-3


@dataclass(frozen=True, eq=False)
class Framing:
    """Indices of the visit have no axis of length 1, and are `(..., ndim)`."""

    place: Place  # of `turned(array)`
    axes: tuple[int, ...]  # the visit's axis for each wide axis of `place`
    signs: tuple[int, ...]

    @classmethod
    def of(
        cls, last: Place, shape: tuple[int, ...], steps: np.ndarray, last_spacing: np.ndarray
    ) -> "Framing":
        """`steps` has a column for each axis of the visit: one voxel, along the last scan's axes.

        It is in the unit of `last_spacing`.
        """
        lengths = np.linalg.norm(steps, axis=0)
        rows, axes = linear_sum_assignment(np.abs(steps) / lengths, maximize=True)
        factors, sizes = np.ones(last.ndim), np.ones(last.ndim, int)
        factors[last.wide_axes] = (lengths[axes] / last_spacing).round(6)
        sizes[last.wide_axes] = np.take(shape, axes)
        place = last.part([slice(0, int(size)) for size in sizes], factors)
        signs = np.where(steps[rows, axes] < 0, -1, 1)
        return cls(place, tuple(axes.tolist()), tuple(signs.tolist()))

    def shifted(self, index: np.ndarray, spot: np.ndarray) -> "Framing":
        """With an index of the visit at a spot in the world."""
        to_world = self.place.to_world
        wanted = apply(np.linalg.inv(to_world), spot)
        shift = wanted - self.to_layer(index)
        if not np.allclose(shift, 0, atol=1e-6):
            shift[self.place.wide_axes] += _OFF_MIDWAY
        moved = to_world @ homogeneous(np.eye(self.place.ndim), shift)
        return replace(self, place=replace(self.place, to_world=moved))

    def turned(self, array: np.ndarray) -> np.ndarray:
        """A view of an array of the visit, of `place.shape`."""
        flips = tuple(slice(None, None, sign) for sign in self.signs)
        return array.transpose(self.axes)[flips].reshape(self.place.shape)

    def counts(self, shape: tuple[int, ...]) -> np.ndarray:
        """A shape within the visit, along the axes of `place`."""
        return self.place.full_index(np.take(shape, self.axes))

    def to_layer(self, indices: np.ndarray) -> np.ndarray:
        return self.place.full_index(self._flipped(np.asarray(indices)[..., self.axes]))

    def to_visit(self, indices: np.ndarray) -> np.ndarray:
        return self._flipped(indices[..., self.place.wide_axes])[..., np.argsort(self.axes)]

    def plane(self, dims: Dims) -> Plane:
        """The slice on screen, which may lie beyond the scan."""
        index = self.to_visit(self._under_sliders(dims).round())
        shown = self._shown(dims)
        is_shown = dict(zip(self.axes, (a in shown for a in self.place.wide_axes), strict=True))
        return tuple(None if is_shown[axis] else int(at) for axis, at in enumerate(index))

    def to_screen(self, dims: Dims, indices: np.ndarray) -> np.ndarray:
        """The viewer's world coordinates, down and across the screen."""
        world = self.place.world(self.to_layer(indices)) * viewer_factors(dims, self.place)
        return world[..., self._shown(dims)]

    def from_screen(self, dims: Dims, spot: np.ndarray) -> np.ndarray:
        """The reverse of `to_screen`, in the slice on screen."""
        shown, point = self._shown(dims), slider_point(dims, self.place)
        point[shown] = spot / viewer_factors(dims, self.place)[shown]
        index = self._under_sliders(dims).round()
        index[shown] = apply(np.linalg.inv(self.place.to_world), point)[shown]
        return self.to_visit(index)

    def _under_sliders(self, dims: Dims) -> np.ndarray:
        return apply(np.linalg.inv(self.place.to_world), slider_point(dims, self.place))

    def _shown(self, dims: Dims) -> list[int]:
        return [axis - dims.ndim + self.place.ndim for axis in dims.displayed]

    def _flipped(self, indices: np.ndarray) -> np.ndarray:
        is_flipped = np.less(self.signs, 0)
        return np.where(is_flipped, np.subtract(self.place.wide_shape, 1) - indices, indices)
