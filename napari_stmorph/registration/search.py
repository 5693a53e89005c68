"""The coarse-to-fine search: at each level, weigh the pixels, then solve the outer problem."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable

import numpy as np

from napari_stmorph.model.curvature import Preconditioner
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.outer import Energy, Objective, Step, minimise
from napari_stmorph.model.particles import Particles
from napari_stmorph.model.sampling import blurred, indices, scaling, transformed
from napari_stmorph.model.streamline import StreamlineSolver, as_spline
from napari_stmorph.model.velocity import Smoother, VelocitySpace
from napari_stmorph.registration import pyramid, weights
from napari_stmorph.registration.options import Options
from napari_stmorph.registration.pair import Pair
from napari_stmorph.registration.shading import Shading

STRAIN_PER_STEP = 0.4
SHADE_FROM = 1
TRUST_FROM = 0
DEBUG = None


def search(
    pair: Pair, alpha: float | None, options: Options, progress: Callable[[Step], object] | None
) -> tuple[Flow, list[Step], list[str]]:
    alpha = alpha or pyramid.LENGTH_SCALE
    finest = pair.grid
    space = VelocitySpace.up_to(
        pyramid.CUTOFF / alpha,
        finest,
        options.boundary,
        alpha,
        pyramid.TIME_MODES if options.robust else 4,
    )
    control = np.zeros(space.shape)
    levels = pyramid.levels(finest, options)
    shading = Shading.none(finest)
    history = []
    stopped = False
    steps = 2
    flow = None
    pairs = {
        s: pair.coarsened(s if s > 1.1 * min(finest.spacing) else 1e-9)
        for s in {level.spacing for level in levels}
    }
    for number, level in enumerate(levels):
        part = pairs[level.spacing]
        grid = part.grid
        mesh = finest.coarsened(max(pyramid.MESH * alpha / level.cutoff, level.spacing), 4)
        mesh = Grid(tuple(n + 1 for n in mesh.cells), mesh.lengths)
        velocity = Smoother(space, np.array([0.5]), mesh.nodes)(control)
        strain = max(
            np.abs(np.diff(velocity, axis=2 + a)).max() / h for a, h in enumerate(mesh.spacing)
        )
        steps = options.time_steps or min(
            max(2 if options.robust else 8, math.ceil(strain / STRAIN_PER_STEP)), 32
        )
        particles = Particles(mesh, grid.periodic, steps)
        target, template = as_spline(part.target, grid.periodic), part.template
        probe = StreamlineSolver(template, target, grid, particles, part.placement)
        probe.evaluate(Smoother(space, probe.times, probe.points)(control))
        carried = probe.residual + target
        weight = np.ones_like(target) if part.target_weight is None else part.target_weight
        flow = Flow(dataclasses.replace(space), control, mesh, steps)
        if (
            part.template_weight is not None
            or not np.allclose(pair.placement, scaling(1 / np.array(finest.spacing)))
            or pair.template.shape != finest.shape
        ):
            weight = weight * part.covered(
                transformed(part.placement @ scaling(grid.spacing), indices(grid.shape))
            )
        if options.robust and options.match_intensity and number >= SHADE_FROM:
            shading = shading.refitted(target, carried, weight, grid)
            target, template, carried = (
                target / shading.gain(grid),
                shading.tone(template),
                shading.tone(carried),
            )
        residual = carried - target
        slopes = np.reshape(np.gradient(carried, *grid.spacing), (grid.ndim, *grid.shape))
        noise = weights.residual_noise(residual, weight * (slopes**2).sum(axis=0))
        penalty = options.change_penalty or weights.penalty_for(noise)
        if options.robust and number >= TRUST_FROM:
            weight = weight * weights.trust(residual, noise, grid)
        if DEBUG is not None:
            DEBUG.append((noise, penalty, steps, residual, weight))
        stiffness = np.empty((grid.ndim, grid.ndim, *mesh.shape), np.float32)
        for i, j in itertools.combinations_with_replacement(range(grid.ndim), 2):
            stiffness[i, j] = stiffness[j, i] = (
                2
                * penalty
                * blurred(weight * slopes[i] * slopes[j], grid, 0.5 * min(mesh.spacing), mesh)
            )
        active = np.zeros(space.shape, bool)
        for mode in range(space.time_modes):
            active[mode] = (
                space.eigenvalues
                <= (level.cutoff * pyramid.CUTOFF / alpha / (1 + mode * options.robust)) ** 2
            )
        preconditioner = Preconditioner(space, active, stiffness, mesh)
        solver = StreamlineSolver(template, target, grid, particles, part.placement, weight)

        def keep_going(iteration: int, energy: Energy) -> bool:
            nonlocal stopped
            history.append(
                Step(
                    number, iteration, (number + iteration / level.iterations) / len(levels), energy
                )
            )
            if progress:
                try:
                    progress(history[-1])
                except StopIteration:
                    stopped = True
            return not stopped

        descent = minimise(
            Objective(space, solver, penalty),
            control,
            preconditioner,
            level.iterations,
            level.tolerance,
            keep_going,
        )
        control = descent.control
        flow = Flow(space, control, mesh, steps)
        if stopped:
            break
    return flow, history, []
