import numpy as np
import pytest
import scans
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.report.planes import finest, planes_through, widest_at

# The LPS axis and sign down the screen, then across it, and the letters at the four edges.
AS_READ = {
    "Axial": ((1, 1), (0, 1), tuple("ARPL")),
    "Coronal": ((2, -1), (0, 1), tuple("HRFL")),
    "Sagittal": ((2, -1), (1, 1), tuple("HAFP")),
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


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.data())
def test_a_close_up_holds_its_finding_and_its_slices_pass_right_through_it(data):
    shape = data.draw(st.tuples(*[st.integers(2, 60)] * 3))
    spacing = data.draw(st.tuples(*[st.sampled_from([0.5, 1, 6.5])] * 3))
    ends = [sorted(data.draw(st.tuples(*[st.integers(0, size - 1)] * 2))) for size in shape]
    box = tuple(slice(first, last + 1) for first, last in ends)
    focus = np.array([data.draw(st.integers(*pair)) for pair in ends])
    close = finest(planes_through(Geometry.of_array(shape, spacing), focus)).around(box)
    for axis in close.axes:
        shown = close.window[axis]
        assert 0 <= shown.start <= box[axis].start < box[axis].stop <= shown.stop <= shape[axis]
    stack = close.stack(box)
    places, (first, last) = [p.window[close.normal].start for p in stack], ends[close.normal]
    step = np.diff(places).max(initial=shape[close.normal])
    assert close in stack
    assert len(stack) <= 7
    assert places[0] < first or places[0] < step
    assert places[-1] > last or places[-1] + step >= shape[close.normal]


def test_a_finding_in_two_parts_is_cut_through_one_and_not_between_them():
    region = np.zeros((9, 4, 4), bool)
    region[0, :3, :3] = region[8] = True
    assert widest_at(region, np.s_[10:19, 0:4, 0:4])[0] == 18


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.tuples(*[st.integers(0, 360)] * 3))
def test_the_planes_of_an_oblique_volume_have_three_names(angles):
    direction = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    planes = planes_through(Geometry.of(scans.grid((5, 6, 7), (1, 2, 3), direction)), np.zeros(3))
    assert [plane.name.split()[-1].title() for plane in planes] == list(AS_READ)
