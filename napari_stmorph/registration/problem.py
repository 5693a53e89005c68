"""One level's inner problem, set from how well the images match under the flow so far."""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np

from napari_stmorph.model.grid import Grid
from napari_stmorph.model.particles import Particles
from napari_stmorph.model.sampling import blurred, indices, scaling, transformed
from napari_stmorph.model.streamline import StreamlineSolver, as_spline
from napari_stmorph.registration import weights
from napari_stmorph.registration.options import Options
from napari_stmorph.registration.pair import Pair
from napari_stmorph.registration.pyramid import Level
from napari_stmorph.registration.shading import Shading

DEBUG = None


@dataclass(frozen=True, eq=False)
class Problem:
    """`pair` is free of `shading`, and its `target_weight` holds every weight.

    `stiffness` is what `Preconditioner` needs, on the mesh of the particles.
    """

    pair: Pair
    shading: Shading | None
    change_penalty: float
    stiffness: np.ndarray

    def along_streamlines(self, particles: Particles) -> StreamlineSolver:
        pair = self.pair
        target = as_spline(pair.target, pair.grid.periodic)
        return StreamlineSolver(
            pair.template, target, pair.grid, particles, pair.placement, pair.target_weight
        )


def pose_problem(
    pair: Pair,
    particles: Particles,
    velocity: np.ndarray,
    shading: Shading | None,
    options: Options,
    level: Level,
) -> Problem:
    """Compare the pair under `velocity`; refit the shading, and set the weights and the penalty."""
    grid = pair.grid
    target = as_spline(pair.target, grid.periodic)
    carried = StreamlineSolver(pair.template, target, grid, particles, pair.placement).carry(
        velocity
    )
    weight = _counted(pair, particles, velocity)
    if shading is not None:
        shading = shading.refitted(target, carried, weight, grid, level.shading_restraint)
        gain = shading.gain(grid)
        target /= gain
        carried = shading.tone(carried)
        pair = dataclasses.replace(
            pair, target=pair.target / gain, template=shading.tone(pair.template)
        )
    residual = np.subtract(carried, target, out=target)
    slopes = [np.gradient(carried, spacing, axis=axis) for axis, spacing in enumerate(grid.spacing)]
    edges = sum(slope * slope for slope in slopes)
    noise = weights.residual_noise(residual, weight * edges, weight * carried)
    penalty = min(options.change_penalty or weights.penalty_for(noise, grid), level.most_penalty)
    if options.robust:
        weight = weight * weights.trust(residual, edges, noise, grid)
    if DEBUG is not None:
        DEBUG.append((noise, penalty, len(particles.times), residual, weight))
    stiffness = 2 * penalty * _structure(slopes, weight, grid, particles.mesh)
    return Problem(dataclasses.replace(pair, target_weight=weight), shading, penalty, stiffness)


def _counted(pair: Pair, particles: Particles, velocity: np.ndarray) -> np.ndarray:
    """The caller's weights, less the pixels for which the template holds no data."""
    weight = np.ones_like(pair.target) if pair.target_weight is None else pair.target_weight
    placement = pair.placement @ scaling(pair.grid.spacing)
    corners = np.array(list(itertools.product(*((0, size - 1) for size in weight.shape))), float)
    if pair.inside(transformed(placement, corners.T)).min() < 0.99:
        weight = weight * pair.inside(transformed(placement, indices(weight.shape)))
    if pair.template_weight is not None:
        gaps = StreamlineSolver(pair.template_weight, weight, pair.grid, particles, pair.placement)
        weight = weight * gaps.carry(velocity).clip(0, 1) ** 4
    return weight


def _structure(slopes: list[np.ndarray], weight: np.ndarray, grid: Grid, mesh: Grid) -> np.ndarray:
    """The local mean of weight grad I grad I^T, on the mesh."""
    tensor = np.empty((grid.ndim, grid.ndim, *mesh.shape), np.float32)
    for i, slope in enumerate(slopes):
        weighted = weight * slope
        for j in range(i + 1):
            product = weighted * slopes[j]
            tensor[i, j] = tensor[j, i] = blurred(product, grid, min(mesh.spacing) / 2, mesh)
    return tensor
