"""The kernels that pass over the pixels, against SciPy's splines."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pairs import orders, tissue, unit_points
from scipy import ndimage

from napari_stmorph.model.affine import scaling
from napari_stmorph.model.correlation import LocalCorrelation
from napari_stmorph.model.fine import FineMap, FineObjective, HelmholtzVariables
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.knots import basis_matrix, fitting_matrix, knot_shape
from napari_stmorph.model.measure import SquaredDifference, Template, as_spline
from napari_stmorph.model.splines import along_axes, spline_matrix
from napari_stmorph.model.tuning import ModelTuning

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
def test_local_correlation_and_its_derivative_equal_numpys(shape):
    template, target, weight, field, mesh, grid = case(shape)
    windows = grid_of([size // 2 + 1 for size in shape])
    sums = [basis_matrix(*sizes, np.float64).T for sizes in zip(windows.shape, shape, strict=True)]

    def plain(field):
        w, t = carried(template, field, mesh, grid), as_spline(target, False)
        counts = along_axes(sums, weight)
        mw, mt, ww, tt, wt = (
            along_axes(sums, weight * image) / counts.clip(1e-6)
            for image in (w, t, w * w, t * t, w * t)
        )
        left = tt - mt**2 - (wt - mw * mt) ** 2 / (ww - mw**2 + 1e-3)
        return grid.cell_volume * np.sum(counts * left / (tt - mt**2 + 1e-3))

    check(LocalCorrelation(template, target, weight, mesh, grid, windows, 1e-3), plain, field)


@pytest.mark.parametrize("nodes", [2, 3, 9])
def test_the_fitted_knots_give_the_spline_through_the_nodes(nodes):
    found = basis_matrix(nodes, 31, np.float64) @ fitting_matrix(nodes, np.float64)
    np.testing.assert_allclose(found, spline_matrix(nodes, 31, False, np.float64), atol=1e-9)


@pytest.mark.parametrize(("shape", "nodes"), [((48, 40), (17, 15)), ((24, 44, 40), (19, 21, 20))])
def test_the_taylor_remainder_of_the_fine_gradient_is_second_order(shape, nodes):
    random, grid, mesh, ndim = np.random.default_rng(0), grid_of(shape), grid_of(nodes), len(shape)
    template, target = (tissue(unit_points(shape), seed) for seed in (0, 1))
    knots = knot_shape(mesh)
    smooth = np.zeros((*knots, 4))
    smooth[..., :ndim] = np.sin(np.moveaxis(np.indices(knots), 0, -1) / 5)
    whole = FineMap(mesh, smooth, scaling(np.divide(mesh.spacing, grid.spacing)), 3)
    measure = LocalCorrelation(template, target, random.random(shape), mesh, grid, mesh, 1e-2)
    tuning = ModelTuning(volume_limit=1.2)  # so that the barrier is met
    objective = FineObjective(measure, whole, 0.1 * random.random(knots), 0.3, tuning)
    velocity, direction = ndimage.gaussian_filter(
        3 * random.normal(size=(2, ndim, *knots)), 1.5, axes=range(2, 2 + ndim)
    )

    energy, gradient = objective(velocity)
    remainders = [
        abs(
            objective(velocity + h * direction)[0].total
            - energy.total
            - h * np.vdot(gradient, direction)
        )
        for h in 8e-2 / 2 ** np.arange(4)
    ]
    np.testing.assert_allclose(orders(remainders), 2, atol=0.15)


def test_the_fine_variables_have_the_right_adjoint():
    mesh, random = Grid((9, 12), (0.6, 1.0)), np.random.default_rng(0)
    variables = HelmholtzVariables(mesh, 0.1, 30)
    gradient = random.normal(size=(2, *knot_shape(mesh))).astype(np.float32)
    slope = variables.adjoint(gradient)
    step = random.normal(size=slope.shape)
    assert np.vdot(variables(step), gradient) == pytest.approx(step @ slope, rel=1e-4)
