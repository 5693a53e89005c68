"""The fine scale of the motion: a velocity on dense knots, under which the scans meet halfway.

The smooth flow brings both scans to the middle time. There the tissue at x is compared between
x + d(x) in the earlier scan and x - d(x) in the later, so the fine velocity is -2 d. Swapping the
scans only changes the sign of d. It costs its total variation, and not its squared slope, so that
organs can nearly slide. Tissue resists a change of volume, and a barrier keeps d from crushing a
cell, which could fold the map:

    minimise  E = stiffness TV(2 d) + resistance |V - W|^2 + barrier(V, W) + mismatch(d),

where V = det(1 + grad d) and W = det(1 - grad d) are a cell's volumes in the two scans.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_stmorph.kernels.filters import diffuse
from napari_stmorph.kernels.lanes import WIDTH
from napari_stmorph.kernels.particles import strain_cost
from napari_stmorph.kernels.threads import map_pieces, split
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.knots import as_three, basis_at, knot_shape
from napari_stmorph.model.measure import Measure
from napari_stmorph.model.outer import Energy
from napari_stmorph.model.splines import along_node_axes

LEAST_VOLUME = 0.4  # of a cell in one scan; the other then has about four times as much
BARRIER = 6.0  # makes a collapsed cell cost about as much as an unmatched window
KNOTS_PER_PIECE = 1 << 13


def in_lanes(values: Sequence[float] | np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """One number for each axis, and zeros in the spare lanes."""
    return np.pad(np.asarray(values, dtype), (0, WIDTH - len(values)))


def _per_pixel(grid: Grid, field: np.ndarray) -> np.ndarray:
    """As long as a line of the field's knots, since NumPy is slow along an axis of four."""
    return np.tile(in_lanes(np.reciprocal(grid.spacing), field.dtype.type), (field.shape[-2], 1))


def _diffused(field: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The field, plus a share of its second difference along each axis."""
    out, knots = np.empty_like(field), field.reshape(*as_three(field.shape[:-1]), WIDTH)
    by_axis = np.array(shares if len(shares) == 3 else (shares[0], 0, shares[1]), field.dtype)
    map_pieces(
        lambda planes: diffuse(knots, by_axis, planes.start, planes.stop, out),
        split(len(field), field[..., 0].size // KNOTS_PER_PIECE // 8),
    )
    return out


def softened(step: np.ndarray) -> np.ndarray:
    """Damp the roughest part of a step, which the stiffness resists most."""
    ndim = step.ndim - 1
    return _diffused(step, np.full(ndim, 0.2 / ndim))  # a quarter would remove it altogether


@dataclass(frozen=True, eq=False)
class FineVelocity:
    """`half` is d on the knots of `mesh`, `(*knots, 4)`, in domain lengths."""

    mesh: Grid
    half: np.ndarray

    @classmethod
    def zero(cls, mesh: Grid) -> "FineVelocity":
        return cls(mesh, np.zeros((*knot_shape(mesh), WIDTH), np.float32))

    def in_pixels(self, grid: Grid) -> np.ndarray:
        return self.half * _per_pixel(grid, self.half)

    @property
    def energy(self) -> float:
        """|v|^2 / 2, where v = (1 - beta^2 Laplacian)^3 2 d and beta is half a knot's cell."""
        shares = (min(self.mesh.spacing) / 2 / np.array(self.mesh.spacing)) ** 2
        control = self.half
        for _ in range(3):
            control = _diffused(control, -shares)
        inner = control[(slice(1, -1),) * self.mesh.ndim]
        return 2 * float(np.mean(np.square(inner))) * WIDTH * math.prod(self.mesh.lengths)

    def on(self, mesh: Grid) -> "FineVelocity":
        """The same velocity on other knots."""
        if mesh == self.mesh:
            return self
        matrices = [
            basis_at(old, (np.arange(-1, new + 1) * (old - 1) / (new - 1)).clip(0, old - 1))
            for old, new in zip(self.mesh.shape, mesh.shape, strict=True)
        ]
        matrices = [matrix.astype(np.float32) for matrix in matrices]
        return FineVelocity(mesh, along_node_axes(matrices, self.half))


class FineObjective:
    """E and its gradient, as functions of d. `measures` take d in the pixels of `grid`.

    `amounts`, `(*knots, 2)`, holds each knot's stiffness and resistance. The total variation is
    quadratic below the slope `corner`. After a call, `swellings` holds V - W.
    """

    def __init__(
        self,
        measures: Sequence[Measure],
        mesh: Grid,
        grid: Grid,
        amounts: np.ndarray,
        corner: float,
    ) -> None:
        self._measures, self._mesh, self._corner = measures, mesh, corner / 2
        dtype = amounts.dtype.type
        self._amounts = amounts * np.array([2 * mesh.cell_volume, mesh.cell_volume], dtype)
        self._per_cell = in_lanes(np.reciprocal(mesh.spacing), dtype)
        self._per_pixel = _per_pixel(grid, amounts)
        self.swellings = np.zeros(amounts.shape[:-1], dtype)
        self._pieces = split(len(amounts), amounts[..., 0].size // KNOTS_PER_PIECE)

    def __call__(self, half: np.ndarray) -> tuple[Energy, np.ndarray]:
        in_pixels = half * self._per_pixel
        (mismatch, gradient), *others = (measure(in_pixels) for measure in self._measures)
        for other, by_other in others:
            mismatch += other
            gradient += by_other
        gradient *= self._per_pixel
        limits = self._corner, LEAST_VOLUME, BARRIER * self._mesh.cell_volume

        def add(planes: slice) -> float:
            given = half, half.shape[:-1], self._per_cell, self._amounts, *limits
            swellings = self.swellings.reshape(-1)
            return strain_cost(*given, (planes.start, planes.stop), gradient, swellings)

        # A piece adds to the first plane of the next, so neighbours take turns.
        costs = map_pieces(add, self._pieces[::2]) + map_pieces(add, self._pieces[1::2])
        return Energy(sum(costs), mismatch), gradient
