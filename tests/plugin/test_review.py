"""Finding by finding: verdicts, repainted outlines, and that none of them is lost."""

import csv
import re

import numpy as np
import pydicom
import pytest
import scans
import SimpleITK as sitk
from qtpy.QtCore import Qt
from window import (
    LESIONS,
    add_pair,
    close_panel,
    open_panel,
    press,
    settle,
    solve,
    type_key,
    wait_until,
    with_lesions,
)

import napari_stmorph
from napari_stmorph.plugin.layers.geometry import geometry_of
from napari_stmorph.report.words import measure

PLUGIN = "napari-stmorph"
STUDY = {"StudyInstanceUID": "1.2.3", "FrameOfReferenceUID": "1.2.4"}
MISSED = (14, 12, 10)


@pytest.fixture
def panel(model):
    add_pair(model, with_lesions(), scale=(2, 2, 2), units="mm")
    panel = open_panel(model)
    solve(panel)
    return panel


def clear_lesions(panel):
    """The numbers of the bright one and the dark one."""
    bright, dark = (int(panel.review.layer.data[centre]) for centre in LESIONS[:2])
    assert 0 != bright != dark != 0
    return bright, dark


def cell(panel, label, column):
    table = panel.findings.table
    return table.item(table.labels.index(label), column).text()


def stroke(panel, index):
    layer = panel.review.layer
    layer.paint(index, 0 if layer.mode == "erase" else layer.selected_label)


def test_a_rejection_and_a_repainted_outline_reach_every_file(viewer, tmp_path, choose, answers):
    grid = scans.grid((32, 32, 28), (2.0, 2.0, 2.0), np.diag([-1.0, -1, 1]))
    for name, values in zip(("earlier", "later"), with_lesions(), strict=True):
        image = scans.like(grid, (values + 600).round())
        viewer.open(
            scans.save(scans.slice_datasets(image, **STUDY), tmp_path / name), plugin=PLUGIN
        )
    panel = open_panel(viewer)
    solve(panel)
    bright, dark = clear_lesions(panel)
    table = panel.findings.table
    table.selectRow(table.labels.index(dark))
    type_key(panel, "R")
    panel.review.go_to(bright)
    before = np.count_nonzero(panel.review.layer.data == bright)
    press(panel, panel.findings.paint_button)
    stroke(panel, np.add(LESIONS[0], (0, 4, 0)))
    panel.session.shown.get("visit").contrast_limits = (650, 1500)
    answers.append("Cancel")
    panel.native.window().windowHandle().close()
    assert panel.native.window().isVisible()
    stroke(panel, np.add(LESIONS[0], (0, 0, 4)))
    painted = panel.review.layer.data.copy()
    size = 8 * np.count_nonzero(painted == bright)
    assert size > 8 * before
    choose(saved := tmp_path / "read.stmorph")
    press(panel, panel.exporting.save_button)  # at once, with no pause after the stroke

    viewer.layers.clear()
    close_panel(viewer)
    viewer.open(saved, plugin=PLUGIN)
    settle(panel := open_panel(viewer))
    np.testing.assert_array_equal(panel.review.layer.data, painted)
    assert (cell(panel, dark, 5), cell(panel, bright, 4)) == ("✗", measure(size / 1000))
    assert viewer.layers["earlier (aligned)"].contrast_limits == [650, 1500]
    assert viewer.dims.axis_labels == ("film", "slice", "row", "column")
    assert panel.scans.whole.value
    assert "".join(panel.session.orientation.letters) == "ARPL"

    choose(folder := tmp_path / "out")
    folder.mkdir()
    press(panel, panel.exporting.all_button)
    with (folder / "findings.csv").open(encoding="utf-8-sig") as file:
        rows = {int(row["label"]): row for row in csv.DictReader(file)}
    assert (rows[dark]["verdict"], float(rows[bright]["size_mm3"])) == ("rejected", size)
    outlines = sitk.ReadImage(folder / "findings.nii.gz")
    assert scans.same_grid(outlines, grid)
    np.testing.assert_array_equal(scans.array(outlines) == bright, painted == bright)
    again = napari_stmorph.load(folder / "result.stmorph").findings()
    np.testing.assert_array_equal(again.labels, painted)
    assert again.table["verdict"][again.table["label"] == dark] == "rejected"
    report = re.sub(r"data:[^\"')]+", "", (folder / "report.html").read_text(encoding="utf-8"))
    assert "1 rejected" in report
    assert f"{measure(size / 1000)} ml" in report

    folders = iter([tmp_path / "later", folder])
    panel.exporting._ask_folder = lambda title: next(folders)
    press(panel, panel.exporting.dicom_button)
    segmentation = pydicom.dcmread(folder / "dicom" / "findings.dcm")
    assert len(segmentation.SegmentSequence) == len(rows) - 1
    assert segmentation.pixel_array.sum() == np.count_nonzero((painted > 0) & (painted != dark))


def test_dicom_is_offered_only_when_the_later_scan_came_as_dicom(model, panel, tmp_path, choose):
    assert panel.exporting.dicom_button.native.isHidden()
    for name, image in zip(("earlier", "later"), reversed(scans.volume_pair()), strict=True):
        model.open(scans.save(scans.slice_datasets(image, **STUDY), tmp_path / name), plugin=PLUGIN)
    outcome = solve(panel)
    assert not panel.exporting.dicom_button.native.isHidden()
    choose(tmp_path)
    press(panel, panel.exporting.dicom_button)
    assert "Wrote" in panel.message.text()
    planes = [pydicom.dcmread(path) for path in (tmp_path / "dicom" / "warped").iterdir()]
    assert len(planes) == geometry_of(outcome.place).size[2]
    assert {plane.PatientID for plane in planes} == {scans.PATIENT["PatientID"]}


