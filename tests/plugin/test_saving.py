"""A review reaches every file, and no accident loses it."""

import csv

import numpy as np
import pydicom
import pytest
import scans
import SimpleITK as sitk
from window import (
    NODULE,
    TUMOUR,
    add_pair,
    cells_of,
    close_panel,
    lesion_at,
    open_panel,
    press,
    settle,
    solve,
    type_key,
    use,
    wait_until,
    with_tumour,
)

import napari_stmorph
from napari_stmorph.plugin.layers.geometry import geometry_of

PLUGIN = "napari-stmorph"
STUDY = {"StudyInstanceUID": "1.2.3", "FrameOfReferenceUID": "1.2.4"}


@pytest.fixture
def panel(model):
    add_pair(model, with_tumour(), scale=(2, 2, 2), units="mm")
    panel = open_panel(model)
    solve(panel)
    return panel


def saved_verdicts(path):
    return set(napari_stmorph.load(path).lesions()["verdict"])


def test_a_rejection_and_a_repainted_outline_reach_every_file(viewer, tmp_path, choose, answers):
    grid = scans.grid((32, 32, 28), (2.0, 2.0, 2.0), np.diag([-1.0, -1, 1]))
    for name, values in zip(("earlier", "later"), with_tumour(), strict=True):
        planes = scans.slice_datasets(scans.like(grid, (values + 50).round()), **STUDY)
        viewer.open(scans.save(planes, tmp_path / name), plugin=PLUGIN)
    panel = open_panel(viewer)
    solve(panel)
    use(panel, "Add", 1, NODULE)
    nodule, tumour = lesion_at(panel, NODULE).number, lesion_at(panel, TUMOUR)
    type_key(panel, "R")
    panel.lesions.reader.go_to(tumour.number)
    use(panel, "Paint", 1, TUMOUR, np.add(TUMOUR, (0, -7, 0)))
    painted = panel.lesions.reader.review.label_map(1)
    size = 8 * np.count_nonzero(painted == tumour.number)
    assert size > tumour.outlines[1].size
    rows = [cells_of(panel.lesions, number) for number in (nodule, tumour.number)]
    panel.session.shown.get("later pane").contrast_limits = (100, 700)
    answers.append("Cancel")
    panel.native.window().windowHandle().close()
    assert panel.native.window().isVisible()
    choose(saved := tmp_path / "read.stmorph")
    press(panel, panel.exporting.save_button)

    viewer.layers.clear()
    close_panel(viewer)
    viewer.open(saved, plugin=PLUGIN)
    settle(panel := open_panel(viewer))
    assert [cells_of(panel.lesions, number) for number in (nodule, tumour.number)] == rows
    assert rows[0][-1] == "✗"
    assert viewer.layers["earlier (pane)"].contrast_limits == [100, 700]
    assert viewer.dims.axis_labels == ("film", "slice", "row", "column")
    assert panel.scans.whole.value
    assert "".join(panel.session.orientation.letters) == "ARPL"

    choose(folder := tmp_path / "out")
    folder.mkdir()
    press(panel, panel.exporting.all_button)
    with (folder / "lesions.csv").open(encoding="utf-8-sig") as file:
        last = {int(row["lesion"]): row for row in csv.DictReader(file)}
    assert (last[nodule]["verdict"], float(last[tumour.number]["size"])) == ("rejected", size)
    outlines = napari_stmorph.sitk.load(folder / "result.stmorph").outlines()
    assert scans.same_grid(outlines, grid)
    np.testing.assert_array_equal(sitk.GetArrayFromImage(outlines), painted)

    folders = iter([tmp_path / "later", folder])
    panel.exporting._ask_folder = lambda title: next(folders)
    press(panel, panel.exporting.dicom_button)
    segmentation = pydicom.dcmread(folder / "dicom" / "lesions-001.dcm")
    assert segmentation.pixel_array.sum() == np.count_nonzero(painted)


def test_dicom_is_offered_only_when_the_scans_came_as_dicom(model, panel, tmp_path, choose):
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


def test_a_run_asks_before_it_discards_corrections(panel, answers, tmp_path, choose):
    first = panel.session.outcome
    panel.lesions.accept()
    answers.append("Cancel")
    panel.runner.live.value = True
    wait_until(lambda: not panel.runner.live.value)
    assert panel.session.outcome is first

    answers.append("Save")
    choose(saved := tmp_path / "first.stmorph")
    solve(panel)
    assert "accepted" in saved_verdicts(saved)
    panel.findings.step()
    panel.findings.reject()
    answers.append("Discard")
    assert not solve(panel).film.findings().edited


def test_opening_another_result_asks_too_and_clearing_the_viewer_loses_nothing(
    model, panel, answers, tmp_path, choose
):
    number = panel.lesions.reader.current
    panel.lesions.accept()
    model.layers.clear()
    assert "not saved" in panel.message.text()
    panel.lesions.reader.go_to(number)
    assert panel.session.panes.is_reading
    choose(saved := tmp_path / "first.stmorph")
    press(panel, panel.exporting.save_button)
    model.open(saved, plugin=PLUGIN)
    settle(panel)
    panel.lesions.reader.go_to(number)
    panel.lesions.reject()
    answers.append("Discard")
    model.open(saved, plugin=PLUGIN)
    settle(panel)
    assert panel.lesions.reader.verdicts[number] == "accepted"


def test_saving_over_another_review_keeps_a_copy_of_it(panel, tmp_path, choose, answers):
    choose(saved := tmp_path / "read.stmorph")
    for _ in range(2):  # its own file is simply brought up to date
        panel.lesions.accept()
        press(panel, panel.exporting.save_button)
    assert list(tmp_path.iterdir()) == [saved]

    solve(panel)
    choose(tmp_path / "read", "Result (*.stmorph)")  # the dialog asked about no such file
    answers.append("No")
    press(panel, panel.exporting.save_button)
    assert "accepted" in saved_verdicts(saved)
    answers.append("Yes")
    press(panel, panel.exporting.save_button)
    (copy,) = set(tmp_path.iterdir()) - {saved}
    assert copy.name in panel.message.text()
    assert "accepted" in saved_verdicts(copy) - saved_verdicts(saved)


def test_a_save_that_fails_leaves_the_review_unsaved(panel, tmp_path, choose):
    panel.lesions.accept()
    choose(tmp_path / "missing" / "read.stmorph")
    press(panel, panel.exporting.save_button)
    assert "Wrote" not in panel.message.text()
    assert panel.session.outcome.has_unsaved_corrections


def test_the_review_stands_still_while_a_run_could_replace_it(panel, hold):
    panel.runner.run()
    wait_until(hold.reached.is_set)
    panel.lesions.accept()
    panel.lesions.reader.remove()
    assert not panel.session.outcome.has_unsaved_corrections
    hold.release.set()
    settle(panel)
    assert panel.lesions.accept_button.enabled
