"""Self-similarity: different contrasts, which share only the directions in which they change.

Each pixel is described by how like its patch is to the patches a small step away, in several
directions, relative to their mean. The idea is that of MIND (Heinrich et al. 2012). Here the step
is infinitesimal, so that the directions can follow any pose and any shape of pixel.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from napari_stmorph.appearance.protocol import Aligned
from napari_stmorph.appearance.residual import Residual
from napari_stmorph.appearance.tuning import AppearanceTuning
from napari_stmorph.model.filters import blurred, slopes, sum_of_squares
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.measure import Measure, SquaredDifference, as_spline
from napari_stmorph.model.preconditioner import structure_tensor


def directions(ndim: int) -> np.ndarray:
    """Evenly spread unit vectors: four in a slice, and the diagonals of a cube's faces."""
    axes = np.eye(ndim)
    pairs = itertools.product(itertools.combinations(axes, 2), (1, -1))
    diagonals = [(first + sign * second) / 2**0.5 for (first, second), sign in pairs]
    return np.array([*axes, *diagonals] if ndim == 2 else diagonals)


def descriptors(
    image: np.ndarray, grid: Grid, steps: np.ndarray, patch: float, floor: float
) -> np.ndarray:
    """`(len(steps), *shape)`, from 0 to 1. `steps` are in indices, and `floor` is a variance."""
    gradient = np.array(slopes(image, grid))
    along = (steps * grid.spacing).astype(np.float32)
    distances = np.array(
        [blurred(np.tensordot(step, gradient, 1) ** 2, grid, patch) for step in along]
    )
    distances -= distances.min(axis=0)
    distances /= -(distances.mean(axis=0) + np.float32(floor))
    return np.exp(distances, out=distances)


@dataclass(frozen=True, eq=False)
class SelfSimilarity:
    """An `Appearance`."""

    tuning: AppearanceTuning

    def match(self, aligned: Aligned, restraint: float = 1.0) -> "SelfSimilarityMatch":
        return SelfSimilarityMatch(self, aligned)


class SelfSimilarityMatch:
    def __init__(self, model: SelfSimilarity, aligned: Aligned) -> None:
        self.appearance, self._aligned = model, aligned
        grid, tuning, source = aligned.grid, model.tuning, aligned.source
        assert source is not None  # the descriptors are taken before any resampling
        cell = min(grid.spacing)
        steps, sizes = cell * directions(grid.ndim), (tuning.patch * cell, tuning.descriptor_floor)
        self._targets = descriptors(aligned.target, grid, steps / grid.spacing, *sizes)
        self._templates = descriptors(aligned.template, source.grid, steps @ source.axes.T, *sizes)
        self._carried = [source.carry(channel) for channel in self._templates]
        targets = [as_spline(channel, grid.periodic) for channel in self._targets]
        difference = np.sqrt(np.mean(np.square(np.subtract(self._carried, targets)), axis=0))
        edges = sum_of_squares(slopes(aligned.target, grid))
        self.residual = Residual(difference, edges, aligned.weight, grid, tuning)

    def penalty(self) -> float:
        return self.appearance.tuning.descriptor_penalty / min(self._aligned.grid.spacing)

    def weights(self, slip: float, penalty: float) -> np.ndarray:
        return self._aligned.weight  # descriptors are bounded, so no pixel can pull hard

    def measure(self, weight: np.ndarray, mesh: Grid) -> Measure:
        weight = weight / len(self._targets)
        channels = list(self._templates), list(self._targets)
        return SquaredDifference(*channels, weight, mesh, self._aligned.grid)

    def curvature(self, weight: np.ndarray, mesh: Grid) -> np.ndarray:
        grid = self._aligned.grid
        tensors = [
            structure_tensor(slopes(each, grid), weight, grid, mesh) for each in self._carried
        ]
        return np.mean(tensors, axis=0)