def test_a_row_goes_to_its_finding_and_a_verdict_goes_on_to_the_next(model, panel):
    (bright, dark), table = clear_lesions(panel), panel.findings.table
    table.sortItems(2, Qt.SortOrder.DescendingOrder)
    assert table.labels[0] == dark
    whole = model.scene.camera.zoom
    table.cellClicked.emit(table.currentRow(), 0)
    table.selectRow(0)
    np.testing.assert_allclose(model.dims.point[1], 2 * LESIONS[1][0])
    np.testing.assert_allclose(
        model.scene.camera.center[1:], np.multiply(2, LESIONS[1][1:]), atol=2
    )
    assert model.scene.camera.zoom > 1.5 * whole
    assert float(cell(panel, dark, 3)) == pytest.approx(11, abs=3)
    press(panel, panel.findings.accept_button)
    assert panel.review.current == table.labels[1] == table.labels[table.currentRow()]
    panel.findings.step(-1)
    assert (panel.review.current, panel.review.verdicts[dark]) == (dark, "accepted")
    press(panel, panel.findings.undo_button)
    assert set(panel.review.verdicts.values()) == {"unreviewed"}
    for _ in table.labels:
        press(panel, panel.findings.reject_button)
    assert panel.findings.summary.text() == f"{len(table.labels)} rejected. All are reviewed."
    assert cell(panel, bright, 5) == "✗"


def test_numbers_sort_by_their_values(panel):
    outlines = np.zeros_like(panel.review.layer.data)
    outlines[14, 10, 8:11], outlines[14, 14, 8:20] = 9, 10
    panel.review.correct(outlines=outlines)
    for column in (0, 3, 4):
        panel.findings.table.sortItems(column)
        assert panel.findings.table.labels == [9, 10]


def test_a_missed_finding_is_added_and_an_erased_one_goes_until_undone(panel):
    (bright, _), review = clear_lesions(panel), panel.review
    count = len(review.findings)
    press(panel, panel.findings.add_button)
    stroke(panel, MISSED)
    wait_until(lambda: len(review.findings) == count + 1)
    added = review.layer.data[MISSED]
    assert review.current == added
    assert float(cell(panel, added, 4)) == pytest.approx(
        0.008 * np.sum(review.layer.data == added), abs=0.005
    )

    review.layer.n_edit_dimensions = 3
    review.layer.fill(LESIONS[0], 0)
    wait_until(lambda: bright not in panel.findings.table.labels)
    assert bright not in panel.session.outcome.film.findings().labels
    review.layer.undo()
    wait_until(lambda: bright in panel.findings.table.labels)


def test_pixels_set_by_a_script_or_just_before_the_layer_goes_are_kept(model, panel):
    panel.review.layer.data[MISSED] = 300
    model.layers.remove("findings")
    settle(panel)
    assert panel.session.outcome.film.findings().labels[MISSED] == 300
    panel.review.go_to(300)
    assert model.layers["findings"].data[MISSED] == 300


def test_sensitivity_and_within_answer_at_once_and_keep_verdicts_and_paint(model, panel):
    (bright, dark), review, page = clear_lesions(panel), panel.review, panel.findings
    review.correct(verdicts={dark: "rejected"})
    review.layer.data[MISSED] = 300
    result = panel.session.outcome.film
    for position, sensitivity in ((8, 4), (-8, 0.25)):
        page.sensitivity.setValue(position)
        assert result.findings().sensitivity == sensitivity
        assert page.table.labels == result.findings().table["label"].tolist()
        np.testing.assert_array_equal(review.layer.data, result.findings().labels)
        assert (review.verdicts[dark], review.layer.data[MISSED]) == ("rejected", 300)

    page.sensitivity.setValue(0)
    press(panel, page.within.new_button)
    assert bright in page.table.labels
    page.within.box.value.paint((14, 5, 5), 1)
    wait_until(lambda: bright not in page.table.labels)
    assert page.table.labels == [dark, 300]
    press(panel, page.everywhere_button)
    assert bright in page.table.labels


def test_a_run_asks_before_it_discards_corrections(panel, answers, tmp_path, choose):
    (bright, _), first = clear_lesions(panel), panel.session.outcome
    panel.review.correct(verdicts={bright: "accepted"})
    answers.append("Cancel")
    panel.runner.live.value = True
    wait_until(lambda: not panel.runner.live.value)
    assert panel.session.outcome is first

    answers.append("Save")
    choose(saved := tmp_path / "first.stmorph")
    solve(panel)
    assert "accepted" in napari_stmorph.load(saved).findings().table["verdict"]
    panel.review.layer.data[MISSED] = 300
    answers.append("Discard")
    assert not solve(panel).film.findings().edited


def test_opening_another_result_asks_too_and_clearing_the_viewer_loses_nothing(
    model, panel, answers, tmp_path, choose
):
    panel.review.layer.data[MISSED] = 300
    model.layers.clear()
    assert "not saved" in panel.message.text()
    choose(saved := tmp_path / "first.stmorph")
    press(panel, panel.exporting.save_button)
    model.open(saved, plugin=PLUGIN)
    settle(panel)
    assert panel.review.layer.data[MISSED] == 300
    panel.review.correct(verdicts={300: "rejected"})
    answers.append("Discard")
    model.open(saved, plugin=PLUGIN)
    settle(panel)
    assert panel.review.verdicts[300] == "unreviewed"


def test_the_review_stands_still_while_a_run_could_replace_it(panel, hold):
    panel.runner.run()
    wait_until(hold.reached.is_set)
    panel.findings.accept()
    assert not panel.session.outcome.film.findings().edited
    assert not panel.review.layer.editable
    hold.release.set()
    settle(panel)
    assert panel.review.layer.editable
    assert panel.findings.accept_button.enabled
