import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

from napari_stmorph.model.grid import Grid
from napari_stmorph.model.velocity import Smoother, VelocitySpace


def line_matrices(size, spacing, boundary):
    """Q1 mass and stiffness matrices of one axis, on the nodes that are free to move."""
    mass, stiffness = np.zeros((2, size, size))
    for cell in range(size if boundary == "periodic" else size - 1):
        block = np.ix_(*[[cell, (cell + 1) % size]] * 2)
        mass[block] += spacing / 6 * np.array([[2, 1], [1, 2]])
        stiffness[block] += np.array([[1, -1], [-1, 1]]) / spacing
    free = slice(1, -1) if boundary == "zero" else slice(None)
    return sparse.csc_array(mass[free, free]), sparse.csc_array(stiffness[free, free])


@pytest.mark.parametrize("boundary", ["zero", "periodic", "free"])
@pytest.mark.parametrize("shape", [(17,), (12, 9)])
def test_the_smoother_equals_three_sparse_helmholtz_solves(boundary, shape):
    alpha, grid = 0.07, Grid(shape, (1.0, 0.6)[: len(shape)], boundary == "periodic")
    space = VelocitySpace.up_to(1e9, grid, boundary, alpha, time_modes=1)
    control = np.random.default_rng(0).normal(size=space.shape)
    free = (slice(1, -1) if boundary == "zero" else slice(None),) * grid.ndim
    bases = [space.basis(axis, nodes)[free[0]] for axis, nodes in enumerate(grid.nodes)]
    values = functools.reduce(np.kron, bases) @ control[0, 0].ravel()
    assert np.linalg.matrix_rank(functools.reduce(np.kron, bases)) == len(values)

    lines = [line_matrices(n, h, boundary) for n, h in zip(shape, grid.spacing, strict=True)]
    mass, stiffness = lines[0]
    for line_mass, line_stiffness in lines[1:]:
        stiffness = sparse.kron(stiffness, line_mass) + sparse.kron(mass, line_stiffness)
        mass = sparse.kron(mass, line_mass)
    for _ in range(3):
        values = spsolve((mass + alpha**2 * stiffness).tocsc(), mass @ values)

    velocity = Smoother(space, np.array([0.5]), grid.nodes, np.float64)(control)[0, 0]
    np.testing.assert_allclose(velocity[free].ravel(), values, atol=1e-11)
    if boundary == "zero":
        assert np.abs(velocity[[0, -1]]).max() < 1e-12


@given(st.lists(st.integers(4, 9), min_size=1, max_size=2), st.integers(0, 99))
def test_the_adjoint_is_the_transpose(shape, seed):
    random, grid = np.random.default_rng(seed), Grid(tuple(shape), (1.0,) * len(shape))
    space = VelocitySpace.up_to(20, grid, "free", 0.1, time_modes=3)
    smoother = Smoother(space, random.random(4), [random.random(n + 1) for n in shape], np.float64)
    control = random.normal(size=space.shape)
    pull = random.normal(size=smoother(control).shape)
    assert np.vdot(smoother(control), pull) == pytest.approx(
        np.vdot(control, smoother.adjoint(pull))
    )


@pytest.mark.parametrize("boundary", ["zero", "periodic", "free"])
def test_the_norm_of_a_control_is_the_norm_of_its_field(boundary):
    grid = Grid((20, 14), (1.0, 0.7), boundary == "periodic")
    space = VelocitySpace.up_to(25, grid, boundary, 0.0, time_modes=3)
    control = np.random.default_rng(1).normal(size=space.shape)
    middles = (np.arange(40) + 0.5) / 40
    field = Smoother(space, middles, [middles, 0.7 * middles], np.float64)(control)
    assert 0.7 * np.sum(field**2) / 40**3 == pytest.approx(np.sum(control**2))
