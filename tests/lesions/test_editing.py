import json

import numpy as np
import pytest
from lesion_scans import SLICE, ball, masks, middle, review_of, wrong_share

from napari_stmorph.lesions import stored
from napari_stmorph.lesions.review import LesionReview

LEFT, RIGHT = (ball(SLICE, 6, offset) for offset in (-10, 10))
GROWN = [ball(SLICE, 11, offset) for offset in (-10, 10)]


@pytest.fixture
def two():
    """Two lesions that grow together."""
    review = review_of(50 * (LEFT | RIGHT), 50 * (GROWN[0] | GROWN[1]))
    review.add_labels(LEFT + 2 * RIGHT)
    return review


def same_tables(first, second):
    for name, column in first.items():
        np.testing.assert_array_equal(column, second[name], err_msg=name)


def test_lesions_that_grow_together_share_their_voxels_by_where_they_began(two):
    for number, truth in enumerate(GROWN, start=1):
        assert wrong_share(masks(two, number)[1], truth) < 0.15
    assert sum(lesion.outlines[1].size for lesion in two.lesions()) == np.sum(two.label_map(1) > 0)


def test_given_outlines_stay_as_they_are_and_the_same_numbers_correct_another_visit(two):
    two.add_labels(2 * ball(SLICE, 4, 12), scan=1)
    np.testing.assert_array_equal(masks(two, 2), [RIGHT, ball(SLICE, 4, 12)])
    assert [outline.drawn_by for outline in two.lesion(1).outlines] == ["reader", "program"]


def test_a_repainted_outline_is_measured_again_and_takes_voxels_from_its_neighbour(two):
    two.repaint(1, 1, ball(SLICE, 15, -10))
    assert two.lesion(1).outlines[1].size == ball(SLICE, 15).sum()
    assert two.lesion(1).outlines[1].long_axis.length == pytest.approx(30, abs=1)
    assert two.lesion(2).outlines[1].size == masks(two, 2)[1].sum() < GROWN[1].sum() - 30
    two.repaint(1, 1, np.zeros(SLICE))
    assert two.lesion(1).course == "resolved"


def test_a_dragged_diameter_becomes_the_long_axis_of_that_visit_alone(two):
    before = two.lesion(1).outlines[0]
    two.set_diameter(1, 1, [(39, 38), (57, 38)])
    assert two.lesion(1).outlines[1].long_axis.length == 18
    assert two.lesion(1).outlines[0] is before


def test_merging_splitting_and_removing_can_be_undone(two):
    start, revision = two.table(), two.revision
    assert two.merge([2, 1]) == 1
    assert two.table()["size"].tolist() == [start["size"][k::2].sum() for k in (0, 1)]
    assert two.split(1, 0) == [1, 3]
    assert sorted(two.table()["size"]) == pytest.approx(sorted(start["size"]), rel=0.05)
    two.remove(3)
    assert [two.undo() for _ in range(3)] == [True] * 3
    same_tables(two.table(), start)
    assert two.revision is revision


def test_a_lesion_in_one_piece_is_split_along_a_line_at_every_visit():
    review = review_of(50 * ball(SLICE, 8), 50 * ball(SLICE, 12))
    review.add([middle(SLICE)])
    with pytest.raises(ValueError, match="Drag a line"):
        review.split(1, 0)
    review.mark_targets({1: "lesion"})
    review.split(1, 0, [(30, 50.5), (60, 50.5)])
    assert [np.nonzero(mask)[1].min() for mask in masks(review, 2)] == [51, 51]
    assert review.lesion(2).target == "lesion"
    assert review.lesion(2).uid != review.lesion(1).uid


