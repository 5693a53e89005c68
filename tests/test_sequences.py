"""Several sequences of one visit, and the channels of an array."""

import numpy as np
import pytest
import SimpleITK as sitk
from pairs import ball, known_pair
from scipy import ndimage

import napari_stmorph
from napari_stmorph.inputs.sequences import with_own_names
from napari_stmorph.physical.provenance import fingerprint, made_from
from napari_stmorph.result.result import visits_of

FIXED, MOVING, _ = known_pair((48, 56))
SPOT = ball(FIXED.shape, 0.45, 0.08)


def other_contrast(values):
    return 200 * np.sqrt(values.clip(0)) + 5


def image(values, spacing=1.5, origin=(10, 20)):
    found = sitk.GetImageFromArray(np.float32(values))
    found.SetSpacing((spacing, spacing))
    found.SetOrigin(origin)
    return found


def finer(values, **geometry):
    return image(ndimage.zoom(values, 2 - 1 / np.array(values.shape), order=1), 0.75, **geometry)


def codes(found):
    return [warning.code for warning in found.warnings]


@pytest.fixture(scope="module")
def visits():
    later = {"FLAIR": image(FIXED), "T2": finer(other_contrast(FIXED) + 90 * SPOT)}
    return later, {"T2": image(other_contrast(MOVING)), "FLAIR": image(MOVING)}


@pytest.fixture(scope="module")
def found(visits):
    return napari_stmorph.sitk.register(*visits)


def test_each_sequence_has_a_change_of_its_own_on_the_leading_grid(found):
    changes = found.arrays.changes
    assert list(changes) == ["FLAIR", "T2"]
    assert changes["T2"][SPOT].mean() == pytest.approx(90, rel=0.25)
    assert np.abs(changes["FLAIR"][SPOT]).mean() < 0.06
    assert found.changes["T2"].GetSpacing() == (1.5, 1.5)
    assert not found.warnings


def test_sequences_are_saved(found, tmp_path):
    found.save(tmp_path / "a.stmorph")
    np.testing.assert_equal(
        napari_stmorph.load(tmp_path / "a.stmorph").changes, found.arrays.changes
    )


def test_a_sequence_during_which_the_patient_had_moved_is_aligned_to_the_first():
    moved = finer(other_contrast(FIXED), origin=(13, 17))
    result = napari_stmorph.sitk.register([image(FIXED), moved], [image(FIXED), moved]).arrays
    laid = visits_of(result)[1].sequences["2"].values
    assert np.abs(laid - other_contrast(FIXED))[ball(FIXED.shape)].mean() < 3


@pytest.mark.parametrize("earlier", [[image(MOVING)], [image(MOVING), None], image(MOVING)])
def test_a_sequence_that_a_visit_lacks_is_left_out_with_a_note(earlier):
    found = napari_stmorph.sitk.register([image(FIXED), image(other_contrast(FIXED))], earlier)
    assert (list(found.changes), codes(found)) == (["1"], ["sequence_missing"])


def test_the_first_sequence_that_every_visit_has_leads(visits):
    found = napari_stmorph.sitk.register(visits[0], {"T2": visits[1]["T2"]})
    assert found.change.GetSpacing() == (0.75, 0.75)
    with pytest.raises(ValueError, match="moving has T1; fixed has FLAIR, T2"):
        napari_stmorph.sitk.register(visits[0], {"T1": image(MOVING)})


def test_a_sequence_of_another_part_of_the_body_is_left_out():
    far = image(FIXED, origin=(900, 900))
    found = napari_stmorph.sitk.register([image(FIXED), far], [image(MOVING), image(MOVING)])
    assert "sequence_elsewhere" in codes(found)
    assert list(found.changes) == ["1"]


def test_two_unlike_sequences_in_the_same_place_are_warned_of():
    inverted = (1.3 - MOVING) * (MOVING > 0.1)
    result = napari_stmorph.register({"a": FIXED, "b": FIXED}, {"a": MOVING, "b": inverted})
    assert "sequence_unlike" in codes(result)


