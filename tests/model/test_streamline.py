import numpy as np
import pytest
from pairs import orders, tissue, unit_points
from scipy.integrate import solve_ivp

from napari_stmorph import solve_inner
from napari_stmorph.model.affine import scaling
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.measure import SquaredDifference, as_spline
from napari_stmorph.model.outer import Objective
from napari_stmorph.model.particles import Particles
from napari_stmorph.model.preconditioner import Preconditioner
from napari_stmorph.model.slabs import indices
from napari_stmorph.model.streamline import StreamlineSolver
from napari_stmorph.model.velocity import Smoother, VelocitySpace


def square(size, ndim, periodic=False):
    return Grid((size,) * ndim, (1.0,) * ndim, periodic)


def solver_for(template, target, grid, particles, weight=None):
    measure = SquaredDifference([template], [target], weight, particles.mesh, grid)
    return StreamlineSolver(
        measure, particles, scaling(np.divide(particles.mesh.spacing, grid.spacing))
    )


@pytest.mark.parametrize("boundary", ["free", "zero", "periodic"])
@pytest.mark.parametrize(("ndim", "size", "nodes"), [(1, 90, 21), (2, 40, 13), (3, 42, 21)])
def test_the_taylor_remainder_of_the_gradient_is_second_order(ndim, size, nodes, boundary):
    random, grid = np.random.default_rng(0), square(size, ndim, boundary == "periodic")
    template, target = (tissue(unit_points(grid.shape), seed) for seed in (0, 1))
    particles = Particles(
        square(nodes, ndim), grid.periodic, 3, dtype=np.float64, swelling_limit=0.3
    )
    solver = solver_for(template, target, grid, particles, random.random(grid.shape))
    space = VelocitySpace.up_to(12, grid, boundary, 0.1, time_modes=2)
    objective = Objective(Smoother(space, solver.times, solver.points, np.float64), solver, 100.0)
    control, direction = 0.03 * random.normal(size=(2, *space.shape))

    energy, gradient = objective(control)
    remainders = [
        abs(
            objective(control + h * direction)[0].total
            - energy.total
            - h * np.vdot(gradient, direction)
        )
        for h in 4e-3 / 2 ** np.arange(4)
    ]
    np.testing.assert_allclose(orders(remainders), 2, atol=0.15)


def test_paths_and_gamma_converge_at_second_order():
    def rates(t, state):
        x, log_jacobian, _ = state
        wave = 0.2 * (1 + t)
        return wave * np.sin(np.pi * x), wave * np.pi * np.cos(np.pi * x), -np.exp(-log_jacobian)

    exact = solve_ivp(rates, (1, 0), [0.25, 0, 0], rtol=1e-11, atol=1e-13).y[:, -1]
    errors = []
    for steps in (4, 8, 16):
        particles = Particles(square(32 * steps + 1, 1), False, steps, dtype=np.float64)
        velocity = 0.2 * np.outer(1 + particles.times, np.sin(np.pi * particles.mesh.nodes[0]))
        paths, start = particles.trace(velocity[:, None]), 8 * steps
        errors.append(
            np.abs([paths.end[0, start] / (32 * steps) - exact[0], paths.gamma[start] - exact[2]])
        )
    assert (orders(errors) > 1.8).all()


def test_both_solvers_converge_to_the_same_energy_and_film():
    energy_gaps, film_gaps = [], []
    for cells in (16, 32, 64):
        grid, steps = square(cells + 1, 2), cells // 2
        y, x = unit_points(grid.shape)
        template = np.exp(-((y - 0.45) ** 2 + (x - 0.5) ** 2) / 0.04)
        target = 0.6 * np.exp(-((y - 0.55) ** 2 + (x - 0.45) ** 2) / 0.05)
        space = VelocitySpace(grid, "zero", 0.0, (2, 2), 2)
        control = 0.025 * np.random.default_rng(0).normal(size=space.shape)
        velocity = Smoother(space, np.linspace(0, 1, steps + 1), grid.nodes, np.float64)(control)
        elements = solve_inner(template, target, velocity)

        solver = solver_for(template, target, grid, Particles(grid, False, steps, dtype=np.float64))
        energy, _ = solver.evaluate(
            Smoother(space, solver.times, solver.points, np.float64)(control)
        )
        to_template, to_target, share = Flow(space, control, grid, steps).ends(0.5)
        start = Linear(template, 2)(indices(grid.shape) + to_template)
        stop = Linear(target, 2)(indices(grid.shape) + to_target)
        energy_gaps.append(abs(energy / elements.energy - 1))
        film_gaps.append(np.abs(start + share * (stop - start) - elements.image[steps // 2]).mean())
    assert (orders(energy_gaps) > 1.7).all()
    assert (orders(film_gaps) > 1.7).all()
    assert energy_gaps[-1] < 0.01
    assert film_gaps[-1] < 1e-3


def test_the_preconditioner_makes_the_hessian_of_a_small_motion_nearly_round():
    grid = square(65, 2)
    image = tissue(unit_points(grid.shape))
    space = VelocitySpace.up_to(16, grid, "free", 0.05, time_modes=1)
    solver = solver_for(image, image, grid, Particles(grid, False, 2, dtype=np.float64))
    objective = Objective(Smoother(space, solver.times, solver.points, np.float64), solver, 50.0)
    slopes = np.array(np.gradient(as_spline(image, False), *grid.spacing), np.float32)
    scaled = Preconditioner(space, 1e9, 100 * slopes[:, None] * slopes, grid)

    steps = 1e-4 * np.eye(np.prod(space.shape))
    plain = [objective(step.reshape(space.shape))[1].ravel() for step in steps]
    rounded = [scaled.adjoint(objective(scaled(step))[1]) for step in steps]
    assert np.linalg.cond(plain) > 100
    assert np.linalg.cond(rounded) < 10
