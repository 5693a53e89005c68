import numpy as np
import pytest
import scans
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.report.planes import finest, planes_through, widest_at
from napari_stmorph.report.regions import Regions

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
def test_a_close_up_holds_its_finding_and_its_slider_skips_no_slice(data):
    shape = data.draw(st.tuples(*[st.integers(2, 60)] * 3))
    spacing = data.draw(st.tuples(*[st.sampled_from([0.5, 1, 6.5])] * 3))
    ends = [sorted(data.draw(st.tuples(*[st.integers(0, size - 1)] * 2))) for size in shape]
    box = tuple(slice(first, last + 1) for first, last in ends)
    focus = np.array([data.draw(st.integers(*pair)) for pair in ends])
    whole = finest(planes_through(Geometry.of_array(shape, spacing), focus))
    close = whole.around(focus, whole.side_around(focus, [box]))
    for axis in close.axes:
        shown = close.window[axis]
        assert 0 <= shown.start <= box[axis].start < box[axis].stop <= shown.stop <= shape[axis]
    axis = close.normal
    places = [close.moved(move).window[axis].start for move in close.slices_through(box)]
    assert places == list(range(max(box[axis].start - 2, 0), min(box[axis].stop + 2, shape[axis])))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([-1, 1])] * 3), st.integers(0, 99))
def test_an_outline_lies_on_its_own_pixels_in_every_plane_and_close_up(order, signs, seed):
    grid = Geometry.of(scans.grid((5, 6, 7), (1, 2, 3), np.eye(3)[:, order] * signs))
    mask, random = np.zeros(grid.shape, bool), np.random.default_rng(seed)
    mask[1:5, 2:, :3] = random.random((4, 4, 3)) < 0.5
    regions = Regions.of_pixels({"1": np.flatnonzero(mask)}, grid.shape, (0, 0, 0))
    index = random.integers(grid.shape)
    for whole in planes_through(grid, index):
        for plane in (whole, whole.around(index, 5)):
            np.testing.assert_array_equal(regions.painted(plane), plane.cut(mask))


def test_an_exactly_axial_grid_at_the_origin_has_its_sides_if_its_file_says_so():
    planes = planes_through(Geometry.of_array((4, 5, 6)), np.zeros(3), oriented=True)
    assert [plane.letters for plane in planes] == [each[2] for each in AS_READ.values()]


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
