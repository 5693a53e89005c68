"""A result's displacement as ITK's vectors in millimetres, a slab at a time."""

import math

import numpy as np

from napari_stmorph.physical.digits import NOISE, Precision, round_vectors, vector_step
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.result.rows import moves_by_rows


class Field:
    """The field of a result's `transform` on its `grid`, or of its `inverse_transform`."""

    def __init__(self, found: PhysicalResult, precision: Precision, *, inverse: bool) -> None:
        grids = found.fixed_geometry, found.moving_geometry
        dimension = max(grid.dimension for grid in grids)
        grid, target = (each.lifted(dimension) for each in (grids[::-1] if inverse else grids))
        self.grid = grid
        self._moves = moves_by_rows(found.arrays, inverse=inverse)

        finest = min(*grid.array_spacing, *target.array_spacing)
        step = vector_step(finest, dimension, precision)
        self._is_exact = math.prod(grid.size) <= precision.largest_exact
        self._rounding = finest, precision
        corners = np.concatenate([each.to_world(each.corners) for each in (grid, target)])
        longest = np.float32(np.ptp(corners, axis=0).max())
        self.dtype = np.float32 if np.spacing(longest) <= NOISE * step else np.float64

        # The vectors that no displacement would give: in the first row, and from row to row.
        skew = target.steps - grid.steps
        row = np.indices(grid.shape[1:]).reshape(len(grid.shape) - 1, math.prod(grid.shape[1:]))
        first = skew[:, 1:] @ row + np.subtract(target.origin, grid.origin)[:, None]
        self._first, self._skew = first.astype(self.dtype)[:, None], skew[:, :1, None]
        self._steps = target.steps.astype(self.dtype)

    def __call__(self, rows: slice) -> np.ndarray:
        """`(dimension, rows, voxels of a row)`, rounded."""
        moves = self._moves(rows)
        vectors = self._steps @ moves.reshape(len(moves), -1)
        vectors = vectors.reshape(len(vectors), moves.shape[1], -1)
        vectors += self._first
        vectors += (self._skew * np.arange(rows.start, rows.stop)[:, None]).astype(self.dtype)
        return vectors if self._is_exact else round_vectors(vectors, *self._rounding)
