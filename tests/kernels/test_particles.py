import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_stmorph.kernels.lanes import interleaved, separated
from napari_stmorph.kernels.particles import advance, advance_adjoint, invert, strain_cost
from napari_stmorph.model.motion import jacobian_determinant

shapes = st.lists(st.integers(2, 9), min_size=1, max_size=3).map(tuple)


def read(field, points):
    return np.array([ndimage.map_coordinates(c, points, order=1, mode="nearest") for c in field])


def advanced(field, nodes, at, start):
    out = np.empty(interleaved(nodes).shape)
    given = (interleaved(array) for array in (nodes, at, start))
    advance(interleaved(field).reshape(-1, 4), field.shape[1:], False, *given, 0.5, out)
    return separated(out, len(field))


def slope_along(function, point, direction, step=1e-6):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


@given(shapes)
def test_a_step_equals_scipys_interpolation(shape):
    random = np.random.default_rng(0)
    field = random.normal(size=(len(shape), *shape))
    nodes, at, start = random.uniform(-1, 5, (3, len(shape), 50))
    expected = start + read(field, nodes + at) / 2
    np.testing.assert_allclose(advanced(field, nodes, at, start), expected, atol=1e-12)


@given(shapes)
def test_the_adjoint_of_a_step_gives_its_derivatives(shape):
    random, ndim = np.random.default_rng(0), len(shape)
    field, other = random.normal(size=(2, ndim, *shape))
    nodes, at, pull, sideways = random.uniform(-1, 5, (4, ndim, 50))
    flat = interleaved(field).reshape(-1, 4)
    by_field, by_at = np.zeros_like(flat), np.zeros((50, 4))
    points = interleaved(nodes), interleaved(at)
    advance_adjoint(flat, shape, False, *points, 0.5, interleaved(pull), by_field, by_at)
    expected = np.vdot(pull, advanced(other, nodes, at, 0 * at))
    assert np.vdot(by_field, interleaved(other)) == pytest.approx(expected)
    expected = slope_along(lambda x: np.vdot(pull, advanced(field, nodes, x, at)), at, sideways)
    assert np.vdot(by_at, interleaved(sideways)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("shape", [(40,), (30, 25), (16, 18, 14)])
def test_newtons_method_inverts_a_strong_map_from_no_guess(shape):
    nodes, ndim = np.indices(shape), len(shape)
    field = (2 * np.sin(0.4 * nodes) + 0.3 * np.cos(0.3 * nodes[::-1])).astype(np.float32)
    points = np.random.default_rng(0).uniform(0, 13, (ndim, 200)).astype(np.float32)
    found, cells = np.zeros((200, 4), np.float32), np.ones(4, np.float32)
    invert(interleaved(field), shape, False, cells, 1e-3, 30, interleaved(points), found)
    moves = found.T[:ndim]
    assert np.abs(moves + read(field, points + moves)).max() < 1.1e-3


@given(shapes)
def test_determinants_equal_numpys(shape):
    ndim = len(shape)
    field = np.random.default_rng(0).normal(size=(ndim, *shape))
    matrix = [[np.gradient(part, axis=axis) for axis in range(ndim)] for part in field]
    expected = np.linalg.det(np.moveaxis(matrix, (0, 1), (-2, -1)) + np.eye(ndim))
    np.testing.assert_allclose(jacobian_determinant(field), expected, atol=1e-4)
    np.testing.assert_allclose(jacobian_determinant(field, slice(1, 2)), expected[1:2], atol=1e-4)


@pytest.mark.parametrize("shape", [(7, 6), (5, 6, 4)])
def test_the_strain_cost_and_its_derivative_equal_numpys(shape):
    random, ndim, spacing = np.random.default_rng(0), len(shape), np.array([3.0, 1.0, 1.5, 1])
    field, direction = 0.5 * random.normal(size=(2, ndim, *shape))
    amounts = random.random((*shape, 2))

    def volumes_and_size(field):
        slopes = [
            np.diff(field, axis=1 + k, append=field.take([-1], 1 + k)) / spacing[k]
            for k in range(ndim)
        ]
        matrix = np.moveaxis(slopes, (0, 1), (-2, -1))
        volumes = (np.linalg.det(np.eye(ndim) + sign * matrix) for sign in (1, -1))
        return *volumes, np.sqrt(np.sum(matrix**2, axis=(-2, -1)) + 0.3**2)

    def plain(field):
        v, w, size = volumes_and_size(field)
        barrier = (0.4 - v).clip(0) ** 2 + (0.4 - w).clip(0) ** 2
        return np.sum(amounts[..., 0] * (size - 0.3) + amounts[..., 1] * (v - w) ** 2 + 2 * barrier)

    by_field, swellings = np.zeros((*shape, 4)), np.zeros(np.prod(shape))
    given = interleaved(field), shape, 1 / spacing, amounts, 0.3, 0.4, 2.0
    found = sum(strain_cost(*given, part, by_field, swellings) for part in ((0, 2), (2, shape[0])))
    assert found == pytest.approx(plain(field))
    np.testing.assert_allclose(
        swellings, np.subtract(*volumes_and_size(field)[:2]).ravel(), atol=1e-9
    )
    expected = slope_along(plain, field, direction)
    assert np.vdot(by_field, interleaved(direction)) == pytest.approx(expected)
