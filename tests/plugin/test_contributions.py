"""The reader, the writer, the samples and `stmorph view`."""

import napari
import numpy as np
import pytest
import scans
import SimpleITK as sitk
from npe2 import PluginManager, PluginManifest

from napari_stmorph.cli.main import main
from napari_stmorph.io.reader import read_scan
from napari_stmorph.plugin.reader import get_reader, read_layers
from napari_stmorph.plugin.writer import write_image_layer
from napari_stmorph.samples import phantoms

PLUGIN = "napari-stmorph"


def test_the_manifest_names_only_what_exists():
    PluginManifest.from_distribution(PLUGIN).validate_imports()


def test_every_sample_opens_as_a_pair(model):
    samples = PluginManifest.from_distribution(PLUGIN).contributions.sample_data
    assert [sample.key for sample in samples] == ["head_volume", "mr_pair", *phantoms.IMAGES]
    for sample in samples:
        earlier, later = model.open_sample(PLUGIN, sample.key)
        assert earlier.data.shape == later.data.shape
    np.testing.assert_array_equal((later.data, earlier.data), phantoms.phantom(sample.key))


@pytest.mark.parametrize("name", ["a.nii", "a.b é.NII.GZ", "a.mha", "a.mhd", "a.nrrd"])
def test_a_file_opens_with_its_spacing_and_position(model, tmp_path, name):
    image = scans.earlier(scans.grid((4, 6, 5), (0.5, 2, 3)))
    path = scans.write(image, tmp_path / name.lower().replace("é", "e")).rename(tmp_path / name)
    (layer,) = model.open(path, plugin=PLUGIN)
    assert not layer.rgb
    np.testing.assert_array_equal(layer.data, scans.array(image))
    spot = image.TransformIndexToPhysicalPoint((1, 2, 3))
    np.testing.assert_allclose(layer.data_to_world((3, 2, 1)), spot[::-1])
    assert {str(unit) for unit in layer.units} == {"millimeter"}


@pytest.mark.parametrize("name", ["DICOMDIR", "a.mgz", "a.mnc", "a.hdr", "a.seg.nrrd"])
def test_napari_offers_the_reader_for_these_names(model, tmp_path, name):
    (tmp_path / name).touch()
    readers = PluginManager.instance().iter_compatible_readers([str(tmp_path / name)])
    assert PLUGIN in [reader.plugin_name for reader in readers]


def test_each_series_of_a_folder_is_a_layer(model, tmp_path):
    images = scans.volume_pair()
    for number, image in enumerate(images, 1):
        series = {"SeriesInstanceUID": f"1.2.{number}", "SeriesNumber": number}
        scans.save(scans.slice_datasets(image, **series), tmp_path, suffix="")
    (tmp_path / ".DS_Store").write_bytes(b"stray")
    layers = model.open(tmp_path, plugin=PLUGIN)
    for layer, image in zip(layers, images, strict=True):
        np.testing.assert_array_equal(layer.data, scans.array(image))
        np.testing.assert_allclose(layer.scale, (5, 2.5, 2.5), rtol=1e-5)
        assert not any(
            secret in f"{layer.name}{layer.metadata}" for secret in scans.PATIENT.values()
        )


def test_a_segmentation_opens_as_labels(model, tmp_path):
    image = scans.volume_pair()[0]
    outline = scans.like(image, 3 * (scans.array(image) > 500).astype(np.uint8))
    outline.SetMetaData("Segment0_LabelValue", "3")
    outline.SetMetaData("Segment0_Layer", "0")
    (layer,) = model.open(scans.write(outline, tmp_path / "a.seg.nrrd"), plugin=PLUGIN)
    assert isinstance(layer, napari.layers.Labels)
    np.testing.assert_array_equal(layer.data > 0, scans.array(outline) > 0)


def test_a_4d_file_opens_with_time_first(model, tmp_path):
    (layer,) = model.open(
        scans.write(sitk.JoinSeries(scans.volume_pair()), tmp_path / "a.nii"), plugin=PLUGIN
    )
    assert layer.data.shape == (2, 12, 24, 28)


def test_the_reader_declines_what_is_not_its_own_and_names_what_is_broken(tmp_path):
    assert get_reader(str(tmp_path)) is None
    (tmp_path / "MANIFEST").write_text("eight capitals, as DICOMDIR has")
    assert get_reader(str(tmp_path / "MANIFEST")) is None
    assert get_reader(["a.nii", "b.nii"]) is None
    path = scans.write(scans.volume_pair()[0], tmp_path / "short.nii")
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ValueError, match=r"short\.nii.*truncated"):
        read_layers(path)


