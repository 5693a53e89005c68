"""Lesion by lesion: adding, correcting and judging them, and the numbers that follow."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from window import (
    NODULE,
    TUMOUR,
    add_pair,
    ball,
    cells_of,
    gesture,
    lesion_at,
    open_panel,
    press,
    solve,
    use,
    with_tumour,
)

from napari_stmorph.plugin.reviewing.brush import brushed

PLACED = {"scale": (2, 2, 2), "units": "mm"}
ACROSS = np.array([0, 0, 1])


@pytest.fixture
def panel(model):
    add_pair(model, with_tumour(), **PLACED)
    panel = open_panel(model)
    solve(panel)
    return panel


def sizes(panel, number):
    return [outline.size for outline in panel.lesions.reader.lesions[number].outlines]


def test_a_run_ends_on_the_first_lesion_with_its_sizes_and_change(model, panel):
    tumour = lesion_at(panel, TUMOUR)
    assert panel.lesions.reader.current == tumour.number == panel.lesions.table.numbers[0]
    _, course, before, after, change, _ = cells_of(panel.lesions, tumour.number)
    true = [0.008 * ball(TUMOUR, radius).sum() for radius in (2.6, 4.2)]
    assert course == "enlarged"
    assert [float(before), float(after.removesuffix(" ml"))] == pytest.approx(true, rel=0.15)
    assert int(change.split("%")[0]) == pytest.approx(
        100 * (float(after.removesuffix(" ml")) / float(before) - 1), abs=3
    )
    np.testing.assert_allclose(model.layers["earlier (pane)"].data, with_tumour()[0], atol=25)
    for pane in panel.captions.notes().panes[:2]:
        plane = panel.session.sight.framings[pane.visit].plane(model.dims)
        (mark,) = (mark for mark in pane.marks if mark.is_chosen)
        assert mark.visit == pane.visit
        assert [line.lies_in(plane) for line in mark.lines] == [True, True]


@pytest.mark.parametrize(("visit", "reaches"), [(0, [0]), (1, [-2.5, 2.5])], ids=["click", "drag"])
def test_a_click_or_a_drag_on_any_visit_adds_a_lesion_at_both(panel, visit, reaches):
    use(panel, "Add", visit, *(NODULE + reach * ACROSS for reach in reaches))
    nodule = lesion_at(panel, NODULE)
    assert panel.lesions.reader.current == nodule.number
    assert sizes(panel, nodule.number) == pytest.approx([8 * ball(NODULE, 2.6).sum()] * 2, rel=0.2)
    assert cells_of(panel.lesions, nodule.number)[1] == "stable"
    assert panel.message.text().startswith(f"Lesion {nodule.number}: ")
    assert panel.lesions.tools.tool is None
    gesture(panel, 0, TUMOUR)
    assert panel.lesions.reader.current == lesion_at(panel, TUMOUR).number


def test_a_click_on_nothing_or_outside_the_scan_says_so_and_adds_nothing(panel):
    listed = panel.lesions.table.numbers
    for index, cause in (((15, 2, 2), "Nothing stands out"), ((15, -9, 12), "outside")):
        use(panel, "Add", 1, index)
        assert cause in panel.message.text()
    assert panel.lesions.table.numbers == listed
    assert not panel.session.outcome.has_unsaved_corrections
    assert panel.lesions.tools.tool == "Add"


def test_the_numbers_follow_the_brush_on_one_visit_until_it_is_undone(panel):
    number = panel.lesions.reader.current
    found, row = sizes(panel, number), cells_of(panel.lesions, number)
    use(panel, "Paint", 0, TUMOUR, TUMOUR - 7 * ACROSS)
    painted = sizes(panel, number)
    assert (painted[0] > found[0], painted[1]) == (True, found[1])
    assert float(cells_of(panel.lesions, number)[2]) == pytest.approx(painted[0] / 1000, rel=0.01)
    use(panel, "Erase", 1, TUMOUR)
    assert sizes(panel, number) == [painted[0], found[1] - 8 * 5]
    for _ in range(2):
        press(panel, panel.lesions.undo_button)
    assert cells_of(panel.lesions, number) == row
    assert not panel.lesions.undo_button.enabled


def test_a_dragged_diameter_becomes_the_long_axis(panel):
    use(panel, "Diameter", 1, TUMOUR - 5 * ACROSS, TUMOUR + 5 * ACROSS)
    assert lesion_at(panel, TUMOUR).outlines[1].lengths[0] == pytest.approx(20)
    assert panel.lesions.reader.long_axis(1).text.startswith("20 ")


def test_lesions_merge_split_and_go(panel):
    tumour = lesion_at(panel, TUMOUR).number
    use(panel, "Add", 1, NODULE)
    apart = [sizes(panel, number) for number in (tumour, lesion_at(panel, NODULE).number)]
    use(panel, "Merge", 1, (15, 2, 2))
    assert "No lesion" in panel.message.text()
    gesture(panel, 0, TUMOUR)
    assert lesion_at(panel, NODULE).number == tumour
    assert sizes(panel, tumour) == pytest.approx(np.sum(apart, axis=0))
    use(panel, "Split", 1, TUMOUR)
    assert [sizes(panel, lesion_at(panel, at).number) for at in (TUMOUR, NODULE)] == apart
    use(panel, "Split", 1, np.add(TUMOUR, (0, -7, 0.5)), np.add(TUMOUR, (0, 7, 0.5)))
    assert lesion_at(panel, TUMOUR - 2 * ACROSS) is not lesion_at(panel, TUMOUR + 2 * ACROSS)
    gone = panel.lesions.reader.current
    press(panel, panel.lesions.remove_button)
    assert gone not in panel.lesions.table.numbers
    press(panel, panel.lesions.tool_buttons["Paint"])
    assert (panel.lesions.tools.tool, "Choose a lesion" in panel.message.text()) == (None, True)


def test_a_verdict_goes_on_and_targets_give_sums_that_are_no_diagnosis(panel):
    page, tumour = panel.lesions, lesion_at(panel, TUMOUR)
    use(panel, "Add", 1, NODULE)
    press(panel, page.reject_button)
    assert page.reader.current == tumour.number
    assert page.sums.isHidden()
    press(panel, page.target_buttons["lesion"])
    before, after = (f"{outline.lengths[0]:.2g}" for outline in tumour.outlines)
    assert f"RECIST 1.1 sum of diameters: {before} to {after} mm" in page.sums.text()
    assert "RANO" in page.sums.text()
    assert "not a diagnosis" in page.sums.text()
    press(panel, page.accept_button)
    assert cells_of(page, tumour.number)[::5] == [f"{tumour.number} T", "✓"]
    assert page.summary.text() == "1 lesion: 1 enlarged; 1 rejected. All are reviewed."
    press(panel, page.target_buttons["lesion"])
    assert page.sums.isHidden()


def test_another_tools_labels_become_lesions_and_lesions_become_labels(model, panel):
    page, drawn = panel.exchange, [7 * ball(TUMOUR, 3), 2 * ball(TUMOUR, 5)]
    press(panel, page.take_button)
    assert "Labels layer" in panel.message.text()
    layers = [model.add_labels(labels, **PLACED) for labels in drawn]
    page.visit_boxes[0].value = layers[0]
    press(panel, page.take_button)
    assert sizes(panel, 7)[0] == 8 * np.count_nonzero(drawn[0]) < sizes(panel, 7)[1]
    page.visit_boxes[1].value = layers[1]
    press(panel, page.take_button)
    number = lesion_at(panel, TUMOUR).number
    assert sizes(panel, number) == [8 * np.count_nonzero(labels) for labels in drawn]
    assert panel.tabs.currentWidget() is panel.lesions
    press(panel, page.give_button)
    np.testing.assert_array_equal(model.layers["lesions: Earlier"].data == number, drawn[0] > 0)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 2), st.floats(0.1, 3), st.floats(0, 5))
def test_a_loop_of_the_brush_fills_its_slice_and_no_other(across, radius, start):
    shape, spacing = (12, 12, 12), np.array([1.0, 2, 3])
    corners = start + np.array([(0, 0), (0, 6), (6, 6), (6, 0), (0, 0)])
    plane = tuple(5 if axis == across else None for axis in range(3))
    stroke = plane, np.insert(corners, across, 5, axis=1), radius, spacing
    painted = brushed(np.zeros(shape, bool), *stroke)
    np.testing.assert_array_equal(brushed(np.ones(shape, bool), *stroke, erase=True), ~painted)
    index = np.array(np.nonzero(painted))
    assert set(index[across]) == {5}
    within = np.delete(index, across, axis=0).T
    assert [round(start + 3)] * 2 in within.tolist()
    beyond = (np.abs(within - start - 3) - 3).clip(0)
    assert (beyond <= np.maximum(radius / np.delete(spacing, across), 0.5) + 1e-9).all()


def test_paint_fills_what_it_closes_against_the_outline_and_leaves_older_holes():
    mask = np.zeros((12, 12), bool)
    mask[2:9, 2:6], mask[4, 3] = True, False
    path = np.array([(2, 5), (2, 9), (8, 9), (8, 5)])
    expected = mask.copy()
    expected[2:9, 6:10] = True
    np.testing.assert_array_equal(brushed(mask, (None, None), path, 0.1, np.ones(2)), expected)
    for plane, beyond in (((0, None, None), 40), ((-1, None, None), 0)):  # outside the scan
        stroke = plane, np.insert(path + beyond, 0, plane[0], axis=1), 2, np.ones(3)
        np.testing.assert_array_equal(brushed(mask[None], *stroke), mask[None])
