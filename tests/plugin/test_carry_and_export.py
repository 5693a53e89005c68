"""Layers carried across, and results written out."""

import napari
import numpy as np
import pytest
import scans
import SimpleITK as sitk
from PIL import Image
from qtpy.QtWidgets import QApplication
from window import open_panel, press, run, settle, slices, volumes

from napari_stmorph.plugin.reader import read_layers

PLACED = {"scale": (3.0, 2.5, 2.0), "translate": (-40.0, 7.0, 100.5), "units": "mm"}


@pytest.fixture
def viewer(model):
    return model


@pytest.fixture
def panel(viewer):
    """After a run on a coronal slice, with the earlier scan cropped so that the grids differ."""
    earlier, later = volumes()
    viewer.add_image(earlier[2:], name="earlier", **{**PLACED, "translate": (-34, 7, 100.5)})
    viewer.add_image(later, name="later", **PLACED)
    viewer.dims.order = (1, 0, 2)
    viewer.dims.set_current_step(1, 11)
    panel = open_panel(viewer)
    panel.scans.whole.value = False
    run(panel)
    return panel


def carry(panel, layer, button):
    panel.exchange.layer.value = layer
    press(panel, button)
    assert "Added" in panel.message.text(), panel.message.text()
    return panel.viewer.layers[-1]


def test_an_image_and_labels_are_carried_either_way(viewer, panel):
    result, page = panel.session.outcome.film, panel.exchange
    earlier, later = list(viewer.layers)[:2]
    warped = carry(panel, earlier, page.forward_button)
    np.testing.assert_allclose(warped.data[:, 0], result.warped, atol=1e-3)
    np.testing.assert_allclose(warped.data_to_world((3, 0, 4)), later.data_to_world((3, 11, 4)))
    assert panel.scans.layers() == [earlier, later]

    labels = viewer.add_labels((later.data > 500) * 7, **PLACED)
    back = carry(panel, labels, page.back_button)
    assert set(np.unique(back.data)) == {0, 7}
    assert np.mean((back.data[:, 0] == 7) == (earlier.data[:, 11] > 500)) > 0.96
    np.testing.assert_allclose(back.data_to_world((3, 0, 4)), earlier.data_to_world((3, 11, 4)))

    colours = np.random.default_rng(0).integers(0, 256, (*later.data.shape, 3), np.uint8)
    painted = carry(panel, viewer.add_image(colours, rgb=True, **PLACED), page.back_button)
    expected = result.warp(colours[:, 11, :, 2], inverse=True)
    np.testing.assert_array_equal(painted.data[:, 0, :, 2], expected)


def test_points_in_the_slice_are_carried_with_their_features(viewer, panel):
    earlier, later = list(viewer.layers)[:2]
    spots = [earlier.data_to_world(index) for index in ((8, 11, 14), (8, 2, 14), (5.5, 11, 9))]
    points = viewer.add_points(spots, features={"name": list("abc")}, units="mm")
    there = carry(panel, points, panel.exchange.forward_button)
    arrived = panel.session.outcome.film.warp_points([(8, 14), (5.5, 9)], to="fixed")
    for point, (z, x) in zip(there.data, arrived, strict=True):
        np.testing.assert_allclose(there.data_to_world(point), later.data_to_world((z, 11, x)))
    assert list(there.features["name"]) == ["a", "c"]
    back = carry(panel, there, panel.exchange.back_button)
    np.testing.assert_allclose([back.data_to_world(p) for p in back.data], spots[::2], atol=0.05)

    points.data = points.data[1:2]
    panel.exchange.layer.value = points
    press(panel, panel.exchange.forward_button)
    assert "no point in the slice" in panel.message.text()


def test_exports_of_an_oblique_scan_are_right_in_the_patient(viewer, tmp_path, choose):
    fixed, moving = scans.volume_pair()
    for name, image in (("moving", moving), ("fixed", fixed)):
        viewer.open(scans.write(image, tmp_path / f"{name}.nii.gz"), plugin="napari-stmorph")
    panel = open_panel(viewer)
    panel.scans.whole.value = True
    run(panel)
    choose(folder := tmp_path / "out")
    folder.mkdir()
    press(panel, panel.exporting.all_button)
    assert panel.message.text() == f"Wrote {folder}"
    assert scans.same_grid(sitk.ReadImage(folder / "change.nii.gz"), fixed)
    transform, spots = sitk.ReadTransform(str(folder / "transform.h5")), scans.landmarks(3)
    found = [transform.TransformPoint(spot) for spot in spots.tolist()]
    assert np.linalg.norm(found - scans.to_moving(spots), axis=1).mean() < 0.5
    press(panel, panel.exporting.all_button)
    assert "holds results already" in panel.message.text()

    press(panel, panel.exporting.copy_button)
    assert "viewer" not in QApplication.clipboard().text()
    assert_script_repeats(panel)


def test_the_film_is_exported_as_it_is_shown(viewer, panel, tmp_path, choose):
    panel.form.frames.value, panel.views.part.value = 4, "motion"
    choose(tmp_path / "film", "TIFF (*.tif *.tiff)")
    press(panel, panel.exporting.film_button)
    with Image.open(tmp_path / "film.tif") as film:
        film.seek(3)
        np.testing.assert_array_equal(film, panel.session.shown.get("film").data[3, :, 0])
    choose(tmp_path / "missing" / "film.gif")
    press(panel, panel.exporting.film_button)
    assert "missing" in panel.message.text()
    assert "Wrote" not in panel.message.text()


def test_a_saved_result_reopens_where_it_was(viewer, panel, tmp_path, choose):
    choose(path := tmp_path / "saved.stmorph")
    press(panel, panel.exporting.save_button)
    film = viewer.layers["film"]
    frames, spot = np.array(film.data), film.data_to_world((3, 4, 0, 5))
    viewer.layers.clear()
    viewer.open(path, plugin=None)
    settle(panel)
    assert [layer.name for layer in panel.scans.layers()] == ["earlier", "later"]
    assert not panel.scans.whole.value
    np.testing.assert_allclose(viewer.layers["film"].data, frames, atol=0.01)
    np.testing.assert_allclose(viewer.layers["film"].data_to_world((3, 4, 0, 5)), spot)
    assert viewer.dims.displayed == (1, 3)
    np.testing.assert_allclose(run(panel).data, frames, atol=0.01)

    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="damaged"):
        read_layers(path)


def assert_script_repeats(panel):
    press(panel, panel.exporting.copy_button)
    names = {}
    exec(QApplication.clipboard().text(), names)
    expected = panel.session.outcome.film.displacement
    np.testing.assert_allclose(names["found"].arrays.displacement, expected, atol=1e-4)


def test_the_copied_script_repeats_a_run_on_layers(viewer, monkeypatch):
    monkeypatch.setattr(napari, "current_viewer", lambda: viewer)
    earlier, later = slices()
    viewer.add_image(np.stack([earlier / 4] * 3, -1).astype(np.uint8), name='it\'s "odd"', rgb=True)
    viewer.add_image(later, translate=(1, 0))
    mask = viewer.add_labels(np.ones((12, 20), np.uint8), scale=(3, 2.5), translate=(6, 4))
    panel = open_panel(viewer)
    panel.form.masks["mask"].box.value = mask
    panel.form.controls["length_scale"].value = 2.5
    run(panel)
    assert_script_repeats(panel)
