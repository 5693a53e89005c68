"""A patient's folder in the window: its visits, their order and their sequences."""

import numpy as np
import pytest
import scans
from qtpy.QtWidgets import QApplication
from window import (
    NODULE,
    TUMOUR,
    ball,
    cells_of,
    lesion_at,
    open_panel,
    press,
    refusal,
    settle,
    solve,
    use,
    with_tumour,
)

PLUGIN = "napari-stmorph"
GRID = scans.grid((32, 32, 28), (2.0, 2.0, 2.0), np.diag([-1.0, -1, 1]))
DATES, RADII = ("2021-01-01", "2021-03-02", "2021-07-20"), (2.6, 3.4, 4.2)


def as_t2(flair):
    return (flair > 40) * (3000 - 2 * flair) + flair


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("patient")
    for day, radius, flair in zip(DATES, RADII, with_tumour(RADII), strict=True):
        mask = ball(TUMOUR, radius).astype(np.uint8)
        for name, values in (("FLAIR", flair), ("T2", as_t2(flair)), ("seg", mask)):
            scans.write(scans.like(GRID, values), folder / f"{name}_{day}.nii")
    return folder


def chosen(panel):
    return [layer.name for layer in panel.scans.layers()]


def captions(panel):
    return [pane.caption for pane in panel.captions.notes().panes]


def test_a_dropped_folder_is_read_reviewed_saved_and_reopened(model, folder, tmp_path, choose):
    panel = open_panel(model)
    model.open(folder, plugin=PLUGIN)
    assert chosen(panel) == [f"Visit {number} FLAIR" for number in (1, 2, 3)]
    assert "day 200" in panel.plan.text()
    solve(panel)
    assert captions(panel) == [
        *(f"Visit {at + 1}, day {day} · FLAIR" for at, day in enumerate((0, 60, 200))),
        "Change, visit 2 to 3 · FLAIR",
    ]
    use(panel, "Add", 2, np.add(TUMOUR, (0, 0, -4)), np.add(TUMOUR, (0, 0, 4)))
    tumour, bar = lesion_at(panel, TUMOUR), panel.view_bar
    true = [0.008 * ball(TUMOUR, radius).sum() for radius in RADII]
    np.testing.assert_allclose(panel.lesions.plot.lines[f"lesion {tumour.number}"], true, rtol=0.2)

    later = model.layers["later (pane)"]
    later.contrast_limits = (10, 500)
    view = model.dims.point, model.scene.camera.center, model.scene.camera.zoom
    bar.next_sequence()
    settle(panel)
    assert all(caption.endswith("T2") for caption in captions(panel))
    assert (model.dims.point, model.scene.camera.center, model.scene.camera.zoom) == view
    assert all(pane.marks for pane in panel.captions.notes().panes)
    assert later.data[TUMOUR] == pytest.approx(2100, rel=0.05)
    assert later.contrast_limits[1] > 2000
    assert model.layers["film"].contrast_limits == [10, 500]
    bar.next_sequence()
    assert later.contrast_limits == [10, 500]

    bar.show_visits(later=1)
    assert float(cells_of(panel.lesions, tumour.number)[3][:-3]) == pytest.approx(true[1], rel=0.2)
    assert (len(captions(panel)), panel.findings.reader.visit) == (3, 1)
    bar.show_visits(later=2)
    use(panel, "Add", 1, NODULE)
    panel.lesions.accept()
    rows = [cells_of(panel.lesions, number) for number in panel.lesions.table.numbers]
    press(panel, panel.exporting.copy_button)
    names = {}
    exec(QApplication.clipboard().text(), names)
    assert names["series"].times.tolist() == [0, 60, 200]
    assert list(names["series"].visits[0].sequences) == ["FLAIR", "T2"]

    choose(saved := tmp_path / "series.stmorph")
    press(panel, panel.exporting.save_button)
    model.layers.clear()
    model.open(saved, plugin=PLUGIN)
    settle(panel)
    assert [cells_of(panel.lesions, number) for number in panel.lesions.table.numbers] == rows
    assert chosen(panel) == [f"Visit {number} FLAIR" for number in (1, 2, 3)]
    assert captions(panel)[1] == "Visit 2, day 60 · FLAIR"
    assert not panel.session.outcome.has_unsaved_corrections


def test_visits_in_the_wrong_order_are_warned_of_before_and_after_the_run(model, folder):
    model.open(folder, plugin=PLUGIN)
    panel = open_panel(model)
    panel.scans.series.value = panel.scans.further.value = False
    press(panel, panel.scans.swap_button)
    assert "wrong order" in panel.message.text()
    assert solve(panel).sequences == ["FLAIR"]
    assert panel.message.text().count("wrong order") == 1
    panel.message.say("Something else.", "note")
    press(panel, panel.runner.warnings_button)
    assert "wrong order" in panel.message.text()


def test_neither_a_mask_nor_another_sequence_is_preselected(model, folder):
    panel = open_panel(model)
    for day in DATES[:2]:
        for name in ("FLAIR", "T2", "seg"):
            model.open(folder / f"{name}_{day}.nii", plugin=PLUGIN)
    assert chosen(panel) == [f"T2_{day}" for day in DATES[:2]]


def test_two_studies_are_matched_by_sequence_and_their_dates_are_checked(model, tmp_path):
    panel = open_panel(model)
    for day in ("20210302", "20210101"):
        for number, name in enumerate(("t2_tse", "flair"), 1):
            series = {"SeriesInstanceUID": f"1.{day}.{number}", "SeriesNumber": number}
            planes = scans.slice_datasets(
                scans.volume_pair()[0], StudyDate=day, SeriesDescription=name, **series
            )
            scans.save(planes, tmp_path / day)
        model.open(tmp_path / day, plugin=PLUGIN)
        if len(model.layers) == 2:
            assert "Open or choose another" in refusal(panel)
    assert chosen(panel) == ["20210302: FLAIR", "20210101: FLAIR"]
    assert "wrong order" in panel.message.text()
    press(panel, panel.scans.swap_button)
    assert "wrong order" not in panel.message.text()
    panel.scans.moving.value = model.layers["20210302: T2"]
    assert "same visit" in panel.message.text()
