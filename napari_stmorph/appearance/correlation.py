"""Local correlation: one contrast, whose gain and offset may differ from place to place."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from napari_stmorph.appearance.intensity import Intensity, IntensityMatch
from napari_stmorph.appearance.protocol import Aligned
from napari_stmorph.appearance.residual import Residual
from napari_stmorph.appearance.tuning import Weighting
from napari_stmorph.model.correlation import LocalCorrelation
from napari_stmorph.model.filters import blurred, sharpened, slopes
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.measure import Measure
from napari_stmorph.model.preconditioner import structure_tensor

SPLINE_DEVIATION = 3**-0.5  # of a cubic B-spline, in knots


@dataclass(frozen=True, eq=False)
class Correlation:
    """An `Appearance`. Its windows are `window` pixels apart, and flat below the variance `floor`.

    Correlation cannot tell a lesion from a displaced edge, so `intensity` says what to distrust.
    `sharpening` undoes the blur of the spline that reads the template; more of it favours edges.
    `penalty` is the cost of a mismatch against the smooth velocity's energy.
    """

    intensity: Intensity
    window: float
    floor: float
    sharpening: float
    penalty: float = 1.0
    name = "correlation"

    def match(self, aligned: Aligned, restraint: float = 1.0) -> "CorrelationMatch":
        return CorrelationMatch(self, aligned, restraint)


class CorrelationMatch:
    def __init__(self, model: Correlation, aligned: Aligned, restraint: float) -> None:
        self._model, self._aligned, self._restraint = model, aligned, restraint
        self._window = model.window * min(aligned.grid.spacing)

    @property
    def appearance(self) -> Correlation:
        return replace(self._model, intensity=self._intensity.appearance)

    @property
    def residual(self) -> Residual:
        return self._intensity.residual

    def penalty(self, weighting: Weighting) -> float:
        return self._model.penalty

    def weights(self, weighting: Weighting, penalty: float) -> np.ndarray:
        return self._intensity.weights(weighting, self._intensity.penalty(weighting))

    def measure(self, weight: np.ndarray, mesh: Grid) -> Measure:
        aligned, grid, amount = self._aligned, self._aligned.grid, self._model.sharpening
        template, target = (
            sharpened(image, amount) for image in (aligned.template, aligned.target)
        )
        windows = grid.coarsened(self._window)
        return LocalCorrelation(template, target, weight, mesh, grid, windows, self._model.floor)

    def curvature(self, weight: np.ndarray, mesh: Grid) -> np.ndarray:
        (carried, _), grid = self._aligned.images, self._aligned.grid
        mean, square = (
            blurred(image, grid, SPLINE_DEVIATION * self._window) for image in (carried, carried**2)
        )
        variance = (square - mean**2).clip(0) + np.float32(self._model.floor)
        return structure_tensor(slopes(carried, grid), weight / variance, grid, mesh)

    @functools.cached_property
    def _intensity(self) -> IntensityMatch:
        return self._model.intensity.match(self._aligned, self._restraint)
