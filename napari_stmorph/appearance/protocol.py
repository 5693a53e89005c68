"""What the search needs of an appearance model: how two roughly aligned images are compared."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from napari_stmorph.appearance.residual import Residual
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.measure import Measure


@dataclass(frozen=True, eq=False)
class Source:
    """The template on its own grid.

    `carry` takes an image from there to the target's grid, and `axes` is the matrix from a step in
    the domain to one in the template's indices.
    """

    grid: Grid
    axes: np.ndarray
    carry: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Aligned:
    """Two images at one level, under the motion found so far.

    `images` holds both on `grid`, equally blurred by the splines that read them. `weight` is zero
    where a pixel does not count. `template` and `target` are what a measure reads: with a `source`
    the two as they were given, and without one the same as `images`.
    """

    images: tuple[np.ndarray, np.ndarray]
    grid: Grid
    weight: np.ndarray
    template: np.ndarray
    target: np.ndarray
    source: Source | None = None


class Match(Protocol):
    """An appearance model, applied to one `Aligned`."""

    @property
    def appearance(self) -> "Appearance":
        """The model with all that it has learnt from these images, for the next level."""

    @property
    def residual(self) -> Residual:
        """What the model leaves unexplained, by which candidates are judged."""

    def penalty(self) -> float:
        """The cost of change against motion that the images warrant."""

    def weights(self, slip: float, penalty: float) -> np.ndarray:
        """How far each pixel is to be trusted, if an edge may be `slip` cells out of place."""

    def measure(self, weight: np.ndarray, mesh: Grid) -> Measure:
        """The mismatch on the target's grid, under a motion on the knots of `mesh`."""

    def curvature(self, weight: np.ndarray, mesh: Grid) -> np.ndarray:
        """Half the Gauss-Newton Hessian of the measure, `(ndim, ndim, *mesh.shape)`."""


class Appearance(Protocol):
    def match(self, aligned: Aligned, restraint: float = 1.0) -> Match:
        """Compare the images. `restraint` holds back whatever the model fits to them."""
