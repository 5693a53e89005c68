import subprocess
import sys

import numpy as np
import pytest
import scans
import SimpleITK as sitk
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scans import array
from scipy.spatial.transform import Rotation

import napari_stmorph
from napari_stmorph.sitk import load, register


@pytest.fixture(scope="module")
def pair():
    """Two volumes whose grids have nothing in common."""
    permuted = np.eye(3)[:, [2, 0, 1]] * [1, -1, 1]
    fixed = scans.later(scans.grid((32, 28, 16), (2.2, 2.5, 4.0), scans.OBLIQUE))
    return fixed, scans.earlier(scans.grid((22, 36, 30), (3.0, 2.0, 2.4), permuted, shift=1.5))


@pytest.fixture(scope="module")
def found(pair):
    return register(*pair)


@st.composite
def grids(draw, dimension):
    spacing = np.array([draw(st.floats(1.5, 3.0)) for _ in range(dimension)]) * dimension / 3
    angles = [draw(st.sampled_from([0, 10, 45, -70, 160])) for _ in range(3)]
    if dimension == 2:
        angles[:2] = 0, 0
    turn = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()[:dimension, :dimension]
    order = draw(st.permutations(range(dimension)))
    flips = [draw(st.sampled_from([1, -1])) for _ in range(dimension)]
    size = np.ceil(draw(st.floats(62, 75)) / spacing)
    return scans.grid(size, spacing, turn[:, order] * flips, draw(st.floats(-3, 3)))


def carried(transform, points):
    return np.array([transform.TransformPoint(point.tolist()) for point in points])


def assert_within_a_quarter_voxel(points, expected, image):
    indices = [
        [image.TransformPhysicalPointToContinuousIndex(point.tolist()) for point in either]
        for either in (points, expected)
    ]
    assert np.linalg.norm(np.subtract(*indices), axis=1).max() < 0.25


def assert_resamples_as_warped(found, fixed, moving):
    resampled = array(sitk.Resample(moving, fixed, found.transform, sitk.sitkLinear, np.nan))
    has_data = np.isfinite(resampled)
    assert has_data.mean() > 0.5
    np.testing.assert_allclose(resampled[has_data], array(found.warped)[has_data], atol=0.05)


def assert_right_in_space(found, fixed, moving, points, truth):
    assert_resamples_as_warped(found, fixed, moving)
    for image in (found.warped, found.change, found.jacobian, *found.frames([0.5])):
        assert scans.same_grid(image, fixed, 1e-9)
    assert_within_a_quarter_voxel(carried(found.transform, points), truth, moving)
    assert_within_a_quarter_voxel(carried(found.inverse_transform, truth), points, fixed)
    assert_within_a_quarter_voxel(found.warp_points(points, to="moving"), truth, moving)
    assert_within_a_quarter_voxel(found.warp_points(truth), points, fixed)


@pytest.mark.parametrize(("dimension", "examples"), [(2, 25), (3, 6)])
def test_transforms_and_landmarks_are_right_on_any_two_grids(dimension, examples):
    @settings(max_examples=examples, derandomize=True, deadline=None, phases=[Phase.generate])
    @given(grids(dimension), grids(dimension))
    def check(fixed_grid, moving_grid):
        fixed, moving = scans.later(fixed_grid), scans.earlier(moving_grid)
        points = scans.landmarks(dimension)
        found = register(fixed, moving)
        assert_right_in_space(found, fixed, moving, points, scans.to_moving(points))

    check()


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_an_oblique_slice_is_solved_in_2d_along_any_axis(axes):
    plane = scans.grid((56, 48, 1), (1.2, 1.4, 8), scans.OBLIQUE)
    fixed, moving = sitk.PermuteAxes(scans.later(plane), axes), scans.earlier(plane)[::-1]
    found = register(fixed, moving)
    assert found.arrays.displacement.shape[0] == 2
    assert found.warnings == ()
    points = scans.CENTRE + (scans.landmarks(2) - scans.CENTRE[:2]) @ scans.OBLIQUE.T[:2]
    truth = scans.to_moving(points, scans.OBLIQUE[:, 2])
    assert_right_in_space(found, fixed, moving, points, truth)


