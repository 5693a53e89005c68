"""Shading and contrast: target = gain(x) tone(template), fitted robustly to the aligned images.

Only the search uses the fit. Taken out of the reported change, it would swallow real lesions.
"""

import functools
from dataclasses import dataclass

import numpy as np

from napari_stmorph.model.grid import Grid
from napari_stmorph.model.sampling import Linear, along_axes
from napari_stmorph.registration.intensity import deviation, sparse_window

SAMPLES = 3000
GAIN_MODES = 5  # cosines along the longest side: more follow a coil better, and a lesion too
KNOTS = 9  # of the piecewise linear tone curve
KNOT_SPAN = (-1 / 6, 7 / 6)
GAIN_STIFFNESS = 3e-3  # pulls the gain towards 1 where there is no tissue
TONE_STIFFNESS = 5e-3  # straightens the tone curve where there are no samples
LINE = 1e-6
NF = 0.01
GAIN_LIMITS = (0.4, 2.5)
ITERATIONS = 3
SCALE = 3.0  # residuals of this many deviations lose most of their weight
FLAT = 0.03  # a step between pixels at which a sample counts half


@dataclass(frozen=True, eq=False)
class Shading:
    """`curve` holds the tone at the knots, and `modes` the gain less 1 as cosine coefficients."""

    curve: np.ndarray
    modes: np.ndarray

    @classmethod
    def none(cls, grid: Grid) -> "Shading":
        counts = [
            max(1, min(round(GAIN_MODES * length) - (grid.ndim > 2), size // 4))
            for length, size in zip(grid.lengths, grid.shape, strict=True)
        ]
        return cls(np.linspace(*KNOT_SPAN, KNOTS), np.zeros(counts))

    def tone(self, template: np.ndarray) -> np.ndarray:
        """The template in the target's contrast. Beyond its knots the curve has slope 1."""
        bend = Linear(self.curve - np.linspace(*KNOT_SPAN, KNOTS), 1)
        return template + bend(_in_knots(template)[None])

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
        """Improve the fit by reweighted Gauss-Newton steps. `carried` is the aligned template."""
        window = sparse_window(grid.shape, SAMPLES)
        # At an edge a slight misalignment looks like another tone, so edges count for little.
        weight = weight[window].ravel() / (1 + _squared_steps(carried, window).ravel() / FLAT**2)
        target, carried = target[window].ravel(), carried[window].ravel()
        axes = (cosines[rows].T for cosines, rows in zip(self._cosines(grid), window, strict=True))
        waves = functools.reduce(_products, axes)[1:]  # the tone curve holds the constant gain
        knots = np.arange(KNOTS, dtype=np.float32)[:, None]
        hats = (1 - np.abs(_in_knots(carried).clip(0, KNOTS - 1) - knots)).clip(0)
        straight = np.linspace(*KNOT_SPAN, KNOTS)
        bending = np.diff(np.eye(KNOTS), 2, axis=0)
        prior = np.zeros((KNOTS + len(waves),) * 2)
        prior[:KNOTS, :KNOTS] = TONE_STIFFNESS * bending.T @ bending + LINE * np.eye(KNOTS)
        prior[KNOTS:, KNOTS:] = GAIN_STIFFNESS * np.eye(len(waves))
        unknowns = np.concatenate([self.curve - straight, self.modes.ravel()[1:]])
        tissue = (carried > 0.1) & (weight > 0)
        for _ in range(ITERATIONS):
            bends, modes = np.split(unknowns.astype(np.float32), [KNOTS])
            tone, gain = carried + bends @ hats, 1 + modes @ waves
            residual = target - gain * tone
            noise = max(deviation(residual[tissue]), 0.003)
            scale = SCALE * noise
            trust = weight / (1 + (residual / scale) ** 2) ** 2 / (weight.sum() + 1e-9)
            design = np.vstack([hats * gain, waves * tone])
            weighted = design * trust
            stiffness = prior * restraint * (max(noise, NF) / 0.02) ** 2
            unknowns += np.linalg.solve(
                weighted @ design.T + stiffness, weighted @ residual - stiffness @ unknowns
            )
        modes = np.concatenate([[0], unknowns[KNOTS:]]).reshape(self.modes.shape)
        return Shading(straight + unknowns[:KNOTS], modes)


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