def test_an_edit_that_fails_changes_nothing(two):
    table, revision = two.table(), two.revision
    for edit, message in (
        (lambda: two.judge({1: "accepted", 7: "accepted"}), "no lesion 7"),
        (lambda: two.judge({1: "yes"}), "must be one of"),
        (lambda: two.merge([1]), "at least two"),
        (lambda: two.add_labels(np.zeros(SLICE)), "empty"),
        (lambda: two.add_labels(-1 * LEFT), "numbers from 1"),
        (lambda: two.repaint(1, 2, LEFT), "scan must be from 0 to 1"),
    ):
        with pytest.raises(ValueError, match=message):
            edit()
    same_tables(two.table(), table)
    assert two.revision is revision


def test_a_rejected_lesion_stays_in_the_table_and_leaves_the_outlines_and_the_burden(two):
    two.judge({1: "rejected"})
    assert two.table()["lesion"].tolist() == [2, 2, 1, 1]
    assert set(np.unique(two.label_map(0))) == {0, 2}
    assert two.burden()[0] == RIGHT.sum()


def test_pointing_at_a_lesion_again_adds_none(two):
    assert two.add([middle(SLICE, 10)]) == 2
    assert len(two.lesions()) == 2


def test_labels_numbered_apart_are_matched_and_merges_and_splits_are_named():
    far, fresh = ball(SLICE, 4, 38), ball(SLICE, 4, -38)
    labels = [
        4 * LEFT + 2 * RIGHT + 7 * far,
        1 * (GROWN[0] | GROWN[1]) + 2 * fresh,
        5 * LEFT + 6 * RIGHT + 1 * fresh,
    ]
    review = review_of(*(50 * (each > 0) for each in labels))
    assert sorted(review.match(labels)) == [2, 7, 8]
    assert review.lesion(2).note == (
        "labels 2 and 4 merge into 1 at visit 2; label 1 splits into 5 and 6 at visit 3"
    )
    assert review.lesion(7).courses == ("baseline", "resolved", "absent")
    assert review.lesion(8).courses == ("absent", "new", "stable")
    assert [outline.labels for outline in review.lesion(8).outlines] == [(), (2,), (1,)]


def test_small_labels_that_miss_each_other_match_and_a_visit_without_labels_is_followed():
    first, second = ball(SLICE, 1.5), ball(SLICE, 1.5, 3)
    review = review_of(50 * first, 50 * second, 50 * second)
    assert review.match([3 * first, 9 * second, None]) == [3]
    assert [each.drawn_by for each in review.lesion(3).outlines] == ["reader", "reader", "program"]
    assert review.lesion(3).outlines[2].present


def test_a_stored_review_opens_the_same_and_is_followed_to_a_further_visit(two):
    two.mark({1: "accepted"}, {2: "node"})
    header, arrays = stored.packed(two.record)
    record = stored.unpacked(json.loads(json.dumps(header)), arrays, [SLICE] * 2)
    same_tables(LesionReview(two.timeline, two._readings, record).table(), two.table())
    longer = review_of(50 * (LEFT | RIGHT), *[50 * (GROWN[0] | GROWN[1])] * 2)
    again = LesionReview(longer.timeline, longer._readings, record)
    assert [lesion.courses[-1] for lesion in again.lesions()] == ["stable"] * 2
    assert (again.lesion(1).uid, again.lesion(1).verdict) == (two.lesion(1).uid, "accepted")


@pytest.mark.parametrize(
    "damage",
    [
        lambda header, runs: runs.__setitem__((-1, 0), 96 * 96),
        lambda header, runs: runs.__setitem__((0, 1), -3),
        lambda header, runs: runs.__setitem__((0, 1), 2**40),
        lambda header, runs: header["lesions"][0].update(number=2),
        lambda header, runs: header["lesions"][0].update(verdict="sure"),
        lambda header, runs: header["lesions"][0]["outlines"][0].update(size=[0, 0]),
        lambda header, runs: header["lesions"][0]["outlines"][0].update(centre=[1]),
    ],
)
def test_damaged_lesions_are_refused(two, damage):
    header, arrays = stored.packed(two.record)
    damage(header, arrays[stored.RUNS])
    with pytest.raises(ValueError):
        stored.unpacked(header, arrays, [SLICE] * 2)