@pytest.mark.parametrize(
    ("lists", "names"),
    [
        ([["FLAIR", "T2"], ["FLAIR", "T1", "T2"]], [["FLAIR", "T2"], ["FLAIR", "T1", "T2"]]),
        ([["T2", "FLAIR"], ["FLAIR", "T2"]], [["T2", "FLAIR"], ["FLAIR", "T2"]]),
        ([["T1", "T2"], ["T1C", "T2"]], [["1", "T2"], ["1", "T2"]]),
        ([["", "T2"], ["FLAIR", ""]], [["FLAIR", "T2"], ["FLAIR", "T2"]]),
        ([["T1", "T1"], ["T1", "T1"]], [["1", "2"], ["1", "2"]]),
    ],
)
def test_listed_sequences_are_matched_by_name_only_where_the_names_leave_no_doubt(lists, names):
    numbered = [{str(k): name for k, name in enumerate(visit, 1)} for visit in lists]
    assert [list(visit) for visit in with_own_names(numbered, str)] == names


def test_channels_share_one_flow_and_a_blank_one_does_not_lead():
    empty = np.zeros_like(FIXED)
    later, earlier = np.dstack([empty + SPOT, FIXED]), np.dstack([empty, MOVING])
    result = napari_stmorph.register(later, earlier, channel_axis=-1)
    np.testing.assert_array_equal(
        result.displacement, napari_stmorph.register(FIXED, MOVING).displacement
    )
    np.testing.assert_array_equal(result.changes["1"], SPOT)
    np.testing.assert_allclose(
        result.warp(earlier, channel_axis=-1)[..., 1], result.warped, atol=1e-4
    )


@pytest.mark.parametrize("axis", [2, 1.0, True])
def test_a_channel_axis_that_is_none_of_the_array_s_is_refused(axis):
    with pytest.raises((ValueError, TypeError), match="channel_axis"):
        napari_stmorph.register(FIXED, MOVING, channel_axis=axis)


def test_a_result_knows_the_pixels_geometry_and_options_that_it_came_from(found, visits):
    later, earlier = visits
    assert made_from(found.arrays, later, earlier)
    assert not made_from(found.arrays, later, earlier, robust=False)
    assert not made_from(found.arrays, later, earlier, mask=SPOT)
    assert not made_from(found.arrays, later | {"T2": finer(FIXED)}, earlier)
    assert not made_from(found.arrays, later, earlier | {"FLAIR": image(MOVING + SPOT)})
    assert not made_from(found.arrays, later, earlier | {"FLAIR": image(MOVING, origin=(9, 20))})


def test_a_fingerprint_outlasts_a_change_of_format_or_pixel_type(tmp_path):
    scan = image(np.rint(100 * FIXED), 0.7, (-101.3, 57.9))
    sitk.WriteImage(sitk.Cast(scan, sitk.sitkInt16), tmp_path / "a.nii.gz")
    assert fingerprint(napari_stmorph.sitk.read(tmp_path / "a.nii.gz")) == fingerprint(scan)
    assert fingerprint(image(np.rint(100 * FIXED), 0.7, (-101, 57.9))) != fingerprint(scan)


def test_a_further_sequence_has_no_change_where_it_was_filled_with_zeros():
    rows = np.indices(FIXED.shape)[0]
    result = napari_stmorph.register(
        {"a": FIXED, "b": FIXED * (rows < 28)}, {"a": FIXED, "b": FIXED}
    )
    assert not result.changes["b"][rows > 29].any()


def test_a_hot_spot_in_a_further_sequence_does_not_pass_for_a_stripped_skull():
    later = {"a": FIXED, "b": (FIXED + 2 * SPOT) ** 2}
    assert "stripped" not in codes(napari_stmorph.register(later, {"a": MOVING, "b": MOVING**2}))
