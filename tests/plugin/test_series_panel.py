"""Several visits, or a cine, as one film."""

import csv

import napari
import numpy as np
import pytest
from qtpy.QtWidgets import QApplication, QFileDialog
from window import open_panel, press, refusal, run

RADIUS = np.hypot(*np.mgrid[-24:24, -24:24])
SIZES = (9, 10, 12)
VISITS = [np.tanh((size - RADIUS) / 2) for size in SIZES]


@pytest.fixture
def viewer(model):
    return model


def series_panel(viewer):
    panel = open_panel(viewer)
    panel.scans.series.value = True
    panel.form.controls["match_intensity"].value = False  # so frames equal the scans as given
    return panel


def test_visits_become_one_film_with_labels_and_sizes(viewer, tmp_path, monkeypatch):
    placed = {"scale": (0.5, 0.5), "translate": (3, 4), "units": "mm"}
    for visit in VISITS:
        viewer.add_image(visit, **placed)
    labels = viewer.add_labels((SIZES[0] > RADIUS) * 3, **placed)
    panel = series_panel(viewer)
    panel.scans.times.value = "2024-01-01, 2024-01-04, 2024-01-13"
    panel.scans.structures.box.value = labels
    film = run(panel)
    carried = viewer.layers["carried labels"]
    np.testing.assert_allclose(carried.extent.world, film.extent.world)
    for frame, visit, size in zip((0, 6, 24), VISITS, SIZES, strict=True):
        assert np.abs(film.data[frame] - visit).mean() < 0.01
        assert np.mean((carried.data[frame] == 3) != (size > RADIUS)) < 0.02
    assert panel.sizes.plot.x_values == [0, 3, 12]
    areas = np.pi * (0.5 * np.array(SIZES)) ** 2
    np.testing.assert_allclose(panel.sizes.plot.lines["3"], areas, rtol=0.08)
    np.testing.assert_allclose(panel.sizes.plot.dashed["3"], areas, rtol=0.08)

    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    press(panel, panel.exporting.all_button)
    with (tmp_path / "growth.csv").open(encoding="utf-8-sig") as table:
        sizes = [float(row["size_followed_mm2"]) for row in csv.DictReader(table)]
    assert sizes == pytest.approx(panel.sizes.plot.lines["3"], rel=1e-3)

    monkeypatch.setattr(napari, "current_viewer", lambda: viewer)
    press(panel, panel.exporting.copy_button)
    names = {}
    exec(QApplication.clipboard().text(), names)
    np.testing.assert_allclose(names["series"].frames([3])[0], film.data[6], atol=1e-4)

    panel.scans.series.value = False
    run(panel)
    assert "carried labels" not in viewer.layers


def test_one_layer_is_a_cine_with_labels_from_its_first_frame(viewer):
    viewer.add_image(np.stack(VISITS))
    panel = series_panel(viewer)
    press(panel, panel.scans.structures.new_button)
    assert "is empty on the first scan" in refusal(panel)
    viewer.layers[-1].data[0] = SIZES[0] > RADIUS
    panel.scans.times.value = "0 1"
    assert "3 scans but 2 times" in refusal(panel)
    panel.scans.times.value = ""
    film = run(panel)
    assert np.abs(film.data[12, 0] - VISITS[1]).mean() < 0.01
    assert viewer.layers["carried labels"].data[-1].sum() == pytest.approx(np.pi * 144, rel=0.08)
    assert viewer.dims.point[1] == film.translate[1]
