"""The finite-element kernels against plain NumPy and SciPy, and the solver built on them."""

import functools

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

from napari_stmorph.kernels.threads import split
from napari_stmorph.model.fem.matrix import Assembler
from napari_stmorph.model.fem.solver import FiniteElementSolver
from napari_stmorph.model.fem.space import VARIANCE_SHARE, Elements
from napari_stmorph.model.fem.system import InnerSystem
from napari_stmorph.model.grid import Grid
from napari_stmorph.samples.phantoms import phantom

GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
GRIDS = [
    Grid(shape, (1.0, 0.7)[: len(shape)], periodic)
    for shape in ((9,), (7, 6))
    for periodic in (False, True)
]
every_grid = pytest.mark.parametrize("grid", GRIDS, ids=str)
both_rules = pytest.mark.parametrize("quadrature", ["reduced", "full"])


def smooth_flow(times, points):
    t, *x = np.meshgrid(times, *points, indexing="ij")
    return np.stack([np.sin(5 * along + 2 * t + sum(x)) / 2 for along in x], axis=1)


def plain_matrix(grid, steps, weight, fractions, velocity_fractions):
    """D^T W D, where D takes nodal values to b . grad I at the given points of each cell."""
    axes = [(steps, steps + 1, 1 / steps), *zip(grid.cells, grid.shape, grid.spacing, strict=True)]

    def sampler(at, derivative=None):
        factors = []
        for axis, (cells, nodes, spacing) in enumerate(axes):
            left, right = np.eye(nodes)[:cells], np.roll(np.eye(nodes), -1, axis=0)[:cells]
            slope = (right - left) / spacing
            rows = [slope if axis == derivative else left + f * (right - left) for f in at]
            factors.append(sparse.csr_array(np.concatenate(rows)))
        return functools.reduce(sparse.kron, factors).tocsr()

    times, *points = (
        np.concatenate([(np.arange(cells) + f) * spacing for f in velocity_fractions])
        for cells, _, spacing in axes
    )
    flow = [np.ones(1), *smooth_flow(times, points).swapaxes(0, 1)]
    along = sum(sampler(fractions, axis) * b.reshape(-1, 1) for axis, b in enumerate(flow))
    cell_weight = sampler([0.5] * len(fractions)) @ weight.ravel()
    volume = grid.cell_volume / steps / len(fractions) ** len(axes)
    return along.T @ (along * (volume * cell_weight[:, None]))


def reference(grid, steps, weight, quadrature):
    if quadrature == "full":
        return plain_matrix(grid, steps, weight, GAUSS, GAUSS).tocsr()
    centre = plain_matrix(grid, steps, weight, [0.5], [0.5])
    whole = plain_matrix(grid, steps, weight, GAUSS, [0.5, 0.5])
    return (centre + VARIANCE_SHARE * (whole - centre)).tocsr()


def random_solver(grid, quadrature, steps=4):
    random = np.random.default_rng(0)
    ends, weight = random.random((2, *grid.shape)), 0.1 + random.random((steps + 1, *grid.shape))
    solver = FiniteElementSolver(
        *ends, grid, steps, weight=weight, quadrature=quadrature, tolerance=1e-16
    )
    return solver, weight


@both_rules
@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    shape=st.lists(st.integers(2, 30), min_size=1, max_size=2),
    periodic=st.booleans(),
    steps=st.integers(1, 3),
    piece_count=st.integers(1, 5),
)
def test_the_operator_equals_the_matrix_and_plain_quadrature(
    quadrature, shape, periodic, steps, piece_count
):
    grid = Grid(tuple(shape), (1.0, 0.6)[: len(shape)], periodic)
    film, weight = 0.1 + np.random.default_rng(0).random((2, steps + 1, *shape))
    elements = Elements(grid, steps, quadrature, weight=weight)
    elements.pieces = split(elements.node_count, piece_count)
    velocity = elements.by_cell(smooth_flow(elements.times, elements.points))
    expected = reference(grid, steps, weight, quadrature) @ film.ravel()

    product = np.full((steps + 1, elements.node_count), np.nan)
    energy = elements.energy(elements.flatten(film), velocity, by_image=product)
    np.testing.assert_allclose(elements.unflatten(product).ravel(), expected, atol=1e-11)
    assert energy == pytest.approx(film.ravel() @ expected)
    matrix = Assembler(elements, velocity).matrix()
    np.testing.assert_allclose(matrix @ film.ravel(), expected, atol=1e-11)


@both_rules
@every_grid
def test_the_film_equals_a_sparse_direct_solve(grid, quadrature):
    solver, weight = random_solver(grid, quadrature)
    expected = solver.image
    matrix, size = reference(grid, 4, weight, quadrature), expected[0].size
    inner = slice(size, -size)
    expected.ravel()[inner] -= spsolve(matrix[inner, inner], (matrix @ expected.ravel())[inner])
    energy, _ = solver.evaluate(smooth_flow(solver.times, solver.points))
    np.testing.assert_allclose(solver.image, expected, atol=1e-6)
    assert energy == pytest.approx(expected.ravel() @ matrix @ expected.ravel(), rel=1e-10)


