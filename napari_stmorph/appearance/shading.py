"""Shading and contrast: target = gain(x) tone(template), fitted robustly to the aligned images.

Only the search uses the fit. Taken out of the reported change, it would swallow real lesions.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from napari_stmorph.appearance.tuning import APPEARANCE, EPSILON, AppearanceTuning
from napari_stmorph.inputs.statistics import deviation, sparse_window
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.slabs import by_slabs
from napari_stmorph.model.splines import along_axes

STEPS = 2  # at each level, from the fit of the level before


@dataclass(frozen=True, eq=False)
class Shading:
    """`bends` holds the change of tone at the knots, and `modes` the gain less 1 in cosines."""

    bends: np.ndarray
    modes: np.ndarray
    tuning: AppearanceTuning = APPEARANCE

    @classmethod
    def none(cls, grid: Grid, tuning: AppearanceTuning = APPEARANCE) -> "Shading":
        counts = [
            max(1, min(round(tuning.gain_modes * length) - (grid.ndim > 2), size // 2 - 1))
            for length, size in zip(grid.lengths, grid.shape, strict=True)
        ]
        return cls(np.zeros(tuning.knots), np.zeros(counts), tuning)

    def tone(self, template: np.ndarray) -> np.ndarray:
        """The template in the target's contrast. Beyond its knots the curve has slope 1."""
        bend = Linear(self.bends, 1)
        return by_slabs(
            lambda rows: template[rows] + bend(_in_knots(template[rows], self.tuning)[None]),
            template.shape,
        )

    def gain(self, grid: Grid) -> np.ndarray:
        gain = along_axes(self._cosines(grid), self.modes.astype(np.float32))
        gain += 1
        return gain.clip(0.5, 2, out=gain)

    def _cosines(self, grid: Grid) -> list[np.ndarray]:
        return [
            np.cos(np.pi * np.outer(nodes / length, np.arange(count))).astype(np.float32)
            for nodes, length, count in zip(grid.nodes, grid.lengths, self.modes.shape, strict=True)
        ]

    def refitted(
        self,
        target: np.ndarray,
        carried: np.ndarray,
        weight: np.ndarray,
        grid: Grid,
        restraint: float,
    ) -> "Shading":
        """Improve the fit to `carried`, the aligned template. `restraint` stiffens it."""
        tuning = self.tuning
        window = sparse_window(grid.shape, tuning.shading_samples)
        # At an edge a slight misalignment looks like another tone, so edges count for little.
        weight = weight[window].ravel() / (
            1 + _squared_steps(carried, window).ravel() / tuning.flat**2
        )
        samples = target[window].ravel(), carried[window].ravel(), weight / (weight.sum() + EPSILON)
        axes = (cosines[rows].T for cosines, rows in zip(self._cosines(grid), window, strict=True))
        waves = functools.reduce(_products, axes)[1:]  # the tone curve holds the constant gain
        modes = np.zeros_like(self.modes)
        bends, gains, noise = _fit(
            *samples, waves, self.bends, self.modes.ravel()[1:], restraint, tuning
        )
        plain_bends, _, plain_noise = _fit(*samples, waves[:0], bends, gains[:0], restraint, tuning)
        if noise > tuning.gain_must_leave * plain_noise:
            return Shading(plain_bends, modes, tuning)
        modes.ravel()[1:] = gains
        return Shading(bends, modes, tuning)


def _fit(
    target: np.ndarray,
    carried: np.ndarray,
    weight: np.ndarray,
    waves: np.ndarray,
    bends: np.ndarray,
    gains: np.ndarray,
    restraint: float,
    tuning: AppearanceTuning,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Take reweighted Gauss-Newton steps; return the bends, the gains and the noise left."""
    knots = np.arange(tuning.knots, dtype=np.float32)[:, None]
    hats = (1 - np.abs(_in_knots(carried, tuning).clip(0, tuning.knots - 1) - knots)).clip(0)
    prior = restraint * _prior(len(waves), tuning)
    unknowns, tissue = np.concatenate([bends, gains]), (carried > tuning.tissue) & (weight > 0)
    design = np.empty((len(unknowns), len(target)), np.float32)
    for step in range(STEPS + 1):
        bends, gains = (
            unknowns[: tuning.knots].astype(np.float32),
            unknowns[tuning.knots :].astype(np.float32),
        )
        tone, gain = carried + bends @ hats, 1 + gains @ waves
        residual = target - gain * tone
        noise = max(deviation(residual[tissue]), tuning.least_noise)
        if step == STEPS:
            break
        root = np.sqrt(weight) / (
            1 + np.square(residual / (tuning.shading_outlier * noise))
        )  # of the weights
        np.multiply(hats, gain * root, out=design[: tuning.knots])
        np.multiply(waves, tone * root, out=design[tuning.knots :])
        stiffness = prior * min(max(noise / tuning.usual_noise, 0.5), 1) ** 2
        unknowns += np.linalg.solve(
            design @ design.T + stiffness, design @ (root * residual) - stiffness @ unknowns
        )
    return bends, gains, noise


@functools.cache
def _prior(waves: int, tuning: AppearanceTuning) -> np.ndarray:
    """The stiffness of the bends, and then of the gains."""
    curvature = np.diff(np.eye(tuning.knots), 2, axis=0)
    tone = tuning.curve_stiffness * curvature.T @ curvature + EPSILON * np.eye(tuning.knots)
    return linalg.block_diag(tone, tuning.gain_stiffness * np.eye(waves))


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The Kronecker product, several times faster than NumPy's."""
    products = first[:, None, :, None] * np.ascontiguousarray(second)[:, None]
    return products.reshape(len(first) * len(second), -1)


def _squared_steps(image: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
    """The squared slope per pixel, in the window only."""
    total = np.zeros_like(image[window])
    for axis, size in enumerate(image.shape):
        lines = image[(*window[:axis], slice(None), *window[axis + 1 :])]
        nodes = np.arange(size)[window[axis]]
        after, before = (lines.take(nodes + side, axis, mode="clip") for side in (1, -1))
        total += ((after - before) / 2) ** 2
    return total


def _in_knots(values: np.ndarray, tuning: AppearanceTuning) -> np.ndarray:
    return values * (tuning.knots - 1)
