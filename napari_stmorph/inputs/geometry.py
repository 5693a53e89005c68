"""Where an array lies in the world. Axis order changes only here and in `io/geometry.py`.

SimpleITK counts x, y, z, in millimetres (LPS). Arrays count z, y, x, and have no axis of length
1 here: a slice stored as a volume one voxel thick is a 2D array that lies on a plane in 3D.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

# Grids whose corners agree to this fraction of a voxel are the same: headers round their numbers.
SAME_GRID_TOLERANCE = 0.01


@dataclass(frozen=True)
class WorldGrid:
    """An image's grid, as SimpleITK states it. `WorldGrid(**asdict(grid))` survives JSON."""

    size: Sequence[int]
    spacing: Sequence[float]
    origin: Sequence[float]
    direction: Sequence[float]
    # Empty, or the 3 x 4 matrix to where a NIfTI file's sform puts a point, if that is elsewhere.
    to_sform: Sequence[float] = field(default=(), compare=False)

    @classmethod
    def of_array(cls, shape: Sequence[int], spacing: Sequence[float] | None = None) -> Self:
        """The grid of an array that starts at the origin. A signal becomes one row."""
        dimension = max(2, len(shape))
        padding = (1,) * (dimension - len(shape))
        steps = (1,) * len(shape) if spacing is None else spacing
        return cls(
            (*map(int, reversed(shape)), *padding),
            tuple(map(float, (*reversed(steps), *padding))),
            (0.0,) * dimension,
            tuple(np.eye(dimension).ravel().tolist()),
        )

    @classmethod
    def of_steps(
        cls,
        size: Sequence[int],
        steps: ArrayLike,
        origin: ArrayLike,
        spacing: ArrayLike | None = None,
    ) -> Self:
        """From one step along each of x, y and z, as columns.

        A `spacing` that a header also states is kept where it agrees, as it is the less rounded.
        """
        lengths = np.linalg.norm(np.asarray(steps, float), axis=0)
        with np.errstate(all="ignore"):
            direction = np.divide(steps, lengths) + 0.0  # no negative zeros
        if spacing is not None:
            lengths = np.where(np.isclose(spacing, lengths, rtol=1e-6, atol=0), spacing, lengths)
        start = np.asarray(origin, float) + 0.0
        parts = (tuple(part.ravel().tolist()) for part in (lengths, start, direction))
        return cls(tuple(map(int, size)), *parts)

    @property
    def is_sound(self) -> bool:
        """Whether a real scan could have this grid: from picometres to kilometres, and not flat."""
        numbers = np.array([*self.spacing, *self.origin, *self.direction])
        if not (np.abs(numbers) < 1e9).all() or min(self.spacing) < 1e-9:
            return False
        return bool(abs(np.linalg.det(np.reshape(self.direction, (self.dimension, -1)))) > 1e-3)

    @property
    def dimension(self) -> int:
        """That of the world, which is 3 for a slice that knows its plane."""
        return len(self.size)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.size[axis] for axis in self._axes)

    @property
    def array_spacing(self) -> tuple[float, ...]:
        return tuple(self.spacing[axis] for axis in self._axes)

    @property
    def upright_spacing(self) -> tuple[float, ...]:
        """`array_spacing` at right angles to the faster axes, so its product is a voxel's size."""
        heights = np.abs(np.diag(np.linalg.qr(self.steps[:, ::-1], mode="r")))[::-1]
        is_sheared = not np.allclose(heights, self.array_spacing, rtol=1e-4, atol=0)
        return tuple(heights.tolist()) if is_sheared else self.array_spacing

    @property
    def thickness(self) -> float:
        """That of a slice in millimetres, or 0 where no axis has length 1."""
        return max((s for s, n in zip(self.spacing, self.size, strict=True) if n == 1), default=0)

    @property
    def is_bare(self) -> bool:
        """Whether this is the grid that a file without geometry is given."""
        return (
            np.allclose(self.spacing, 1)
            and np.allclose(self.origin, 0)
            and np.allclose(self.direction, np.eye(self.dimension).ravel())
        )

    @property
    def steps(self) -> np.ndarray:
        """`(dimension, ndim)`: each column is one step along an array axis, in millimetres."""
        directions = np.reshape(self.direction, (self.dimension, self.dimension))
        return (directions * self.spacing)[:, self._axes]

    @property
    def centre(self) -> np.ndarray:
        """The array index of the middle."""
        return (np.array(self.shape) - 1) / 2

    @property
    def corners(self) -> np.ndarray:
        """`(2 ** ndim, ndim)` array indices."""
        return np.array(list(itertools.product(*((0, length - 1) for length in self.shape))))

    @property
    def _axes(self) -> list[int]:
        """SimpleITK's axis for each array axis."""
        return [axis for axis in reversed(range(self.dimension)) if self.size[axis] > 1]

    def to_world(self, indices: ArrayLike) -> np.ndarray:
        """`(..., ndim)` array indices as `(..., dimension)` points."""
        return np.asarray(indices) @ self.steps.T + self.origin

    def to_index(self, points: ArrayLike) -> np.ndarray:
        """The reverse of `to_world`. A point off a slice drops onto its plane."""
        return (np.asarray(points) - self.origin) @ np.linalg.pinv(self.steps).T

    def lifted(self, dimension: int) -> Self:
        """The same grid in a world of at least `dimension`: a 2D image lies at z = 0."""
        if self.dimension >= dimension:
            return self
        directions = np.eye(3)
        directions[:2, :2] = np.reshape(self.direction, (2, 2))
        direction = tuple(directions.ravel().tolist())
        return type(self)(
            (*self.size, 1), (*self.spacing, 1.0), (*self.origin, 0.0), direction, self.to_sform
        )

    def matches(self, other: "WorldGrid") -> bool:
        """Whether both have the same voxels, in the same order."""
        if self.shape != other.shape:
            return False
        ours, theirs = (grid.lifted(3).to_world(self.corners) for grid in (self, other))
        return bool(np.abs(ours - theirs).max() <= SAME_GRID_TOLERANCE * min(self.array_spacing))