def test_a_dicom_slice_is_shown_in_2d_and_saved_on_its_plane(model, tmp_path):
    image = scans.volume_pair()[0][:, :, 5:6]
    folder = scans.save(scans.slice_datasets(image), tmp_path / "one", suffix=".IMA")
    (layer,) = model.open(next(folder.iterdir()), plugin=PLUGIN)
    assert layer.ndim == 2
    layer.save(str(tmp_path / "slice.nrrd"), plugin=PLUGIN)
    assert scans.same_grid(sitk.ReadImage(tmp_path / "slice.nrrd"), image)


def test_labels_painted_on_an_oblique_scan_are_saved_where_it_is(model, tmp_path, monkeypatch):
    monkeypatch.setattr(napari, "current_viewer", lambda: model)
    image = scans.volume_pair()[0]
    (scan,) = model.open(source := scans.write(image, tmp_path / "scan.nii.gz"), plugin=PLUGIN)
    geometry = {"scale": scan.scale, "translate": scan.translate, "units": scan.units}
    labels = model.add_labels((scan.data > 500).astype(np.uint8), **geometry)
    labels.save(str(tmp_path / "labels.nii.gz"))
    saved = sitk.ReadImage(tmp_path / "labels.nii.gz")
    assert scans.same_grid(saved, image)
    np.testing.assert_array_equal(scans.array(saved), labels.data)
    with pytest.raises(FileExistsError, match="is an input"):
        labels.save(str(source))


@pytest.mark.parametrize("time_axis", [0, 1, 2])
def test_only_axes_of_length_are_saved_as_space(tmp_path, time_axis):
    values = np.random.default_rng(0).random((3, 6, 5), np.float32)
    scale, units = [0.2, 500], ["cm", "um"]
    scale.insert(time_axis, 40)
    units.insert(time_axis, "ms")
    layer = napari.layers.Image(
        np.moveaxis(values, 0, time_axis), scale=scale, units=units, rgb=False
    )
    write_image_layer(tmp_path / "a.nii", *layer.as_layer_data_tuple()[:2])
    saved = sitk.ReadImage(tmp_path / "a.nii")
    assert saved.GetSpacing() == pytest.approx((0.5, 2, 1, 0.04))
    np.testing.assert_array_equal(scans.array(saved)[:, 0], values)


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nrrd"])
def test_a_sheared_layer_is_saved_in_its_place(tmp_path, name):
    values, shear = np.zeros((12, 16, 14), "f4"), np.eye(4)
    values[8:11, 4:7, 2:5], shear[1, 0] = 1, 0.3
    layer = napari.layers.Image(values, scale=(3.5,) * 3, affine=shear, units="mm")
    write_image_layer(tmp_path / name, *layer.as_layer_data_tuple()[:2])
    saved = read_scan(tmp_path / name)
    centre = np.average(scans.world_points(saved).reshape(-1, 3), 0, scans.array(saved).ravel())
    np.testing.assert_allclose(centre[::-1], layer.data_to_world((9, 5, 3)), atol=0.3)


def test_a_cine_is_saved_with_time_as_its_fourth_axis(model, tmp_path):
    phases = scans.volume_pair()
    (layer,) = model.open(scans.cine(phases, tmp_path / "cine"), plugin=PLUGIN)
    layer.save(str(tmp_path / "cine.nii.gz"), plugin=PLUGIN)
    second = sitk.ReadImage(tmp_path / "cine.nii.gz")[:, :, :, 1]
    assert scans.same_grid(second, phases[1])
    np.testing.assert_array_equal(scans.array(second), scans.array(phases[1]))


@pytest.mark.parametrize("files", [[], ["fixed.nii", "moving.nii"]])
def test_view_opens_the_panel_with_a_pair_chosen(qapp, tmp_path, monkeypatch, files):
    chosen = []

    def look_and_close():
        viewer = napari.current_viewer()
        (panel,) = viewer.window.dock_widgets.values()
        chosen.extend(layer.name for layer in panel.scans.layers())
        viewer.close()

    monkeypatch.setattr(napari, "run", look_and_close)
    paths = [str(scans.write(scans.slice_pair()[0], tmp_path / name)) for name in files]
    assert main(["view", *paths]) == 0
    assert chosen == (
        ["moving", "fixed"] if files else ["earlier (simulated)", "later (simulated)"]
    )


def test_view_explains_a_missing_display_or_file(monkeypatch, capsys):
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    assert main(["view"]) == main(["view", "absent.nii"]) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert "no display" in first
    assert "absent.nii" in second
