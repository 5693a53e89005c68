"""How badly the template matches the target, when it is read at the points of a spline field.

The field is `(*knots, 4)`. Its first lanes are the template index for each point of the target.
Its last is the root of a density, by which the inner problem weighs a squared difference.
"""

import functools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from napari_stmorph.kernels.lanes import WIDTH
from napari_stmorph.kernels.pixels import PADDING, squared_difference, warp
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.filters import Taps, filtered, within
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.knots import by_planes, raising, spans_of

SPLINE_AT_NODES = np.array([1, 6, 1]) / 8


class Measure(Protocol):
    def __call__(self, field: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the mismatch, as an integral over the domain, and its derivative by `field`."""


def as_spline(image: np.ndarray, periodic: bool) -> np.ndarray:
    """What a `Template` reads at its nodes. Blurring the target so keeps the two alike."""
    return filtered(image, [_spline_taps(size, periodic) for size in image.shape])


@functools.lru_cache(maxsize=64)
def _spline_taps(size: int, periodic: bool) -> Taps:
    sources = np.arange(size)[:, None] + np.arange(-1, 2)
    return within(sources, size, periodic), np.tile(SPLINE_AT_NODES, (size, 1))


def padded(image: np.ndarray, periodic: bool) -> np.ndarray:
    """An image as the kernels read it: flat, with edge values or periodic copies round it."""
    shape = tuple(size + 2 * PADDING for size in image.shape)
    # The kernel loads four pixels where it needs three, so one more follows the last.
    flat = np.zeros(math.prod(shape) + 1, image.dtype)
    whole = flat[:-1].reshape(shape)
    whole[(slice(PADDING, -PADDING),) * image.ndim] = image
    for axis, size in enumerate(image.shape):
        planes, beyond = np.moveaxis(whole, axis, 0), np.r_[-PADDING:0, size : size + PADDING]
        planes[beyond + PADDING] = planes[within(beyond, size, periodic) + PADDING]
    return flat


class Template:
    """An image that is read as a quadratic B-spline, at the pixels of `grid`, through a field."""

    def __init__(self, image: np.ndarray, mesh: Grid, grid: Grid) -> None:
        self.arguments = padded(image, grid.periodic), image.shape, grid.periodic
        self.raising, self._grid = raising(mesh, grid, image.dtype), grid

    def sample(self, index: int, field: np.ndarray, spans: np.ndarray, out: np.ndarray) -> None:
        """Set `out` to the slopes and the value at each pixel of one slab, within the spans."""
        slab = self.raising.slabs[index]
        knots = field.reshape(self.raising.shape)[slab.knots]
        warp(*self.arguments, knots, slab.first, slab.taps, spans[slab.pixels], out.reshape(-1))

    def carried(self, field: np.ndarray) -> np.ndarray:
        """The image on the target's grid."""
        image = by_planes(np.empty(self._grid.shape, field.dtype))
        spans = np.tile([0, image.shape[2]], (*image.shape[:2], 1))

        def fill(index: int) -> None:
            rows = image[self.raising.slabs[index].pixels]
            samples = np.empty((*rows.shape, WIDTH), field.dtype)
            self.sample(index, field, spans, samples)
            rows[:] = samples[..., -1]

        map_pieces(fill, range(len(self.raising.slabs)))
        return image.reshape(self._grid.shape)


class SquaredDifference:
    """The `Measure` of weight density (template - target)^2, summed over channels."""

    def __init__(
        self,
        templates: Sequence[np.ndarray],
        targets: Sequence[np.ndarray],
        weight: np.ndarray | None,
        mesh: Grid,
        grid: Grid,
    ) -> None:
        self._templates = [Template(image, mesh, grid) for image in templates]
        self._targets = [by_planes(as_spline(image, grid.periodic)) for image in targets]
        weight = np.ones_like(targets[0]) if weight is None else weight
        self._weight, self._volume = by_planes(weight), grid.cell_volume
        self._spans = spans_of(self._weight)

    def __call__(self, field: np.ndarray) -> tuple[float, np.ndarray]:
        to_pixels = self._templates[0].raising

        def add(index: int, by_knots: np.ndarray) -> float:
            slab = to_pixels.slabs[index]
            spline = field.reshape(to_pixels.shape)[slab.knots], slab.first, slab.taps
            counted = self._spans[slab.pixels], self._weight[slab.pixels]
            return sum(
                squared_difference(
                    *each.arguments, *spline, *counted, target[slab.pixels], by_knots
                )
                for each, target in zip(self._templates, self._targets, strict=True)
            )

        totals, by_field = to_pixels.summed(add)
        by_field *= self._volume
        return self._volume * math.fsum(totals), by_field.reshape(field.shape)