@both_rules
@every_grid
def test_the_gradient_leaves_a_second_order_taylor_remainder(grid, quadrature):
    solver, _ = random_solver(grid, quadrature)
    velocity = smooth_flow(solver.times, solver.points)
    direction = np.random.default_rng(1).normal(size=velocity.shape)
    energy, gradient = solver.evaluate(velocity)
    remainders = [
        abs(
            solver.evaluate(velocity + h * direction)[0] - energy - h * np.vdot(gradient, direction)
        )
        for h in (1e-3, 1e-4, 1e-5)
    ]
    np.testing.assert_allclose(-np.diff(np.log10(remainders)), 2, atol=0.05)


@every_grid
def test_line_solves_invert_the_matrix_on_films_that_vary_only_in_time(grid):
    elements = Elements(grid, 5)
    still = elements.by_cell(0 * smooth_flow(elements.times, elements.points))
    system = InnerSystem(np.zeros(grid.shape), np.ones(grid.shape), elements, still)
    film = np.repeat([0.3, -1.0, 2.0, 0.5], np.prod(grid.shape))
    restored = system.along_time()(system.apply(film))
    np.testing.assert_allclose(restored / restored[0], film / film[0])


def shifted_square(size, **options):
    target, template = (image.astype(np.float32) for image in phantom("shifted_square", size))
    solver = FiniteElementSolver(template, target, Grid((size, size), (1.0, 1.0)), 8, **options)
    return solver, smooth_flow(solver.times, solver.points).astype(np.float32) / 10


def test_the_film_keeps_its_ends_and_precision_whatever_the_guess():
    solver, velocity = shifted_square(33, guess=np.full((9, 33, 33), 7.0))
    plain, _ = shifted_square(33)
    film = solver.solve(velocity)
    assert film.dtype == solver.evaluate(velocity)[1].dtype == np.float32
    np.testing.assert_array_equal(film[[-1, 0]], np.float32(phantom("shifted_square", 33)))
    np.testing.assert_allclose(film, plain.solve(velocity), atol=5e-3)


@both_rules
@pytest.mark.parametrize("periodic", [False, True])
def test_the_film_of_a_long_signal_in_a_fast_flow_is_converged(quadrature, periodic):
    grid, steps = Grid((20_000,), (1.0,), periodic), 4
    target, template = np.float32(phantom("step", 20_000))
    weight = np.broadcast_to(0.1 + target, (steps + 1, 20_000))
    solver = FiniteElementSolver(
        template, target, grid, steps, weight=weight, quadrature=quadrature
    )
    velocity = smooth_flow(solver.times, solver.points)
    elements = Elements(grid, steps, quadrature, weight=weight)
    matrix, inner = Assembler(elements, elements.by_cell(velocity)).matrix(), slice(20_000, -20_000)
    expected = solver.image.astype(float)
    expected.ravel()[inner] -= spsolve(matrix[inner, inner], (matrix @ expected.ravel())[inner])
    np.testing.assert_allclose(solver.solve(velocity), expected, atol=5e-3)


def test_a_warm_start_saves_most_iterations():
    solver, velocity = shifted_square(65)
    solver.evaluate(velocity)
    cold = solver.iterations
    solver.evaluate(1.01 * velocity)
    assert solver.iterations - cold <= cold / 2


@pytest.mark.parametrize("free", [np.s_[:, :, 16:], np.s_[:]], ids=["half", "all"])
def test_change_costs_nothing_where_the_weight_is_zero(free):
    template, target, weight = np.zeros((32, 32)), np.zeros((32, 32)), np.ones((5, 32, 32))
    target[10:20, 24:28], weight[free] = 1, 0
    solver = FiniteElementSolver(template, target, Grid((32, 32), (1.0, 1.0)), 4, weight=weight)
    velocity = smooth_flow(solver.times, solver.points) / 50
    assert solver.evaluate(velocity)[0] < 1e-7
    assert solver.solve(velocity)[2].max() == pytest.approx(0.5, abs=0.1)


def test_equal_images_at_rest_cost_nothing():
    image = phantom("shifted_blob", 17)[0]
    solver = FiniteElementSolver(image, image, Grid((17, 17), (1.0, 1.0)), 4)
    energy, gradient = solver.evaluate(0 * smooth_flow(solver.times, solver.points))
    assert energy == 0
    assert not gradient.any()


def test_the_result_does_not_depend_on_the_number_of_threads():
    results = []
    for threads in (1, numba.config.NUMBA_NUM_THREADS):
        numba.set_num_threads(threads)
        solver, velocity = shifted_square(200)
        results.append(solver.evaluate(velocity))
    assert len(solver._elements.pieces) > 1
    assert results[0][0] == results[1][0]
    np.testing.assert_array_equal(results[0][1], results[1][1])
