import pickle

import numpy as np
import pytest
import SimpleITK as sitk
from pairs import ball, known_pair, unit_points

import napari_stmorph

SHAPE = (96, 96)
BEFORE, AFTER = ball(SHAPE, radius=0.06), ball(SHAPE, radius=0.13)


@pytest.fixture(scope="module")
def registered():
    fixed, moving, _ = known_pair(SHAPE, strength=0)
    return napari_stmorph.register(fixed + AFTER, moving + BEFORE, spacing=(2, 2))


@pytest.fixture
def result(registered):
    return pickle.loads(pickle.dumps(registered))


def test_a_growing_rim_gives_one_whole_lesion_that_is_enlarged(result):
    table = result.lesions()
    assert table["size"][:2] == pytest.approx([4 * BEFORE.sum(), 4 * AFTER.sum()], rel=0.1)
    assert table["course"].tolist() == ["baseline", "enlarged"]


def test_growth_and_follow_give_the_outline_of_the_lesion(result):
    table = result.growth(BEFORE)
    assert table["size_followed"] == pytest.approx([4 * AFTER.sum()], rel=0.1)
    assert table["size_followed"] == 4 * result.follow(BEFORE).sum()
    result.add_lesions(BEFORE)
    assert result.lesions()["size"][1] == pytest.approx(table["size_followed"][0], rel=0.02)


def test_given_labels_keep_their_numbers_and_detected_lesions_make_way(result):
    assert result.lesions()["lesion"].tolist() == [1, 1]
    elsewhere = ball(SHAPE, (0.5, 0.2), 0.04)
    assert result.add_lesions(1 * elsewhere) == [1]
    np.testing.assert_array_equal(result.outlines(0) == 1, elsewhere)
    assert result.outlines()[48, 48] == 2
    result.add_lesions(5 * BEFORE)
    assert set(result.lesions()["lesion"]) == {1, 5}


def test_a_lesion_that_the_reader_judged_outlives_its_findings(result):
    rejected = dict.fromkeys(result.findings().table["label"].tolist(), "rejected")
    untouched = pickle.loads(pickle.dumps(result))
    untouched.lesions()
    untouched.review(rejected)
    assert not len(untouched.lesions()["lesion"])
    result.review_lesions({1: "accepted"}, targets={1: "lesion"})
    result.review(rejected)
    assert result.lesions()["verdict"].tolist() == ["accepted"] * 2
    assert result.response()["recist_threshold"].tolist() == ["baseline", "progression"]


def test_an_unreviewed_lesion_has_one_uid_however_often_it_is_detected(registered):
    copies = (pickle.loads(pickle.dumps(registered)) for _ in range(2))
    first, second = (copy._lesions.lesions()[0].uid for copy in copies)
    assert first == second


def test_points_and_outlines_lie_on_each_visits_own_grid_in_millimetres():
    fixed, moving, _ = known_pair(SHAPE, strength=0)
    later, earlier = (sitk.GetImageFromArray(scan) for scan in (fixed + AFTER, moving + BEFORE))
    earlier = sitk.Flip(sitk.Expand(earlier, (2, 2)), (True, False))
    found = napari_stmorph.sitk.register(later, earlier)
    number = found.add_lesion([(41.5, 47.5), (53.5, 47.5)], scan=0)
    assert found.outlines(0).GetSize() == (192, 192)
    assert found.outlines(0).GetDirection() == earlier.GetDirection()
    assert found.lesions()["size"][:2] == pytest.approx([BEFORE.sum(), AFTER.sum()], rel=0.12)
    assert found.outlines()[48, 48] == number


def test_a_series_follows_a_lesion_from_visit_to_visit():
    lesions = [ball(SHAPE, radius=radius) for radius in (0.06, 0.12, 0.08)]
    scan = known_pair(SHAPE)[1]
    series = napari_stmorph.register_series([scan + lesion for lesion in lesions])
    sizes = series.growth(lesions[0])["size_followed"]
    assert sizes == pytest.approx([lesion.sum() for lesion in lesions], rel=0.15)
    assert [series.follow(lesions[0], scan).sum() for scan in range(3)] == list(sizes)
    assert series.lesions()["size"] == pytest.approx(sizes, rel=0.15)


def test_growth_too_slow_for_any_one_interval_makes_a_lesion():
    radii, scan = 0.06 + 0.008 * np.arange(8), known_pair(SHAPE)[1]
    series = napari_stmorph.register_series([scan + ball(SHAPE, radius=r) for r in radii])
    for pair in series.pairs:
        pair.review(sensitivity=1e-9 if pair is not series.pairs[-1] else 1)
    table = series.lesions()
    assert table["overall_course"][0] == "enlarged"
    assert table["size"][7] / table["size"][0] == pytest.approx(
        (radii[-1] / radii[0]) ** 2, rel=0.2
    )


def test_a_structure_that_was_not_rescanned_has_no_later_size():
    fixed, moving, _ = known_pair(SHAPE, strength=0.3)
    labels = ball(SHAPE, (0.3, 0.5), 0.08) + 2 * ball(SHAPE, (0.75, 0.5), 0.08)
    for later in fixed[:56], fixed * (unit_points(SHAPE)[0] < 0.58):
        table = napari_stmorph.register(later, moving).growth(labels)
        for column in "size_after", "ratio", "size_followed", "ratio_followed":
            assert np.isfinite(table[column]).tolist() == [True, False]


def test_a_followed_structure_takes_neither_its_neighbour_nor_a_lesion_apart_from_it():
    lesion, neighbour = ball(SHAPE, radius=0.1), ball(SHAPE, (0.5, 0.66), 0.05)
    grown, apart = ball(SHAPE, radius=0.14), ball(SHAPE, (0.5, 0.29), 0.03)
    scan = known_pair(SHAPE)[1]
    result = napari_stmorph.register(scan + (grown | apart), scan + lesion)
    labels = lesion + 2 * neighbour
    followed = result.follow(labels)
    assert (followed[result.warp(labels, labels=True) == 2] != 1).all()
    assert not followed[apart].any()
