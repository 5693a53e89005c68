"""The fine scale of the motion: a steady velocity w on dense knots, beside the smooth one.

A point x of the target came from S(exp(w)(x)), where S is the smooth flow's map. The exponential
is taken by scaling and squaring. w costs its total variation, and not its squared slope, so that
organs can nearly slide. Tissue resists a change of volume, and a barrier keeps w from crushing a
cell, which could fold the map:

    minimise  E = stiffness TV(w) + resistance |det J - 1|^2 + barrier(J) + mismatch(S o exp w),

where J is the Jacobian of exp w.

Velocities are `(ndim, *knots)`, and each component counts the cells of its own axis.
"""

import functools
import operator
from dataclasses import dataclass

import numpy as np

from napari_stmorph.kernels.lanes import WIDTH, interleaved, separated
from napari_stmorph.kernels.particles import advance, advance_adjoint, volume_cost
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.kernels.variation import total_variation
from napari_stmorph.model.filters import blurred
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.knots import as_three, basis_at, knot_shape
from napari_stmorph.model.measure import Measure
from napari_stmorph.model.outer import Energy
from napari_stmorph.model.particles import node_list, pieces_of
from napari_stmorph.model.splines import along_axes
from napari_stmorph.model.tuning import MODEL, ModelTuning


def composed(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """The moves `inner` and then `outer`. All three are fields, `(*knots, 4)`, in cells."""
    shape, out = inner.shape[:-1], np.empty_like(inner)
    nodes = node_list(shape, inner.dtype)
    field, moves, ends = (array.reshape(-1, WIDTH) for array in (outer, inner, out))
    map_pieces(
        lambda p: advance(field, shape, False, nodes[p], moves[p], moves[p], 1.0, ends[p]),
        pieces_of(len(nodes)),
    )
    return out


def _composed_adjoint(
    outer: np.ndarray, inner: np.ndarray, by_moves: np.ndarray
) -> list[np.ndarray]:
    """Turn `by_moves` into the derivative by `inner`; return parts that sum to that by `outer`."""
    shape = inner.shape[:-1]
    nodes = node_list(shape, inner.dtype)
    field, moves, pulls = (array.reshape(-1, WIDTH) for array in (outer, inner, by_moves))

    def part(p: slice) -> np.ndarray:
        by_field = np.zeros(field.shape, field.dtype)
        advance_adjoint(field, shape, False, nodes[p], moves[p], 1.0, pulls[p], by_field, pulls[p])
        return by_field.reshape(outer.shape)

    return map_pieces(part, pieces_of(len(nodes)))


def squared_steps(velocity: np.ndarray, squarings: int) -> list[np.ndarray]:
    """The moves after 1, 2, 4 and so on of the 2^squarings steps. The last is the exponential."""
    steps = [interleaved(velocity / 2**squarings)]
    for _ in range(squarings):
        steps.append(composed(steps[-1], steps[-1]))
    return steps


@dataclass(frozen=True, eq=False)
class FineVelocity:
    mesh: Grid
    values: np.ndarray
    squarings: int

    @classmethod
    def zero(cls, mesh: Grid, squarings: int) -> "FineVelocity":
        return cls(mesh, np.zeros((mesh.ndim, *knot_shape(mesh)), np.float32), squarings)

    def exponential(self, time: float = 1.0) -> np.ndarray:
        """The moves of the knots after this time, as a field."""
        return squared_steps(np.float32(time) * self.values, self.squarings)[-1]

    def roughness(self, width: float) -> np.ndarray:
        """At each node: the size of the velocity's slope, less its blur over `width` knots."""
        spacing, inner = self.mesh.spacing, (slice(1, -1),) * self.mesh.ndim
        knots = Grid(self.values.shape[1:], tuple(size - 1.0 for size in self.values.shape[1:]))
        squares = np.zeros(self.mesh.shape, np.float32)
        for component, cell in zip(self.values, spacing, strict=True):
            rough = np.float32(cell) * (component - blurred(component, knots, width))
            for slope in np.gradient(rough, *spacing):
                squares += np.square(slope[inner])
        return np.sqrt(squares)

    def on(self, mesh: Grid) -> "FineVelocity":
        """The same velocity on other knots."""
        if mesh == self.mesh:
            return self
        matrices = [
            basis_at(old, (np.arange(-1, new + 1) * (old - 1) / (new - 1)).clip(0, old - 1))
            for old, new in zip(self.mesh.shape, mesh.shape, strict=True)
        ]
        values = along_axes([matrix.astype(np.float32) for matrix in matrices], self.values)
        for component, old, new in zip(values, self.mesh.spacing, mesh.spacing, strict=True):
            component *= old / new
        return FineVelocity(mesh, values, self.squarings)


class FineMap:
    """From a fine velocity to the field that a `Measure` takes, and back by the adjoint.

    `smooth` holds S's moves as a field, and `to_template` takes a mesh index to a template index.
    """

    def __init__(
        self, mesh: Grid, smooth: np.ndarray, to_template: np.ndarray, squarings: int
    ) -> None:
        self.mesh, self.squarings, self.dtype, self._smooth = mesh, squarings, smooth.dtype, smooth
        self._linear = np.zeros((WIDTH, WIDTH), self.dtype)
        self._linear[: mesh.ndim, : mesh.ndim] = to_template[:-1, :-1].T
        offset = np.ones(WIDTH, self.dtype)
        offset[: mesh.ndim] = to_template[:-1, -1] - to_template[:-1, :-1].sum(axis=1)
        self._unmoved = node_list(knot_shape(mesh), self.dtype) @ self._linear + offset

    def __call__(self, velocity: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the `squared_steps`, and the field."""
        steps = squared_steps(velocity.astype(self.dtype, copy=False), self.squarings)
        field = composed(self._smooth, steps[-1]).reshape(-1, WIDTH) @ self._linear
        field += self._unmoved
        return steps, field.reshape(self._smooth.shape)

    def by_exponential(self, steps: list[np.ndarray], by_field: np.ndarray) -> np.ndarray:
        """Turn a derivative by the field into that by the last of the steps."""
        by_moves = (by_field.reshape(-1, WIDTH) @ self._linear.T).reshape(by_field.shape)
        _composed_adjoint(self._smooth, steps[-1], by_moves)
        return by_moves


class FineObjective:
    """E and its gradient, as functions of the fine velocity. Each knot has its own `stiffness`."""

    def __init__(
        self,
        measure: Measure,
        whole: FineMap,
        stiffness: np.ndarray,
        resistance: float = 0.0,
        tuning: ModelTuning = MODEL,
    ) -> None:
        self._measure, self._whole, self._tuning = measure, whole, tuning
        self._resistance = resistance
        mesh, self._count = whole.mesh, 2**whole.squarings
        # The cost is taken of the first step, which is the velocity over `count`.
        weight = (self._count * mesh.cell_volume * stiffness).astype(whole.dtype)
        self._weight = weight.reshape(as_three(weight.shape))
        self._spacing = np.ones((2, WIDTH), whole.dtype)
        self._spacing[0, : mesh.ndim] = mesh.spacing
        self._spacing[1, [0, 1, 2] if mesh.ndim == 3 else [0, 2]] = mesh.spacing

    def __call__(self, velocity: np.ndarray) -> tuple[Energy, np.ndarray]:
        steps, field = self._whole(velocity)
        mismatch, by_field = self._measure(field)
        by_moves = self._whole.by_exponential(steps, by_field)
        by_first = np.zeros(by_moves.shape, by_moves.dtype)
        costs = (
            functools.partial(self._variation, steps[0], by_first),
            functools.partial(self._volume_cost, steps[-1], by_moves),
        )
        cost = sum(
            map_pieces(operator.call, costs)
            if len(pieces_of(by_moves.size // WIDTH)) > 1
            else map(operator.call, costs)
        )
        for step in reversed(steps[:-1]):
            for part in _composed_adjoint(step, step, by_moves):
                by_moves += part
        by_moves += by_first
        return Energy(cost, mismatch), separated(by_moves, len(velocity)) / self._count

    def _variation(self, first: np.ndarray, by_first: np.ndarray) -> float:
        field, corner = first.reshape(*self._weight.shape, WIDTH), self._tuning.corner / self._count
        return total_variation(
            field, self._spacing, corner, self._weight, by_first.reshape(field.shape)
        )

    def _volume_cost(self, moves: np.ndarray, by_moves: np.ndarray) -> float:
        tuning, cell = self._tuning, self._whole.mesh.cell_volume
        costs = cell * self._resistance, tuning.volume_limit, cell * tuning.barrier
        return volume_cost(moves, moves.shape[:-1], *costs, by_moves)


class HelmholtzVariables:
    """Maps L-BFGS-B's variables to a change of the fine velocity, by one Helmholtz solve.

    The variables are cosine modes up to `wavenumber`, and `length` is that of the solve.
    """

    def __init__(self, mesh: Grid, length: float, wavenumber: float) -> None:
        self._bases, eigenvalues, waves = [], [], []
        for size, spacing in zip(knot_shape(mesh), mesh.spacing, strict=True):
            angles = np.pi * np.arange(size) / size
            angles = angles[angles <= wavenumber * spacing]
            cosines = np.cos(np.outer(np.arange(size) + 0.5, angles))
            self._bases.append((cosines / np.linalg.norm(cosines, axis=0)).astype(np.float32))
            eigenvalues.append((2 * np.sin(angles / 2) / spacing) ** 2)
            waves.append((angles / spacing) ** 2)
        gains = 1 / (1 + length**2 * functools.reduce(np.add.outer, eigenvalues))
        gains = np.multiply.outer(min(mesh.spacing) / np.array(mesh.spacing), gains)
        kept = functools.reduce(np.add.outer, waves) <= wavenumber**2
        self._shape = gains.shape
        self._modes = np.flatnonzero(np.broadcast_to(kept, gains.shape))
        self._gains = gains.ravel()[self._modes].astype(np.float32)

    def __call__(self, step: np.ndarray) -> np.ndarray:
        modes = np.zeros(self._shape, np.float32)
        modes.ravel()[self._modes] = self._gains * step.astype(np.float32)
        return along_axes(self._bases, modes)

    def adjoint(self, gradient: np.ndarray) -> np.ndarray:
        modes = along_axes([basis.T for basis in self._bases], gradient)
        return (self._gains * modes.take(self._modes)).astype(np.float64)
