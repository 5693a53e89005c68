"""The kernels that pass over the pixels, against SciPy's splines."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pairs import orders, tissue, unit_points
from scipy import ndimage

from napari_stmorph.kernels.lanes import interleaved
from napari_stmorph.model.correlation import HalfwayMismatch, HalfwayWindows
from napari_stmorph.model.fine import FineObjective, softened
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.inner import Channels
from napari_stmorph.model.knots import basis_matrix, fitting_matrix, knot_shape
from napari_stmorph.model.lbfgs import descend
from napari_stmorph.model.measure import SquaredDifference, Template, as_spline
from napari_stmorph.model.meeting import HalfwaySolver
from napari_stmorph.model.outer import Energy
from napari_stmorph.model.splines import along_axes, spline_matrix

shapes = st.lists(st.integers(2, 9), min_size=1, max_size=3).map(tuple)


def grid_of(shape, periodic=False):
    return Grid(tuple(shape), (1.0,) * len(shape), periodic)


def case(shape, periodic=False):
    """Random images and a random field, with a mask that empties some lines and shortens others."""
    random, mesh = np.random.default_rng(0), grid_of([min(size, 4) for size in shape])
    template, target, weight = random.random((3, *shape))
    field = random.uniform(-3, 11, (*knot_shape(mesh), 4))
    return template, target, weight * (weight > 0.3), field, mesh, grid_of(shape, periodic)


def raised(field, mesh, grid):
    sizes = zip(mesh.shape, grid.shape, strict=True)
    axes = (np.linspace(1, nodes, size, endpoint=not grid.periodic) for nodes, size in sizes)
    points = np.meshgrid(*axes, indexing="ij")
    lanes = np.moveaxis(field, -1, 0)
    return np.array([ndimage.map_coordinates(lane, points, prefilter=False) for lane in lanes])


def carried(template, field, mesh, grid):
    wide = np.pad(template, 20, mode="wrap" if grid.periodic else "edge")
    points = raised(field, mesh, grid)[: grid.ndim] + 20
    return ndimage.map_coordinates(wide, points, order=2, prefilter=False)


def check(measure, plain, field):
    direction = np.random.default_rng(1).normal(size=field.shape)
    energy, by_field = measure(field)
    assert energy == pytest.approx(plain(field))
    slope = (plain(field + 1e-6 * direction) - plain(field - 1e-6 * direction)) / 2e-6
    assert np.vdot(by_field, direction) == pytest.approx(slope, rel=1e-4, abs=1e-6)


@given(shapes, st.booleans())
def test_the_squared_difference_and_its_derivative_equal_scipys(shape, periodic):
    template, target, weight, field, mesh, grid = case(shape, periodic)

    def plain(field):
        residual = carried(template, field, mesh, grid) - as_spline(target, periodic)
        return grid.cell_volume * np.sum(weight * (raised(field, mesh, grid)[3] * residual) ** 2)

    check(SquaredDifference([template], [target], weight, mesh, grid), plain, field)
    found = Template(template, mesh, grid).carried(field)
    np.testing.assert_allclose(found, carried(template, field, mesh, grid), atol=1e-12)


@pytest.mark.parametrize("shape", [(12, 9), (7, 9, 8), (300, 280), (50, 40, 70)])
def test_the_halfway_mismatch_and_its_derivative_equal_numpys(shape):
    earlier, later, weight, field, mesh, grid = case(shape)
    windows = grid_of([size // 2 + 1 for size in shape])
    sums = [basis_matrix(*sizes, np.float64).T for sizes in zip(windows.shape, shape, strict=True)]

    def plain(field):
        moves, points = raised(field, mesh, grid)[: grid.ndim], np.indices(shape) + 20
        a, b = (
            ndimage.map_coordinates(np.pad(image, 20, "edge"), at, order=2, prefilter=False)
            for image, at in ((earlier, points + moves), (later, points - moves))
        )
        counts = along_axes(sums, weight)
        ma, mb, aa, bb, ab = (
            along_axes(sums, weight * image) / counts.clip(1e-6)
            for image in (a, b, a * a, b * b, a * b)
        )
        square = (ab - ma * mb) ** 2 / (aa - ma**2 + 1e-3) / (bb - mb**2 + 1e-3)
        mismatch = 0.3 * np.sum(counts * (1 - square)) + 2 * np.sum(weight * (a - b) ** 2)
        return grid.cell_volume * mismatch

    both = HalfwayWindows(earlier, later, weight, mesh, grid, windows)
    check(HalfwayMismatch(both, 0.3, 2.0, 1e-3), plain, field / 4)


@pytest.mark.parametrize("nodes", [2, 3, 9])
def test_the_fitted_knots_give_the_spline_through_the_nodes(nodes):
    found = basis_matrix(nodes, 31, np.float64) @ fitting_matrix(nodes, np.float64)
    np.testing.assert_allclose(found, spline_matrix(nodes, 31, False, np.float64), atol=1e-9)


def two_textures(shape, mesh):
    images = [tissue(unit_points(shape), seed) for seed in (0, 1)]
    weight = np.random.default_rng(0).random(shape)
    return [
        HalfwayMismatch(HalfwayWindows(*pair, weight, mesh, grid_of(shape), mesh), 1.0, 0.5, 1e-2)
        for pair in (images, images[::-1])
    ]


def smooth_field(mesh, seed):
    noise = np.random.default_rng(seed).normal(size=(mesh.ndim, *knot_shape(mesh)))
    return interleaved(0.2 * ndimage.gaussian_filter(noise, 1.5, axes=range(1, 1 + mesh.ndim)))


def remainders(energy, gradient, point, direction):
    steps = 1e-2 / 2 ** np.arange(4)
    slope = np.vdot(gradient, direction)
    return [abs(energy(point + h * direction) - energy(point) - h * slope) for h in steps]


FINE_CASES = [((48, 40), (17, 15)), ((34, 44, 40), (29, 25, 26))]


@pytest.mark.parametrize(("shape", "nodes"), FINE_CASES)
def test_the_taylor_remainder_of_the_fine_gradient_is_second_order(shape, nodes):
    mesh = grid_of(nodes)
    amounts = 0.2 * np.random.default_rng(0).random((*knot_shape(mesh), 2))
    objective = FineObjective(two_textures(shape, mesh), mesh, grid_of(shape), amounts, 0.2)
    half, direction = smooth_field(mesh, 0), smooth_field(mesh, 1)
    found = remainders(lambda x: objective(x)[0].total, objective(half)[1], half, direction)
    np.testing.assert_allclose(orders(found), 2, atol=0.15)


@pytest.mark.parametrize(("shape", "nodes"), FINE_CASES)
def test_swapped_images_have_the_same_fine_energy_under_the_opposite_velocity(shape, nodes):
    mesh = grid_of(nodes)
    amounts, half = np.full((*knot_shape(mesh), 2), 0.1), smooth_field(mesh, 0)
    (energy, gradient), (swapped, opposite) = (
        FineObjective([measure], mesh, grid_of(shape), amounts, 0.2)(sign * half)
        for measure, sign in zip(two_textures(shape, mesh), (1, -1), strict=True)
    )
    assert swapped.total == pytest.approx(energy.total)
    np.testing.assert_allclose(opposite, -gradient, atol=1e-9)


def test_the_taylor_remainder_of_the_halfway_solvers_gradient_is_second_order():
    shape, mesh = (40, 48), grid_of((9, 11))
    start, velocity, direction = 0.02 * np.random.default_rng(0).normal(size=(3, 1, 2, 9, 11))
    solvers = [
        HalfwaySolver(each, start, mesh, grid_of(shape)) for each in two_textures(shape, mesh)
    ]
    evaluate = Channels(solvers, [1.0, 0.3]).evaluate
    found = remainders(lambda x: evaluate(x)[0], evaluate(velocity)[1], velocity, direction)
    np.testing.assert_allclose(orders(found), 2, atol=0.15)


@pytest.mark.parametrize("shape", [(7, 9), (5, 6, 7)])
def test_softening_adds_a_share_of_the_laplacian(shape):
    step = np.random.default_rng(0).normal(size=(*shape, 4)).astype(np.float32)
    laplacian = ndimage.laplace(step, mode="nearest", axes=range(len(shape)))
    np.testing.assert_allclose(softened(step), step + 0.2 / len(shape) * laplacian, atol=1e-5)


def test_the_fine_solver_finds_the_least_of_a_quadratic():
    curvatures = np.linspace(1, 30, 200, dtype=np.float32)

    def objective(point):
        return Energy(1.0, float(curvatures @ (point - 1) ** 2) / 2), curvatures * (point - 1)

    found = descend(objective, np.zeros(200, np.float32), np.copy, 0.1, 40, 0, lambda *_: True)
    np.testing.assert_allclose(found, 1, atol=1e-3)
