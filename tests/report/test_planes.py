import numpy as np
import pytest
import scans
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.report.pictures import Greys
from napari_stmorph.report.planes import planes_through

# The LPS axis and sign down the screen, then across it, and the letters at the top and left.
AS_READ = {
    "Axial": ((1, 1), (0, 1), ("A", "R")),
    "Coronal": ((2, -1), (0, 1), ("H", "R")),
    "Sagittal": ((2, -1), (1, 1), ("H", "A")),
}


@settings(max_examples=48, deadline=None, derandomize=True)
@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([-1, 1])] * 3))
def test_planes_appear_as_radiologists_read_them_however_the_volume_is_stored(order, signs):
    image = scans.grid((5, 6, 7), (1, 2, 3), np.eye(3)[:, order] * signs)
    world, index = scans.world_points(image), np.array([4, 1, 3])
    planes = planes_through(Geometry.of(image), index)
    assert [plane.name for plane in planes] == list(AS_READ)
    for plane in planes:
        *runs, letters = AS_READ[plane.name]
        assert plane.letters == letters
        lengths = []
        for screen_axis, (axis, sign) in enumerate(runs):
            places = plane.cut(world[..., axis])
            steps = sign * np.diff(places, axis=screen_axis)
            assert (steps > 0).all()
            lengths.append(steps.mean() * places.shape[screen_axis])
            at = (plane.locate(index) * places.shape).astype(int)
            assert places[tuple(at)] == world[(*index, axis)]
        assert np.divide(*plane.size) == pytest.approx(np.divide(*lengths), rel=0.01)


@pytest.mark.parametrize("shape", [(4, 5), (4, 5, 6)])
def test_an_array_without_orientation_is_shown_as_stored_and_gets_no_letters(shape):
    values, grid = (
        np.arange(np.prod(shape)).reshape(shape),
        Geometry.of_array(shape, [2] * len(shape)),
    )
    plane = planes_through(grid, np.zeros(len(shape)))[0]
    assert plane.letters == ()
    np.testing.assert_array_equal(plane.cut(values), values.reshape(-1, *shape[-2:])[0])


def test_hot_pixels_and_ct_padding_do_not_set_the_grey_scale():
    values = np.random.default_rng(0).uniform(-1000, 400, (100, 100))
    values[:20], values[50, 50] = -3024, 30000
    greys = Greys.of(values)
    assert (greys.low, greys.high) == pytest.approx((-1000, 400), abs=20)