@pytest.mark.parametrize(
    ("degrees", "depth", "words"), [(0, 20, "20 mm apart"), (30, 0, "30 deg"), (90, 0, "90 deg")]
)
def test_slices_in_different_planes_are_laid_together_with_a_warning(degrees, depth, words):
    fixed, moving = scans.pair(scans.grid((56, 48, 1), (1.25, 1.25, 5)))
    together = register(fixed, moving)
    turn = Rotation.from_euler("x", degrees, degrees=True).as_matrix()
    moving.CopyInformation(scans.grid((56, 48, 1), (1.25, 1.25, 5), turn, np.array([0, 0, depth])))
    found = register(fixed, moving)
    assert words in found.warnings[0]
    assert_resamples_as_warped(found, fixed, moving)
    np.testing.assert_allclose(array(found.jacobian), array(together.jacobian), atol=1e-3)
    with pytest.raises(ValueError, match="do not overlap"):
        register(fixed, moving, prealign=None)


def test_a_picture_lies_on_an_oblique_slice_axis_on_axis():
    fixed, moving = scans.slice_pair()
    turn = Rotation.from_euler("zx", [170, 20], degrees=True).as_matrix()
    oblique = scans.like(scans.grid((56, 48, 1), (1.25, 1.25, 5), turn), array(fixed)[None])
    found = register(oblique, moving)
    assert scans.same_grid(found.warped, oblique)
    assert np.std(array(fixed) - array(found.warped)[0]) < 10  # of 1000


def test_the_jacobian_is_the_reciprocal_of_itks():
    found = register(*scans.pair(scans.grid((56, 40), (1.2, 1.7))))
    by_itk = array(sitk.DisplacementFieldJacobianDeterminant(found.displacement))
    assert array(found.jacobian)[20, 28] == pytest.approx(1 / 0.92**2, abs=0.05)
    np.testing.assert_allclose((array(found.jacobian) * by_itk)[2:-2, 2:-2], 1, atol=0.01)


def test_an_initial_transform_is_included_and_its_scale_counts_as_growth(tmp_path):
    fixed = scans.earlier(scans.grid((56, 48), (1.25, 1.25)))
    truth = sitk.Similarity2DTransform(0.8, np.radians(140), (30, -9), scans.CENTRE[:2])
    moving_grid = scans.grid((56, 56), (1, 1), shift=np.array([30, -9]))
    moving = sitk.Resample(fixed, moving_grid, truth.GetInverse(), sitk.sitkBSpline)
    sitk.WriteTransform(truth, str(tmp_path / "start.tfm"))
    found = register(fixed, moving, initial_transform=tmp_path / "start.tfm", prealign=None)
    points = scans.landmarks(2)
    assert_right_in_space(found, fixed, moving, points, carried(truth, points))
    assert array(found.jacobian)[24, 28] == pytest.approx(1 / 0.8**2, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"initial_transform": sitk.Euler3DTransform()}, ValueError, "Give a 2D transform"),
        ({"initial_transform": sitk.BSplineTransform(2)}, ValueError, "must be linear"),
        ({"initial_transform": sitk.ScaleTransform(2, (0, 1))}, ValueError, "no inverse"),
        ({"initial_transform": np.eye(3)}, TypeError, "SimpleITK transform"),
        ({"spacing": (1, 1)}, TypeError, "SetSpacing"),
        ({"stiffness": 1}, TypeError, "stiffness"),
        ({"moving": np.ones((4, 4))}, TypeError, "moving must be a SimpleITK image"),
        ({"moving": sitk.Image()}, ValueError, "moving is empty"),
        ({"fixed": sitk.Image([4] * 4, sitk.sitkFloat32)}, ValueError, "fixed is 4D.*4 phases"),
        ({"mask": np.ones((56, 48))}, ValueError, "mask has shape"),
        ({"mask": scans.grid((56, 48), (1.25, 1.25), shift=9)}, ValueError, "mask lies elsewhere"),
    ],
)
def test_a_bad_argument_is_named(arguments, error, words):
    fixed, moving = scans.slice_pair()
    with pytest.raises(error, match=words):
        register(**{"fixed": fixed, "moving": moving, **arguments})


