"""The findings behind the lesions: their list, its filters, and the detector's settings."""

import numpy as np
import pytest
from qtpy.QtCore import Qt
from window import (
    LESIONS,
    add_pair,
    cells_of,
    open_panel,
    press,
    settle,
    solve,
    wait_until,
    with_lesions,
)


@pytest.fixture
def panel(model):
    add_pair(model, with_lesions(), scale=(2, 2, 2), units="mm")
    panel = open_panel(model)
    solve(panel)
    panel.tabs.setCurrentWidget(panel.findings)
    return panel


def clear_findings(panel):
    """The numbers of the bright one and the dark one."""
    bright, dark = (int(panel.findings.reader.findings.labels[centre]) for centre in LESIONS[:2])
    assert 0 != bright != dark != 0
    return bright, dark


def test_a_row_goes_to_its_finding_and_a_verdict_goes_on_to_the_next(model, panel):
    (bright, dark), page = clear_findings(panel), panel.findings
    table, reader = page.table, page.reader
    table.sortItems(2, Qt.SortOrder.DescendingOrder)
    whole = model.scene.camera.zoom
    table.selectRow(table.numbers.index(dark))
    np.testing.assert_allclose(model.dims.point[1], 2 * LESIONS[1][0], atol=0.01)
    centre = np.multiply(2, LESIONS[1][1:])
    np.testing.assert_allclose(model.scene.camera.center[1:], centre, atol=2)
    assert model.scene.camera.zoom > 1.5 * whole
    assert float(cells_of(page, dark)[3]) == pytest.approx(11, abs=3)
    chance = reader.findings.table["chance"][reader.findings.table["label"] == dark].item()
    assert cells_of(page, dark)[5] == f"{chance:.0%}"
    press(panel, page.accept_button)
    assert dark != reader.current == table.numbers[table.currentRow()]
    page.step(-1)
    assert (reader.current, reader.verdicts[dark]) == (dark, "accepted")
    press(panel, page.undecide_button)
    assert set(reader.verdicts.values()) == {"unreviewed"}
    for _ in table.numbers:
        press(panel, page.reject_button)
    assert page.summary.text() == f"{len(table.numbers)} rejected. All are reviewed."
    assert cells_of(page, bright)[-1] == "✗"


def test_numbers_sort_by_their_values(panel):
    outlines = np.zeros(with_lesions()[0].shape, int)
    outlines[14, 10, 8:11], outlines[14, 14, 8:20] = 9, 10
    panel.findings.reader.correct(outlines=outlines)
    for column in (0, 3, 4):
        panel.findings.table.sortItems(column)
        assert panel.findings.table.numbers == [9, 10]


def test_filters_say_how_many_findings_they_hide(panel):
    (bright, dark), page = clear_findings(panel), panel.findings
    count = len(page.table.numbers)
    page.sign.value = "darker"
    assert {bright, dark} & set(page.table.numbers) == {dark}
    assert f"hide {count - page.table.rowCount()} of {count}" in page.summary.text()
    assert str(bright) not in [mark.name for mark in panel.captions.notes().panes[1].marks]
    page.sign.value, page.course.value = "", cells_of(page, dark)[1]
    assert dark in page.table.numbers
    page.least_size.value = float(cells_of(page, dark)[4]) + 0.1
    assert dark not in page.table.numbers
    page.least_size.value, page.course.value = 0, "shrunk"
    assert bright not in page.table.numbers


def test_sensitivity_and_within_keep_verdicts_and_reach_the_lesions(panel):
    (bright, dark), page = clear_findings(panel), panel.findings
    page.reader.correct(verdicts={dark: "rejected"})
    result = panel.session.outcome.film
    for position, sensitivity in ((8, 4), (-8, 0.25)):
        page.sensitivity.setValue(position)
        assert result.findings().sensitivity == sensitivity
        assert page.table.numbers == result.findings().table["label"].tolist()
        assert page.reader.verdicts[dark] == "rejected"

    page.sensitivity.setValue(0)
    press(panel, page.within.new_button)
    assert bright in page.table.numbers
    page.within.box.value.paint((14, 5, 5), 1)
    wait_until(lambda: page.table.numbers == [dark])
    settle(panel)
    assert panel.lesions.reader.lesion_at(1, np.array(LESIONS[0])) is None
    press(panel, page.everywhere_button)
    assert bright in page.table.numbers
    assert panel.lesions.reader.lesion_at(1, np.array(LESIONS[0]))
