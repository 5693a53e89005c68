import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_stmorph.kernels.mismatch import PADDING, mismatch
from napari_stmorph.kernels.particles import trace
from napari_stmorph.model.filters import blurred, slopes
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.interpolation import Linear

shapes = st.lists(st.integers(2, 9), min_size=1, max_size=3).map(tuple)


def mode(periodic):
    return "grid-wrap" if periodic else "nearest"


@given(shapes, st.booleans(), st.integers(1, 600))
def test_linear_interpolation_equals_scipys(shape, periodic, count):
    random = np.random.default_rng(count)
    image, points = random.random(shape), random.uniform(-6, 15, (len(shape), count))
    expected = ndimage.map_coordinates(image, points, order=1, mode=mode(periodic))
    np.testing.assert_allclose(Linear(image, len(shape), periodic)(points), expected, atol=1e-5)


@pytest.mark.parametrize("periodic", [False, True])
def test_points_that_are_not_finite_read_within_the_image(periodic):
    points = np.array([[np.nan, np.inf, -np.inf, 1e30]] * 2)
    np.testing.assert_allclose(Linear(np.ones((4, 5)), 2, periodic)(points), 1, atol=1e-6)


@given(shapes, st.booleans(), st.integers(1, 300))
def test_the_mismatch_and_its_slopes_equal_those_of_scipys_quadratic_spline(shape, periodic, count):
    random = np.random.default_rng(count)
    template, points = random.random(shape), random.uniform(-3, 11, (len(shape), count))
    target, weight, density = random.random((3, count))

    def terms(points):
        wide = np.pad(template, 20, mode="wrap" if periodic else "edge")
        values = ndimage.map_coordinates(wide, points + 20, order=2, prefilter=False)
        return weight * density * (values - target) ** 2

    padded = np.pad(template, PADDING, mode="wrap" if periodic else "edge").ravel()
    fields, residual = np.vstack([points, density]), np.empty(count)
    total = mismatch(padded, np.array(shape), periodic, target, weight, fields, residual)
    assert total == pytest.approx(terms(points).sum())
    np.testing.assert_allclose(fields[-1], terms(points), atol=1e-12)
    np.testing.assert_allclose(weight * density * residual**2, terms(points), atol=1e-12)
    for axis, step in enumerate(1e-6 * np.eye(len(shape))[:, :, None]):
        slope = (terms(points + step) - terms(points - step)) / 2e-6
        np.testing.assert_allclose(fields[axis], slope, atol=1e-6)


@given(shapes, st.integers(1, 3))
def test_tracing_equals_the_midpoint_rule_in_numpy(shape, steps):
    random, ndim = np.random.default_rng(steps), len(shape)
    fields, points = (
        random.normal(size=(steps, ndim + 1, *shape)),
        random.uniform(0, 8, (ndim, 300)),
    )
    path, moves = np.empty((2 * steps + 1, ndim, 300)), np.empty((steps, ndim + 1, 300))
    path[0] = points
    trace(fields.reshape(steps, ndim + 1, -1), np.array(shape), False, path, moves)

    def read(field, points):
        return np.array(
            [ndimage.map_coordinates(c, points, order=1, mode="nearest") for c in field]
        )

    for field, move in zip(fields, moves, strict=True):
        expected = read(field, points + read(field[:ndim], points) / 2)
        np.testing.assert_allclose(move, expected, atol=1e-10)
        points = points + expected[:ndim]
    np.testing.assert_allclose(path[-1], points, atol=1e-10)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(40,), (30, 21), (90, 80, 75)])
def test_blurring_equals_scipys_gaussian_filter(shape, periodic):
    image = np.random.default_rng(0).random(shape, np.float32)
    grid = Grid(shape, (1.0,) * len(shape), periodic)
    widths = 0.04 / np.array(grid.spacing)
    expected = ndimage.gaussian_filter(image, widths, mode=mode(periodic), truncate=3)
    np.testing.assert_allclose(blurred(image, grid, 0.04), expected, atol=1e-5)


def test_shrinking_keeps_a_ramp_in_place():
    fine, coarse = Grid((101,), (1.0,)), Grid((18,), (1.0,))
    shrunk = blurred(fine.nodes[0].astype(np.float32), fine, 0.02, coarse)
    np.testing.assert_allclose(shrunk[2:-2], coarse.nodes[0][2:-2], atol=2e-4)


@given(shapes)
def test_slopes_are_numpys_gradient(shape):
    values = np.random.default_rng(0).random(shape)
    grid = Grid(shape, (1.0, 0.5, 0.7)[: len(shape)])
    for axis, slope in enumerate(slopes(values, grid)):
        expected = np.gradient(values, grid.spacing[axis], axis=axis)
        np.testing.assert_allclose(slope, expected, atol=1e-12)
