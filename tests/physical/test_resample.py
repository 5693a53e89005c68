"""Masks and labels, as people save them, arrive on the voxels of their scan."""

import csv

import nibabel
import numpy as np
import pytest
import scans
import SimpleITK as sitk
from PIL import Image
from scans import array, like

from napari_stmorph import register_series
from napari_stmorph.cli.main import main
from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.io.reader import Scan
from napari_stmorph.physical.resample import layers_on_grid, read_on_grid
from napari_stmorph.sitk import register

VOLUME, SLICE = scans.volume_pair()[1], scans.slice_pair()[1]


def labels_on(scan):
    values = np.zeros(array(scan).shape, np.uint8)
    values[..., 6:14, 8:20], values[..., 10:16, 20:24] = 1, 5
    if values.ndim == 3:
        values[:3] = values[9:] = 0
    return like(scan, values)


def on(scan, labels):
    return read_on_grid("labels", labels, Geometry.of(scan), "moving")


@pytest.mark.parametrize("scan", [SLICE, VOLUME], ids=["slice", "volume"])
@pytest.mark.parametrize(
    "alter",
    [
        lambda labels: labels[8:24, 6:16],
        lambda labels: labels[23:7:-1, 6:16],
        lambda labels: sitk.ConstantPad(labels, [3] * 3, [5] * 3),
        lambda labels: sitk.Expand(labels, [3] * 3, sitk.sitkNearestNeighbor),
    ],
    ids=["cropped", "cropped and flipped", "padded", "finer"],
)
def test_labels_on_another_grid_mark_the_same_voxels(scan, alter):
    labels = labels_on(scan)
    np.testing.assert_array_equal(on(scan, alter(labels)), array(labels))


def test_labels_cropped_to_one_slice_mark_that_slice_alone():
    labels = labels_on(VOLUME)
    expected = array(labels) * (np.arange(12) == 4)[:, None, None]
    np.testing.assert_array_equal(on(VOLUME, labels[8:24, :, 4:5]), expected)


@pytest.mark.parametrize("form", ["flipped", "cropped", "bare"])
def test_the_labels_of_a_volume_follow_the_slice_that_is_picked(tmp_path, form):
    labels = labels_on(VOLUME)
    labels[:4, :4, 3] = 9
    bare = sitk.GetImageFromArray(array(labels))
    saved = {"flipped": labels[:, :, ::-1], "cropped": labels[:, :, 2:7], "bare": bare}[form]
    scan = Scan(scans.write(VOLUME, tmp_path / "scan.nii"), slice_index=3)
    image = next(scan.read())
    drawn = Scan.like(scans.write(saved, tmp_path / "labels.nii"), scan)
    np.testing.assert_array_equal(on(image, drawn), array(labels)[3])


def test_labels_without_a_place_lie_on_a_scan_of_their_shape(tmp_path):
    labels = array(labels_on(SLICE))
    Image.fromarray(labels).save(tmp_path / "a.png", dpi=(96, 96))
    np.testing.assert_array_equal(on(SLICE, tmp_path / "a.png"), labels)
    labels = array(labels_on(VOLUME))
    nibabel.save(nibabel.Nifti1Image(labels.T, np.eye(4)), tmp_path / "a.nii")
    np.testing.assert_array_equal(on(VOLUME, tmp_path / "a.nii"), labels)
    np.testing.assert_array_equal(on(sitk.GetImageFromArray(labels), labels_on(VOLUME)), labels)


def test_a_coarser_picture_of_the_same_size_in_millimetres_lies_edge_on_edge(tmp_path):
    labels = array(labels_on(SLICE))
    Image.fromarray(labels[::2, ::2]).save(tmp_path / "a.png", dpi=(10.16, 10.16))
    np.testing.assert_array_equal(on(SLICE, tmp_path / "a.png"), labels)


def test_labels_that_took_another_pixel_size_from_the_same_slice_keep_their_pixels():
    labels = labels_on(SLICE)
    labels.SetSpacing((1.5, 1.5))
    np.testing.assert_array_equal(on(SLICE, labels), array(labels))


@pytest.mark.parametrize(
    ("scan", "labels", "words"),
    [
        (VOLUME, labels_on(SLICE), "wrong shape"),
        (SLICE, labels_on(VOLUME), "wrong shape"),
        (SLICE, sitk.Image(20, 20, sitk.sitkUInt8) + 1, "wrong shape"),
        (VOLUME[:, :, :2], labels_on(VOLUME)[:, :, 4:], "lies elsewhere"),
        (VOLUME[:, :, 4:5], labels_on(VOLUME)[:, 8:9], "planes cross at 90"),
    ],
)
def test_labels_that_cannot_be_placed_are_refused(scan, labels, words):
    with pytest.raises(ValueError, match=f"labels .*{words}"):
        on(scan, labels)


def layered(path, scan, fields):
    """Two overlapping segments that are both 1 in their layers, cropped as Slicer crops them."""
    first = labels_on(scan) == 1
    second = like(scan, np.roll(array(first), 3, -1) * (np.arange(24) < 10)[:, None].astype("u1"))
    image = sitk.Compose(first, second)[8:23, 6:14, 3:9]
    for key, value in fields.items():
        image.SetMetaData(key, value)
    return scans.write(image, path), pixels(first), pixels(second)


@pytest.mark.parametrize(
    ("name", "fields", "numbers"),
    [
        ("a.seg.nrrd", {}, (1, 2)),
        ("a.nrrd", {"Segment0_ID": "a", "Segment1_ID": "b"}, (1, 2)),
        ("a.nrrd", {"Segment0_Layer": "1", "Segment1_Layer": "0"}, (2, 1)),
    ],
)
def test_slicers_layers_are_numbered_in_the_order_of_its_list(tmp_path, name, fields, numbers):
    path, *masks = layered(tmp_path / name, VOLUME, fields)
    expected = [number * mask for number, mask in zip(numbers, masks, strict=True)]
    for given in [path, sitk.ReadImage(path)] if fields else [path]:
        np.testing.assert_array_equal(
            layers_on_grid("a", given, Geometry.of(VOLUME), "b"), expected
        )


def test_every_front_end_measures_overlapping_segments_whole(tmp_path):
    path, *masks = layered(tmp_path / "a.seg.nrrd", VOLUME, {})
    sizes = pytest.approx([mask.sum() * np.prod(VOLUME.GetSpacing()) for mask in masks], rel=1e-3)
    found = register(VOLUME, VOLUME)
    assert found.growth(path)["size_before_mm3"] == sizes
    carried = array(found.warp(path, labels=True))
    np.testing.assert_array_equal(carried, np.where(masks[1], 2, masks[0]))
    assert register_series([VOLUME] * 2).growth(path)["size"][::2] == sizes
    scan = str(scans.write(VOLUME, tmp_path / "scan.nii"))
    for command, column, step in ("register", "size_before_mm3", 1), ("series", "size_mm3", 2):
        folder = tmp_path / command
        assert main([command, scan, scan, "--labels", str(path), "-o", str(folder), "-q"]) == 0
        with (folder / "growth.csv").open() as table:
            assert [float(row[column]) for row in csv.DictReader(table)][::step] == sizes


def test_a_sheared_image_from_a_script_is_measured_by_its_true_voxels():
    sheared = scans.earlier(scans.grid((56, 48), (1.25, 1.25), [[1, 0.6], [0, 0.8]]))
    labels = labels_on(sheared) == 1
    size = register(sheared, sheared).growth(labels)["size_before_mm2"]
    assert size == pytest.approx([array(labels).sum() * 1.25**2 * 0.8])
