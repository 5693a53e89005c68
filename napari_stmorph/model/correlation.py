"""Squared local correlation, as a measure of mismatch.

In each small window the template may take any gain and offset. What is then left of the target's
variance, as a share of it, is 1 - correlation^2. This is metamorphosis in which a smooth change of
intensity is free. The windows are the cubic B-splines of a mesh, so they overlap and sum to 1.
"""

import numpy as np

from napari_stmorph.kernels.correlation import correlation_loss
from napari_stmorph.kernels.lanes import WIDTH
from napari_stmorph.kernels.pixels import Axes, local_moments, local_moments_adjoint
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.knots import by_planes, raising, spans_of
from napari_stmorph.model.measure import Template, as_spline
from napari_stmorph.model.particles import pieces_of


class LocalCorrelation:
    """A `Measure`. `floor` is a variance, below which a window counts as flat."""

    def __init__(
        self,
        template: np.ndarray,
        target: np.ndarray,
        weight: np.ndarray,
        mesh: Grid,
        grid: Grid,
        windows: Grid,
        floor: float,
    ) -> None:
        self._template, self._floor = Template(template, mesh, grid), floor
        self._windows = raising(windows, grid, target.dtype)
        self._target, self._weight = by_planes(as_spline(target, False)), by_planes(weight)
        self._spans = spans_of(self._weight)
        self._samples = np.empty((*self._target.shape, WIDTH), target.dtype)
        self._samples[..., -1] = self._target
        _, moments = self._windows.summed(self._add_moments)
        sums, squares, _, counts = moments.reshape(-1, WIDTH).T
        mean = sums / np.maximum(counts, 1e-6)
        variance = (squares / np.maximum(counts, 1e-6) - mean**2).clip(0)
        self._statistics = np.array(
            [mean, variance, counts * grid.cell_volume / (variance + floor)]
        )
        self._pieces = [
            (piece, np.ascontiguousarray(self._statistics[:, piece]))
            for piece in pieces_of(len(mean))
        ]

    def __call__(self, field: np.ndarray) -> tuple[float, np.ndarray]:
        def sample_and_add(index: int, moments: np.ndarray) -> None:
            rows = self._windows.slabs[index].pixels
            self._template.sample(index, field, self._spans, self._samples[rows])
            self._add_moments(index, moments)

        _, moments = self._windows.summed(sample_and_add)
        flat = moments.reshape(-1, WIDTH)
        losses = map_pieces(
            lambda piece: correlation_loss(flat[piece[0]], piece[1], self._floor), self._pieces
        )

        def add_derivative(index: int, by_knots: np.ndarray) -> None:
            window, slab = self._windows.slabs[index], self._template.raising.slabs[index]
            local_moments_adjoint(
                *self._in_slab(index), moments[window.knots], slab.first, slab.taps, by_knots
            )

        _, by_field = self._template.raising.summed(add_derivative)
        return sum(losses), by_field.reshape(field.shape)

    def _add_moments(self, index: int, moments: np.ndarray) -> None:
        local_moments(*self._in_slab(index), moments)

    def _in_slab(
        self, index: int
    ) -> tuple[np.ndarray, Axes, Axes, np.ndarray, np.ndarray, np.ndarray]:
        slab = self._windows.slabs[index]
        rows = slab.pixels
        images = self._spans[rows], self._weight[rows], self._target[rows]
        return self._samples[rows], slab.first, slab.taps, *images
