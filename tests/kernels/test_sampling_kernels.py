import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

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
