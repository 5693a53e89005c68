"""Scans stand the radiological way up on a real canvas, however their voxels are stored."""

import numpy as np
import pytest
import scans
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from napari.layers import Image
from scipy import ndimage
from scipy.spatial.transform import Rotation
from window import open_panel, press, settle, solve

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.plugin.display.orientation import orientation_of, planes_of
from napari_stmorph.plugin.layers.geometry import place_of
from napari_stmorph.plugin.layers.lookup import go_to
from napari_stmorph.plugin.layers.place import Place

PLUGIN = "napari-stmorph"
MARKER = scans.CENTRE + np.array([14, -12, 10])  # on the left, at the front and towards the head
# Where the marker belongs, down and across from the middle; and the letters, anticlockwise.
EXPECTED = {
    "axial": ([-1, 1], "ARPL"),
    "coronal": ([-1, 1], "HRFL"),
    "sagittal": ([-1, -1], "HAFP"),
}


def stored(order, folder, name="scan"):
    grid = scans.grid((24, 26, 20), (2.4, 2.2, 2.8))
    near = np.linalg.norm(scans.world_points(grid) - MARKER, axis=-1) < 5
    image = scans.like(grid, np.where(near, 3000, scans.array(scans.earlier(grid))))
    return scans.write(sitk.DICOMOrient(image, order), folder / f"{name}_{order}.nii.gz")


def marker_on_screen(viewer, layer):
    index = np.round(ndimage.center_of_mass(layer.data == 3000))
    go_to(viewer, Place.of(layer), index, [0, 1, 2])
    white = viewer.screenshot(flash=False)[..., :3].min(axis=-1) > 250
    return np.sign(ndimage.center_of_mass(white) - np.divide(white.shape, 2)).tolist()


@pytest.mark.parametrize("order", ["LPS", "RAS", "PIR"], ids=["LPS", "RAS", "sagittal"])
def test_a_left_sided_marker_is_on_the_same_side_in_any_order(viewer, tmp_path, order):
    (layer,) = viewer.open(path := stored(order, tmp_path), plugin=PLUGIN)
    panel = open_panel(viewer)
    for plane, (side, letters) in EXPECTED.items():
        press(panel, panel.view_bar.planes[plane])
        assert marker_on_screen(viewer, layer) == side
        assert "".join(panel.session.orientation.letters) == letters
    layer.save(str(tmp_path / "saved.nii.gz"), plugin=PLUGIN)
    assert scans.same_grid(sitk.ReadImage(tmp_path / "saved.nii.gz"), sitk.ReadImage(path))


def test_scans_in_two_orders_show_one_at_a_time_and_upright_without_the_panel(
    viewer, tmp_path, monkeypatch
):
    monkeypatch.setattr("napari.current_viewer", lambda: viewer)
    first, second = (viewer.open(stored(o, tmp_path), plugin=PLUGIN)[0] for o in ("RAS", "PIR"))
    assert not first.visible
    assert marker_on_screen(viewer, second) == EXPECTED["axial"][0]
    first.visible = True
    assert not second.visible
    assert first.get_value(viewer.dims.point, world=True) == 3000  # the sliders went with it
    assert marker_on_screen(viewer, first) == EXPECTED["axial"][0]
    viewer.layers.clear()
    assert viewer.scene.camera.orientation2d == ("down", "right")
    assert not any(orientation_of(viewer).letters)


def test_the_letters_stay_true_when_the_user_turns_the_view(model, tmp_path):
    model.open(stored("RAS", tmp_path), plugin=PLUGIN)
    orientation = orientation_of(model)
    model.dims.transpose()
    assert "".join(orientation.letters) == "RALP"
    model.dims.transpose()
    model.scene.camera.orientation2d = ("up", "right")
    assert "".join(orientation.letters) == "ALPR"
    model.dims.roll()
    assert "".join(orientation.letters) == EXPECTED[orientation.plane][1]


def test_a_result_stands_as_its_later_scan_does(model, tmp_path):
    for order in ("LPS", "PIR"):
        model.open(stored(order, tmp_path), plugin=PLUGIN)
    panel = open_panel(model)
    press(panel, panel.view_bar.planes["coronal"])
    view = model.dims.displayed, model.scene.camera.orientation2d
    solve(panel)
    assert (
        tuple(axis - 1 for axis in model.dims.displayed),
        model.scene.camera.orientation2d,
    ) == view
    assert "".join(panel.session.orientation.letters) == "HRFL"


def test_no_letters_are_invented_for_a_scan_without_a_direction(model, tmp_path, choose):
    volumes = [scans.array(image) for image in scans.volume_pair()]
    model.open(scans.write(sitk.GetImageFromArray(volumes[0]), tmp_path / "a.mha"), plugin=PLUGIN)
    panel = open_panel(model)
    assert not any(panel.session.orientation.letters)
    model.layers.clear()
    for volume in volumes:
        model.add_image(volume, translate=(5, 6, 7))
    press(panel, panel.view_bar.planes["sagittal"])
    assert model.dims.displayed == (0, 1)
    solve(panel)
    choose(path := tmp_path / "saved.stmorph")
    press(panel, panel.exporting.save_button)
    model.layers.clear()
    model.open(path, plugin=PLUGIN)
    settle(panel)
    assert not any(panel.session.orientation.letters)
    assert panel.session.outcome.place.length_unit == "px"


@given(st.tuples(*[st.floats(-25, 25)] * 3), st.permutations(range(3)), st.integers(0, 7))
def test_in_any_tilted_order_the_patients_left_is_to_the_right(angles, axes, flips):
    signs = [1 - 2 * (flips >> axis & 1) for axis in range(3)]
    direction = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()[:, axes] * signs
    grid = Geometry((3, 4, 5), (1, 2, 3), (7, 8, 9), tuple(direction.ravel()))
    place = place_of(grid)
    planes = planes_of(Image(np.zeros(place.shape), rgb=False, **place.layer_geometry()))
    for name, down in (("axial", (0, 1, 0)), ("coronal", (0, 0, -1))):
        onwards = grid.steps.T[list(planes[name].axes)] * np.reshape(planes[name].signs, (2, 1))
        assert onwards[0] @ down > 0 < onwards[1, 0]
