import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lesion_scans import SLICE, ball, review_of

from napari_stmorph.lesions.axes import measure_axes
from napari_stmorph.lesions.changes import change_between, changes
from napari_stmorph.lesions.lesion import NO_PIXELS, Axis, Lesion, Outline, course_between
from napari_stmorph.lesions.response import response_table, target_notes
from napari_stmorph.lesions.wording import Units, describe, headline, response_lines

NAN = math.nan


def outline(size, long=0.0, short=0.0, error=0.1):
    axes = [Axis(length, np.zeros((2, 3))) if size > 0 else None for length in (long, short)]
    return Outline(NO_PIXELS, np.zeros(3), size, error * size, *axes, contrast=1)


def sized(*sizes, number=1, **fields):
    return Lesion(number, tuple(map(outline, sizes)), "points", 0, **fields)


def target(*longs, shorts=None, kind="lesion", number=1):
    axes = zip(longs, shorts or longs, strict=True)
    outlines = tuple(outline(long**3, long, short) for long, short in axes)
    return Lesion(number, outlines, "points", 0, target=kind)


def thresholds(*targets, rule="recist"):
    times = np.arange(len(targets[0].outlines))
    return response_table(targets, times)[f"{rule}_threshold"].tolist()[1:]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(8, 25), st.floats(0.4, 0.9), st.floats(0, 3.14), st.floats(0.6, 1))
def test_the_axes_of_an_ellipse_are_its_diameters_at_right_angles(long, share, angle, step):
    spacing = np.array([step, 0.7])
    y, x = (np.indices((101, 101)).T - 50).T * spacing[:, None, None]
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    axes = measure_axes(np.hypot(along / long, across / (share * long)) < 1, spacing, None)
    assert [axis.length for axis in axes] == pytest.approx([2 * long, 2 * share * long], abs=1.5)
    first, second = ((axis.ends[1] - axis.ends[0]) * spacing for axis in axes)
    assert first @ second == pytest.approx(0, abs=1e-6)
    assert np.linalg.norm(first) == pytest.approx(axes[0].length)


def test_the_long_axis_lies_in_a_slice_and_in_one_part():
    mask = np.zeros((40, 30, 60), bool)
    mask[2:38, 10:13, 5:16] = mask[20, 10:13, 50:55] = True
    long, _ = measure_axes(mask, np.ones(3), 0)
    assert long.length == pytest.approx(11, abs=0.5)
    assert long.ends[0, 0] == long.ends[1, 0]
    assert measure_axes(mask, np.ones(3), 1)[0].length > 36


def test_one_voxel_has_axes_of_one_pixel():
    assert [axis.length for axis in measure_axes(np.ones((1, 1, 1), bool), np.full(3, 2.0), 0)] == [
        2,
        2,
    ]


def test_changes_are_from_the_previous_visit_the_baseline_and_the_nadir():
    last = changes(sized(100, 25, NAN, 50, 200), [0, 10, 20, 30, 50])[-1]
    assert (last.previous.percent, last.baseline.percent, last.nadir.percent) == (300, 100, 700)
    assert last.doubling_time == 10


def test_there_is_no_doubling_time_without_times_or_for_a_change_within_its_error():
    assert math.isnan(changes(sized(100, 200))[1].doubling_time)
    assert math.isnan(changes(sized(100, 104), [0, 30])[1].doubling_time)
    assert changes(sized(100, 25), [0, 30])[1].doubling_time == -15


@given(st.floats(0.05, 20), st.floats(0.01, 2))
@settings(derandomize=True)
def test_a_lesion_is_stable_exactly_when_its_stated_change_is_within_its_error(ratio, error):
    before, after = outline(1, error=error), outline(ratio, error=error)
    change = change_between(before, after)
    if not math.isclose(abs(change.percent), change.error):
        assert (course_between(before, after) == "stable") == (abs(change.percent) < change.error)


def test_the_table_has_a_row_for_each_lesion_and_visit_in_the_unit_of_the_spacing():
    review = review_of(*(50 * ball(SLICE, r) for r in (6, 12)), times=[0, 60], spacing=0.5)
    review.add([(48, 48)])
    table = review.table()
    assert table["size"] == pytest.approx([np.pi * 9, np.pi * 36], rel=0.08)
    assert table["long_axis"] == pytest.approx([6, 12], abs=0.6)
    assert table["doubling_time"][1] == pytest.approx(30, rel=0.1)
    assert table["course"].tolist() == ["baseline", "enlarged"]


@pytest.mark.parametrize(
    ("longs", "expected"),
    [
        ((50, 35, 35.1), ["partial response", "stable"]),
        ((50, 60), ["progression"]),
        ((50, 59.9), ["stable"]),
        ((20, 24.9), ["stable"]),  # over 20%, but under 5 mm
        ((100, 30, 37), ["partial response", "progression"]),  # from nadir, though below baseline
        ((30, 0, 6), ["complete response", "progression"]),
        ((30, NAN, 15), ["not evaluable", "partial response"]),
    ],
)
def test_recist_crosses_its_published_thresholds(longs, expected):
    assert thresholds(target(*longs)) == expected


def test_a_node_counts_by_its_short_axis_and_is_normal_under_ten_millimetres():
    node = target(40, 30, 30, shorts=(20, 4, 9.9), kind="node")
    assert response_table([node], np.arange(3))["recist_sum"].tolist() == [20, 4, 9.9]
    assert thresholds(node, target(15, 0, 0, number=2)) == ["complete response"] * 2


def test_the_targets_that_were_scanned_can_show_progression():
    assert thresholds(target(20, 60), target(20, NAN, number=2)) == ["progression"]


@pytest.mark.parametrize(
    ("short", "expected"),
    [(10, "partial response"), (10.1, "stable"), (24.9, "stable"), (25, "progression")],
)
def test_rano_crosses_its_published_thresholds(short, expected):
    assert thresholds(target(30, 30, shorts=(20, short)), rule="rano") == [expected]


def test_targets_that_the_rules_would_not_take_are_noted():
    assert not target_notes([target(10, 5)])
    assert "under 10 mm" in target_notes([target(9, 5)])[0]
    assert "under 15 mm" in target_notes([target(30, 5, shorts=(14, 5), kind="node")])[0]
    assert "takes 5" in target_notes([target(20, 20, number=k) for k in range(6)])[0]


def test_new_lesions_are_counted_beside_the_sums_and_nothing_is_a_diagnosis():
    table = response_table([target(30, 30), sized(0, 50, number=2)], np.arange(2))
    assert table["new_lesions"].tolist() == [0, 1]
    lines = response_lines(table, Units(3))
    assert "1 new lesion" in " ".join(lines)
    assert "not a diagnosis" in lines[-1]
    assert not response_lines(response_table([sized(1, 2)], np.arange(2)), Units(3))


def test_a_lesion_is_worded_with_its_sizes_its_error_and_its_axes():
    lesion = Lesion(1, (outline(10_100, 30), outline(22_400, 58)), "points", 0)
    assert (
        describe(lesion, Units(3))
        == "Lesion 1: 10.1 to 22.4 ml (+122% ± 20), 30 to 58 mm, enlarged"
    )
    assert "0 to 40 to 0 mm³" in describe(sized(0, 40, 0), Units(3))


def test_the_headline_counts_courses_and_adds_no_sizes():
    lesions = [sized(0, 5), sized(9, 3), sized(5, 9, verdict="rejected")]
    assert headline(lesions) == "2 lesions: 1 new, 1 shrunk; 1 rejected."