def test_a_mask_counts_by_its_place_and_not_by_its_order_of_axes():
    fixed, moving = scans.slice_pair()
    values = np.zeros((48, 56), np.uint8)
    values[5:40, :30] = 1
    turned = sitk.PermuteAxes(scans.like(fixed, values)[::-1], (1, 0))
    bare = sitk.GetImageFromArray(values)
    expected, *others = (
        register(fixed, moving, mask=mask).arrays.displacement for mask in (values, turned, bare)
    )
    assert not np.array_equal(expected, register(fixed, moving).arrays.displacement)
    np.testing.assert_array_equal(others, [expected, expected])


def test_an_image_on_a_third_grid_is_carried_as_simpleitk_carries_it(found, pair):
    other = scans.earlier(scans.grid((30, 30, 30), (2.1, 2.2, 2.3), scans.OBLIQUE.T))
    for inverse, transform in enumerate((found.transform, found.inverse_transform)):
        ours = found.warp(other, inverse=bool(inverse), fill=-1)
        theirs = sitk.Resample(other, pair[inverse], transform, sitk.sitkLinear, -1)
        assert scans.same_grid(ours, theirs)
        assert np.mean(np.abs(array(ours) - array(theirs)) > 0.05) < 1e-3


def test_an_image_from_elsewhere_is_refused_and_not_smeared(found):
    for stranger in (scans.grid((9, 9, 9), (2, 2, 2), shift=300), scans.slice_pair()[0]):
        with pytest.raises(ValueError, match="does not lie where"):
            found.warp(stranger)


def test_labels_gain_no_value_and_whole_numbers_never_wrap(found, pair):
    values = np.digitize(array(pair[1]), [300, 600])
    labels = scans.like(pair[1], np.array([7, 2**31 - 1, 90], np.int32)[values])
    assert set(np.unique(array(found.warp(labels, labels=True)))) == {7, 90, 2**31 - 1}
    sharp = scans.like(pair[1], (255 * (values == 2)).astype(np.uint8))
    exact = array(found.warp(sitk.Cast(sharp, sitk.sitkFloat32), order=3))
    assert exact.min() < -1
    assert exact.max() > 256
    np.testing.assert_allclose(array(found.warp(sharp, order=3)), exact.clip(0, 255), atol=0.51)


def test_growth_is_in_cubic_millimetres(found, pair):
    distance = np.linalg.norm(scans.world_points(pair[1]) - scans.CENTRE, axis=-1)
    table = found.growth(scans.like(pair[1], (distance < 12).astype(np.uint8)))
    points = scans.world_points(scans.grid((60, 60, 60), (0.6, 0.6, 0.6)))
    after = (np.linalg.norm(scans.to_moving(points) - scans.CENTRE, axis=-1) < 12).sum() * 0.6**3
    assert table["size_before_mm3"][0] == pytest.approx(4 / 3 * np.pi * 12**3, rel=0.03)
    assert table["size_after_mm3"][0] == pytest.approx(after, rel=0.05)


def test_a_saved_result_is_the_same_in_a_new_process(found, tmp_path):
    gather = (
        "[found.warped, found.change, found.jacobian, found.findings().labels, found.displacement,"
        "*found.frames([0, 0.3, 1]), found.inverse_transform.GetDisplacementField()]"
    )
    found.save(tmp_path / "result.stmorph")
    script = (
        "import napari_stmorph, SimpleITK; found = napari_stmorph.sitk.load('result.stmorph')\n"
        f"for k, image in enumerate({gather}): SimpleITK.WriteImage(image, f'{{k}}.mha')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for number, image in enumerate(eval(gather)):
        loaded = sitk.ReadImage(str(tmp_path / f"{number}.mha"))
        assert scans.same_grid(loaded, image, 1e-9)
        np.testing.assert_array_equal(array(loaded), array(image))


@pytest.mark.parametrize("shape", [(48, 56), (48, 1, 56)])
def test_a_result_made_from_arrays_loads_with_its_spacing(tmp_path, shape):
    fixed, moving = (array(image).reshape(shape) for image in scans.slice_pair())
    spacing = (2.0, 7.0, 0.5)[-len(shape) :]
    napari_stmorph.register(fixed, moving, spacing=spacing).save(tmp_path / "result.stmorph")
    found = load(tmp_path / "result.stmorph")
    assert found.warped.GetSpacing() == spacing[::-1]
    assert_resamples_as_warped(found, found.warped, scans.like(found.warped, moving))
    np.testing.assert_allclose(
        array(found.warp(sitk.GetImageFromArray(moving))), array(found.warped), atol=0.05
    )
