"""The mismatch of two images that meet halfway: by local correlation, and by their difference.

In each small window either image may take any gain and offset. What is then left of its variance,
as a share of it, is 1 - correlation^2. This is metamorphosis in which a smooth change of intensity
is free. The squared difference is the paper's, in which it is not. The windows are the cubic
B-splines of a mesh, so they overlap and sum to 1.
"""

from dataclasses import dataclass

import numpy as np

from napari_stmorph.kernels.correlation import window_loss
from napari_stmorph.kernels.lanes import WIDTH
from napari_stmorph.kernels.pixels import Axes, halfway_moments, halfway_moments_adjoint
from napari_stmorph.kernels.threads import map_pieces, split
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.knots import by_planes, knot_shape, raising, spans_of
from napari_stmorph.model.measure import padded

WINDOWS_PER_PIECE = 1 << 14


@dataclass(frozen=True, eq=False)
class Windows:
    """The moments of each window, `(planes, lines, 2 * windows, 4)`, as the kernels give them."""

    moments: np.ndarray
    mesh: Grid

    def spreads(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At the `chosen` nodes that have weight: the mean of both variances, and 1 - rho^2."""
        inner = (slice(1, -1),) * self.mesh.ndim
        sums, squares = (
            half.reshape(*knot_shape(self.mesh), WIDTH)[inner]
            for half in np.split(self.moments, 2, axis=2)
        )
        chosen = chosen & (sums[..., -1] > 0)
        (a, b, _, count), (aa, bb, ab, _) = sums[chosen].T, squares[chosen].T
        product = (aa * count - a * a).clip(0) * (bb * count - b * b).clip(0) + np.float32(1e-20)
        return np.sqrt(product) / count**2, (1 - (ab * count - a * b) ** 2 / product).clip(0)


class HalfwayWindows:
    """`earlier` at x + field beside `later` at x - field, where the field counts pixels."""

    def __init__(
        self,
        earlier: np.ndarray,
        later: np.ndarray,
        weight: np.ndarray,
        mesh: Grid,
        grid: Grid,
        windows: Grid,
    ) -> None:
        self.volume, self._mesh = grid.cell_volume, windows
        first, second = map_pieces(lambda image: padded(image, False), (earlier, later))
        self._images = first, second, grid.shape
        self._knots, self._windows = (raising(each, grid, later.dtype) for each in (mesh, windows))
        self._weight = by_planes(weight)
        self._spans = spans_of(self._weight)
        counts = (int(np.diff(self._spans[slab.pixels]).sum()) for slab in self._knots.slabs)
        self._samples = [np.empty(2 * WIDTH * count, later.dtype) for count in counts]

    def __call__(self, field: np.ndarray) -> Windows:
        def add(index: int, moments: np.ndarray) -> None:
            slab, samples = self._knots.slabs[index], self._samples[index]
            knots = field.reshape(self._knots.shape)[slab.knots]
            given = (*self._images, knots, *self._in_slab(index), int(slab.pixels.start))
            halfway_moments(*given, samples, moments)

        return Windows(self._windows.summed(add, fields=2)[1], self._mesh)

    def adjoint(self, by_moments: np.ndarray) -> np.ndarray:
        """Turn a derivative by the moments of the last call into that by its field."""

        def add(index: int, by_knots: np.ndarray) -> None:
            own = by_moments[self._windows.slabs[index].knots]
            halfway_moments_adjoint(self._samples[index], *self._in_slab(index), own, by_knots)

        return self._knots.summed(add)[1]

    def _in_slab(self, index: int) -> tuple[Axes, Axes, Axes, Axes, np.ndarray, np.ndarray]:
        slab, window = self._knots.slabs[index], self._windows.slabs[index]
        counted = self._spans[slab.pixels], self._weight[slab.pixels]
        return slab.first, slab.taps, window.first, window.taps, *counted


@dataclass(frozen=True, eq=False)
class HalfwayMismatch:
    """A `Measure`, with a price for each kind. A window with less variance than `floor` is flat."""

    windows: HalfwayWindows
    correlation: float
    difference: float
    floor: float

    def __call__(self, field: np.ndarray) -> tuple[float, np.ndarray]:
        moments, volume = self.windows(field).moments, self.windows.volume
        lines = moments.reshape(-1, 2, moments.shape[2] // 2, WIDTH)
        prices = volume * self.correlation, volume * self.difference
        losses = map_pieces(
            lambda piece: window_loss(lines[piece], *prices, self.floor),
            split(len(lines), lines[:, 0, :, 0].size // WINDOWS_PER_PIECE),
        )
        return sum(losses), self.windows.adjoint(moments).reshape(field.shape)
