import copy
import pickle

import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from pairs import ball, known_pair

import napari_stmorph
from napari_stmorph.findings.review import Candidate, Review
from napari_stmorph.findings.summary import summarise

SHAPE = (96, 96)
BRIGHT, DARK = ball(SHAPE, (0.35, 0.4), 0.07), ball(SHAPE, (0.65, 0.6), 0.05)


@pytest.fixture(scope="module")
def registered():
    fixed, moving, _ = known_pair(SHAPE)
    return napari_stmorph.register(fixed + 0.5 * BRIGHT - 0.3 * DARK, moving, spacing=(2, 2))


@pytest.fixture
def result(registered):
    return copy.deepcopy(registered)


def three_candidates():
    scores = {1: 4.0, 2: 1.5, 3: 0.5}
    return Review({k: Candidate(10 * k + np.arange(4), s, s) for k, s in scores.items()})


def test_verdicts_outlines_and_settings_come_back_from_a_saved_result(result, tmp_path):
    outlines = result.findings().labels
    outlines[:34][outlines[:34] == 1] = 0
    outlines[70:74, 30:33] = 9
    before = result.review({2: "rejected", 9: "accepted"}, outlines=outlines, sensitivity=0.9)
    result.review(within=ball(SHAPE, radius=0.45))
    result.save(tmp_path / "read.stmorph")
    for again in napari_stmorph.load(tmp_path / "read.stmorph"), pickle.loads(pickle.dumps(result)):
        found = again.findings()
        np.testing.assert_array_equal(found.labels, outlines)
        np.testing.assert_equal(found.table, before.table)
        np.testing.assert_array_equal(found.within, ball(SHAPE, radius=0.45))
        assert (found.sensitivity, found.edited) == (0.9, True)
    assert list(before.table["verdict"]) == ["unreviewed", "rejected", "accepted"]
    assert list(before.table["size"]) == [4 * np.sum(outlines == k) for k in (1, 2, 9)]


def test_an_erased_finding_stays_erased_at_any_sensitivity(result):
    outlines = result.findings().labels
    result.review(outlines=np.where(outlines == 1, 0, outlines))
    assert 1 not in result.findings(sensitivity=5).table["label"]


def test_trying_other_settings_changes_nothing(result):
    assert len(result.findings(sensitivity=1e-4)) == 0
    dark = np.median(result.findings().labels[DARK])
    assert list(result.findings(within=ball(SHAPE, (0.65, 0.6), 0.1)).table["label"]) == [dark]
    assert len(result.findings()) == 2
    assert not result.findings().edited


def test_a_mask_cuts_outlines_until_it_is_lifted(result):
    half = np.indices(SHAPE)[0] < 34
    assert not result.review(within=half).labels[~half].any()
    assert result.review(within=True).labels[~half].any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"verdicts": {1: "accepted", 9999: "accepted"}}, "no finding 9999"),
        ({"verdicts": {1: "maybe"}}, "'accepted', 'rejected' or 'unreviewed'"),
        ({"verdicts": [1]}, "must map labels"),
        ({"sensitivity": 0}, "positive"),
        ({"sensitivity": float("nan")}, "positive"),
        ({"sensitivity": "high"}, "a number"),
        ({"within": np.zeros(SHAPE)}, "within is empty"),
        ({"within": np.ones((4, 4))}, "fixed grid"),
        ({"outlines": np.full(SHAPE, 0.5)}, "whole numbers"),
        ({"outlines": np.full(SHAPE, -1)}, "labels from 1"),
    ],
)
def test_a_bad_correction_is_refused_and_leaves_no_trace(result, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        result.review(**arguments)
    assert not result.findings().edited


def test_physical_findings_are_reviewed_with_images_and_measured_in_millimetres(result):
    found = napari_stmorph.sitk.PhysicalResult(result)
    outlines = found.findings().labels
    outlines[30:33, 70:75] = 7
    table = found.review({1: "rejected"}, outlines=outlines).table
    assert list(table)[-4:] == ["course", "diameter_mm", "verdict", "chance"]
    assert table["size_mm2"][-1] == 60
    assert table["diameter_mm"][-1] == pytest.approx(np.hypot(4, 8) + 2)
    summary = summarise(table)
    assert (summary.count, summary.rejected, summary.size) == (2, 1, table["size_mm2"][1:].sum())
    assert str(summary).endswith("mm² in all; 1 rejected.")
    assert sitk.GetArrayFromImage(found.covered).mean() > 0.95


def test_a_finding_has_a_chance_unless_the_reader_drew_it(result):
    outlines = result.findings().labels
    outlines[70:74, 30:33] = 900
    *detected, drawn = result.review(outlines=outlines).table["chance"]
    assert all(0.5 < chance <= 1 for chance in detected)
    assert np.isnan(drawn)


@pytest.mark.parametrize(("chance", "sensitivity"), [(0.5, 1), (1 / 9, 2), (8 / 9, 0.5)])
def test_sensitivity_moves_the_cut_in_chance(chance, sensitivity):
    log_odds = np.log(chance / (1 - chance))
    review = Review({1: Candidate.of(np.arange(3), log_odds, log_odds)})
    assert review.chance(1) == pytest.approx(chance)
    assert review.looking(1.01 * sensitivity).shown()
    assert not review.looking(0.99 * sensitivity).shown()


def test_a_judge_s_optimism_lowers_the_chance_and_leaves_the_cut():
    candidate = Candidate.of(np.arange(3), 0, 0, optimism=np.log(3))
    assert (candidate.score, candidate.chance) == pytest.approx((1, 0.25))


def test_another_judge_leaves_what_the_reader_marked():
    review = three_candidates().judged({2: "rejected"})
    others = [Candidate(start + np.arange(4), 2, 2) for start in (21, 50, 60)]
    shown = review.proposed(others, "other").shown()
    assert {label: mark.pixels[0] for label, mark in shown.items()} == {1: 50, 2: 20, 3: 60}
    assert shown[2].verdict == "rejected"


def test_a_finding_with_a_verdict_outlasts_a_lower_sensitivity():
    review = three_candidates().judged({2: "accepted", 3: "rejected"}).looking(0.1)
    assert list(review.shown()) == [2, 3]
    assert list(review.judged({2: "unreviewed"}).shown()) == [3]


def test_a_hidden_candidate_gives_its_number_to_a_finding_that_the_reader_adds():
    review = three_candidates()
    outlines = {label: mark.pixels for label, mark in review.shown().items()}
    shown = review.repainted(outlines | {3: np.array([70, 71])}).looking(4).shown()
    assert {label: mark.pixels[0] for label, mark in shown.items()} == {1: 10, 2: 20, 3: 70, 4: 30}


@given(st.lists(st.integers(0, 5), min_size=40, max_size=40), st.floats(0.1, 9))
def test_what_was_painted_is_shown_and_no_pixel_lies_in_two_findings(paint, sensitivity):
    painted = {k: np.flatnonzero(np.equal(paint, k)) for k in set(paint) - {0}}
    review = three_candidates().repainted(painted)
    np.testing.assert_equal({k: mark.pixels for k, mark in review.shown().items()}, painted)
    pixels = [p for mark in review.looking(sensitivity).shown().values() for p in mark.pixels]
    assert len(pixels) == len(set(pixels))
