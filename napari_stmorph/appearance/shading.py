"""Shading and contrast: target = gain(x) tone(template), fitted robustly to the aligned images.

Only the search uses the fit. Taken out of the reported change, it would swallow real lesions.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from napari_stmorph.appearance.weights import LEAST_NOISE, USUAL_NOISE
from napari_stmorph.inputs.statistics import deviation, sparse_window
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.slabs import by_slabs
from napari_stmorph.model.splines import along_axes

SAMPLES = 3000
GAIN_MODES = 5  # cosines along the longest side: more follow a coil better, and a lesion too
GAIN_STIFFNESS = 1e-3  # pulls the gain towards 1 where there is no tissue
GAIN_LIMITS = (0.4, 2.5)
GAIN_MUST_LEAVE = 0.85  # of the residual; a gain that explains less is only absorbing motion
KNOTS = 9  # of the piecewise linear tone curve
KNOT_SPAN = (-1 / 6, 7 / 6)
CURVE_STIFFNESS = 3e-3  # straightens the tone curve where there are no samples
TONE_STIFFNESS = 1e-6  # and pulls it towards no change at all
NOISE_LIMITS = (0.01, 0.025)  # within these, noise stiffens the fit in proportion
OUTLIER = 3.0  # residuals of this many deviations lose most of their weight
FLAT = 0.03  # a step between pixels at which a sample counts half
ITERATIONS = 4
SETTLED = 0.99  # a step that leaves more than this of the residual is the last


@dataclass(frozen=True, eq=False)
class Shading:
    """`bends` holds the change of tone at the knots, and `modes` the gain less 1 in cosines."""

    bends: np.ndarray
    modes: np.ndarray

    @classmethod
    def none(cls, grid: Grid) -> "Shading":
        counts = [
            max(1, min(round(GAIN_MODES * length) - (grid.ndim > 2), size // 4))
            for length, size in zip(grid.lengths, grid.shape, strict=True)
        ]
        return cls(np.zeros(KNOTS), np.zeros(counts))

    def tone(self, template: np.ndarray) -> np.ndarray:
        """The template in the target's contrast. Beyond its knots the curve has slope 1."""
        bend = Linear(self.bends, 1)
        return by_slabs(
            lambda rows: template[rows] + bend(_in_knots(template[rows])[None]), template.shape
        )

    def gain(self, grid: Grid) -> np.ndarray:
        gain = along_axes(self._cosines(grid), self.modes.astype(np.float32))
        gain += 1
        return gain.clip(*GAIN_LIMITS, out=gain)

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
        window = sparse_window(grid.shape, SAMPLES)
        # At an edge a slight misalignment looks like another tone, so edges count for little.
        weight = weight[window].ravel() / (1 + _squared_steps(carried, window).ravel() / FLAT**2)
        samples = target[window].ravel(), carried[window].ravel(), weight / (weight.sum() + 1e-9)
        axes = (cosines[rows].T for cosines, rows in zip(self._cosines(grid), window, strict=True))
        waves = functools.reduce(_products, axes)[1:]  # the tone curve holds the constant gain
        modes = np.zeros_like(self.modes)
        bends, gains, noise = _fit(*samples, waves, self.bends, self.modes.ravel()[1:], restraint)
        plain_bends, _, plain_noise = _fit(*samples, waves[:0], bends, gains[:0], restraint)
        if noise > GAIN_MUST_LEAVE * plain_noise:
            return Shading(plain_bends, modes)
        modes.ravel()[1:] = gains
        return Shading(bends, modes)


def _fit(
    target: np.ndarray,
    carried: np.ndarray,
    weight: np.ndarray,
    waves: np.ndarray,
    bends: np.ndarray,
    gains: np.ndarray,
    restraint: float,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Take reweighted Gauss-Newton steps; return the bends, the gains and the noise left."""
    knots = np.arange(KNOTS, dtype=np.float32)[:, None]
    hats = (1 - np.abs(_in_knots(carried).clip(0, KNOTS - 1) - knots)).clip(0)
    prior = restraint * _prior(len(waves))
    unknowns, tissue = np.concatenate([bends, gains]), (carried > 0.1) & (weight > 0)
    design, noise = np.empty((len(unknowns), len(target)), np.float32), math.inf
    for iteration in range(ITERATIONS + 1):
        bends, gains = unknowns[:KNOTS].astype(np.float32), unknowns[KNOTS:].astype(np.float32)
        tone, gain = carried + bends @ hats, 1 + gains @ waves
        residual = target - gain * tone
        before, noise = noise, max(deviation(residual[tissue]), LEAST_NOISE)
        if iteration == ITERATIONS or noise > SETTLED * before:
            break
        root = np.sqrt(weight) / (1 + np.square(residual / (OUTLIER * noise)))  # of the weights
        np.multiply(hats, gain * root, out=design[:KNOTS])
        np.multiply(waves, tone * root, out=design[KNOTS:])
        stiffness = prior * (min(max(noise, NOISE_LIMITS[0]), NOISE_LIMITS[1]) / USUAL_NOISE) ** 2
        unknowns += np.linalg.solve(
            design @ design.T + stiffness, design @ (root * residual) - stiffness @ unknowns
        )
    return bends, gains, noise


@functools.cache
def _prior(waves: int) -> np.ndarray:
    """The stiffness of the bends, and then of the gains."""
    curvature = np.diff(np.eye(KNOTS), 2, axis=0)
    tone = CURVE_STIFFNESS * curvature.T @ curvature + TONE_STIFFNESS * np.eye(KNOTS)
    return linalg.block_diag(tone, GAIN_STIFFNESS * np.eye(waves))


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
        total += (after - before) ** 2 / 4
    return total


def _in_knots(values: np.ndarray) -> np.ndarray:
    return (values - KNOT_SPAN[0]) * ((KNOTS - 1) / (KNOT_SPAN[1] - KNOT_SPAN[0]))
