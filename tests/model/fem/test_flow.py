import numpy as np
import pytest

from napari_stmorph.model.fem.space import Elements
from napari_stmorph.model.fem.system import InnerSystem
from napari_stmorph.model.grid import Grid


def system(velocity, ndim, cells, periodic, steps=None):
    grid = Grid((cells + (not periodic),) * ndim, (1.0,) * ndim, periodic)
    elements = Elements(grid, steps or cells)
    where = np.meshgrid(elements.times, *elements.points, indexing="ij")
    flow = np.stack([part + 0 * where[0] for part in velocity(*where)], axis=1)
    nodes = np.meshgrid(*grid.nodes, indexing="ij")
    ends = (np.exp(-25 * sum((x - centre) ** 2 for x in nodes)) for centre in (0.3, 0.6))
    return InnerSystem(*ends, elements, elements.by_cell(flow))


def eddies(t, x, y):
    return (1 + t) * np.sin(2 * np.pi * y) / 3, np.sin(2 * np.pi * (x + y)) / 4


@pytest.mark.parametrize(
    ("velocity", "ndim", "periodic", "sizes"),
    [
        (lambda t, x: [1 - 2 * t], 1, True, (64, 576)),
        (lambda t, x: [(1 + t) * np.sin(2 * np.pi * x) / 3], 1, True, (64, 576)),
        (lambda t, x: [np.exp(-((0.5 - x) ** 2))], 1, False, (64, 576)),
        (lambda t, x, y: [0.4, 0], 2, False, (10, 40)),
        (eddies, 2, True, (10, 40)),
    ],
    ids=["reversing", "compressing", "inflow", "inflow in 2D", "eddies"],
)
def test_iterations_barely_grow_with_the_mesh(velocity, ndim, periodic, sizes):
    coarse, fine = (system(velocity, ndim, n, periodic).solve(1e-8)[1] for n in sizes)
    assert fine <= min(1.5 * coarse, 20)


def test_a_flow_that_crosses_many_cells_in_a_step_needs_few_iterations():
    assert (
        system(lambda t, x: [0.5 + np.sin(2 * np.pi * x) / 4], 1, 1024, True, 8).solve(1e-8)[1]
        <= 20
    )


@pytest.mark.parametrize("periodic", [False, True])
def test_both_preconditioners_are_symmetric_and_positive_even_for_a_rough_flow(periodic):
    random = np.random.default_rng(0)
    rough = system(lambda t, x, y: 3 * random.normal(size=(2, *t.shape)), 2, 5, periodic)
    for precondition in (rough.along_flow(), rough.along_time()):
        inverse = np.array([precondition(unit) for unit in np.eye(len(rough.load))])
        np.testing.assert_allclose(inverse, inverse.T, atol=1e-12)
        assert np.linalg.eigvalsh(inverse).min() > 0
