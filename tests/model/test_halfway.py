"""The film, the inverse, the Jacobian, tracks and the saved result all hold the fine velocity."""

import numpy as np
import pytest
from pairs import ball, orders, rippled_pair
from scipy import linalg

import napari_stmorph
from napari_stmorph.inputs.options import Options
from napari_stmorph.kernels.lanes import interleaved
from napari_stmorph.model.fine import FineVelocity
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.halfway import HalfwayFlow
from napari_stmorph.model.two_scales import TwoScaleFlow
from napari_stmorph.search.plan import plan_search


@pytest.fixture(
    scope="module",
    params=[((128, 128), 1), ((128, 128), -1), ((48, 48, 48), 1)],
    ids=["slice", "swapped", "volume"],
)
def found(request):
    shape, order = request.param
    result = napari_stmorph.register(*rippled_pair(shape)[:2][::order])
    assert result.chosen["fine_scale"] is not None
    return result


def test_the_exponential_of_format_2_converges_at_first_order_in_its_step():
    grid, matrix = Grid((21, 21), (1.0, 1.0)), np.array([[0.1, -0.3], [0.3, 0.05]])
    still = plan_search(grid, 1.0, Options()).no_motion
    velocity = np.tensordot(matrix, np.indices((23, 23)) - 11.0, 1).astype(np.float32)
    exact = np.tensordot(linalg.expm(matrix) - np.eye(2), np.indices((21, 21)) - 10.0, 1)
    moves = (TwoScaleFlow(still, grid, velocity, squarings).backward for squarings in (2, 3, 4))
    errors = [np.abs(each - exact)[:, 6:15, 6:15].max() for each in moves]
    assert orders(errors) == pytest.approx(1, abs=0.1)


def test_the_film_fades_by_the_jacobian_of_the_fine_velocity_too():
    """A disc that swells by the fine velocity alone does most of its changing while it is small."""
    grid = Grid((41, 41), (1.0, 1.0))
    still, rate = plan_search(grid, 1.0, Options()).no_motion, 0.25
    half = interleaved(-rate * (np.indices((43, 43), np.float32) - 21) / 40)
    motion = HalfwayFlow(still, FineVelocity(grid, half))
    times = np.linspace(0, 1, 201)
    per_area = (1 - rate * (1 - 2 * times)) ** -2.0
    share = motion.on_pixels(motion.ends(0.5)[2])[20, 20]
    assert share == pytest.approx(per_area[:100].sum() / per_area.sum(), abs=0.01)
    assert share > 0.6


def test_the_film_runs_from_one_scan_to_the_other_without_a_jump(found):
    inside, film = ball(found.fixed.shape), found.frames([0, 0.02, 0.98, 1])
    apart = np.abs(found.fixed - found.moving)[inside].mean()
    assert np.abs(film[-1] - found.fixed)[inside].mean() < 0.02 * apart
    for end, near in (film[0], film[1]), (film[3], film[2]):
        assert np.abs(end - near)[inside].mean() < 0.06 * apart


def test_the_inverse_and_tracks_follow_the_whole_motion(found):
    points = np.argwhere(ball(found.fixed.shape))[::17].astype(float)
    there = found.warp_points(points, to="moving")
    np.testing.assert_allclose(found.warp_points(there), points, atol=0.02)
    start, stop = found.track(points, [0, 1])
    np.testing.assert_allclose(start, there, atol=0.15)
    np.testing.assert_allclose(stop, points, atol=1e-3)


def test_the_jacobian_is_that_of_the_displacement(found):
    slopes = np.array([np.gradient(part) for part in found.displacement])
    matrices = np.moveaxis(slopes, (0, 1), (-2, -1)) + np.eye(len(slopes))
    np.testing.assert_allclose(1 / found.jacobian, np.linalg.det(matrices), rtol=1e-3)


def test_a_saved_result_keeps_the_fine_velocity(found, tmp_path):
    found.save(tmp_path / "found.stmorph")
    again = napari_stmorph.load(tmp_path / "found.stmorph")
    assert again.chosen == found.chosen
    np.testing.assert_array_equal(again.displacement, found.displacement)
    np.testing.assert_array_equal(again.frames([0.4]), found.frames([0.4]))
