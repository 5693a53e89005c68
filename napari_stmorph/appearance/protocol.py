"""What the search needs of an appearance model: how two roughly aligned images are compared."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from napari_stmorph.appearance.residual import Residual
from napari_stmorph.appearance.tuning import Weighting
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.measure import Measure, as_spline


@dataclass(frozen=True, eq=False)
class Aligned:
    """Two images at one level, each on its own grid, under the motion found so far.

    `carry` takes an image from the template's grid to the target's. `axes` is the matrix from a
    step in the domain to one in template indices. `weight` is zero where a pixel does not count.
    """

    template: np.ndarray
    template_grid: Grid
    target: np.ndarray
    grid: Grid
    weight: np.ndarray
    axes: np.ndarray
    carry: Callable[[np.ndarray], np.ndarray]

    @functools.cached_property
    def images(self) -> tuple[np.ndarray, np.ndarray]:
        """The carried template and the target, equally blurred by the splines that read them."""
        return self.carry(self.template), as_spline(self.target, self.grid.periodic)


class Match(Protocol):
    """An appearance model, applied to one `Aligned`."""

    @property
    def appearance(self) -> "Appearance":
        """The model with all that it has learnt from these images, for the next level."""

    @property
    def residual(self) -> Residual:
        """What the model leaves unexplained, by which candidates are judged."""

    def penalty(self, weighting: Weighting) -> float:
        """The cost of change against motion that the images warrant."""

    def weights(self, weighting: Weighting, penalty: float) -> np.ndarray:
        """How far each pixel is to be trusted."""

    def measure(self, weight: np.ndarray, mesh: Grid) -> Measure:
        """The mismatch under a motion on the knots of `mesh`."""

    def curvature(self, weight: np.ndarray, mesh: Grid) -> np.ndarray:
        """Half the Gauss-Newton Hessian of the measure, `(ndim, ndim, *mesh.shape)`."""


class Appearance(Protocol):
    @property
    def name(self) -> str:
        """Its value of the option `appearance`."""

    def match(self, aligned: Aligned, restraint: float = 1.0) -> Match:
        """Compare the images. `restraint` holds back whatever the model fits to them."""
