import nibabel
import numpy as np
import pytest
import scans
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.io.sform import in_form_of
from napari_stmorph.io.streams import write_nifti
from napari_stmorph.io.writer import write_image
from napari_stmorph.sitk import load, read, register

QFORM = nibabel.affines.from_matvec(np.diag([2.0, 2.5, 3.0]), (5, 6, 7))
TURN = Rotation.from_euler("xz", [10, 25], degrees=True).as_matrix()
SFORMS = {
    "turned": nibabel.affines.from_matvec(TURN, (12, -20, 15)) @ QFORM,
    "moved by whole voxels": nibabel.affines.from_matvec(np.eye(3), (4, -5, 6)) @ QFORM,
}
VALUES = np.arange(8 * 9 * 10, dtype=np.int16).reshape(8, 9, 10)
SAVED_BY_NIBABEL = {
    "with its affine": lambda scan: nibabel.Nifti1Image(VALUES, scan.affine),
    "with its header": lambda scan: nibabel.Nifti1Image(VALUES, scan.affine, scan.header),
    "with its qform": lambda scan: nibabel.Nifti1Image(VALUES, scan.get_qform()),
    "cropped": lambda scan: scan.slicer[2:6, 1:, :7],
    "reoriented": lambda scan: scan.as_reoriented(np.array([[1, -1], [2, 1], [0, 1]])),
}


@pytest.fixture(params=SFORMS)
def scan(request, tmp_path):
    image = nibabel.Nifti1Image(VALUES, None)
    image.set_qform(QFORM, "scanner")
    image.set_sform(SFORMS[request.param], "aligned")
    nibabel.save(image, tmp_path / "scan.nii")
    return tmp_path / "scan.nii"


def check_lies_on(drawn, scan):
    grid = Geometry.of(scan)
    own = in_form_of(Geometry.of(drawn), grid)
    indices = grid.to_index(own.to_world(own.corners)).round().astype(int)
    np.testing.assert_array_equal(pixels(scan)[*indices.T], pixels(drawn)[*own.corners.T])


@pytest.mark.parametrize("how", SAVED_BY_NIBABEL)
def test_what_nibabel_saves_for_a_scan_with_two_forms_lies_on_its_voxels(scan, how):
    nibabel.save(SAVED_BY_NIBABEL[how](nibabel.load(scan)), path := scan.with_name("drawn.nii"))
    check_lies_on(read(path), read(scan))


def test_what_itk_saves_for_it_stays_there_too(scan):
    crop = scans.write(sitk.ReadImage(scan)[2:6, 1:, :7], scan.with_name("drawn.nii"))
    check_lies_on(read(crop), read(scan))


def test_labels_with_two_forms_lie_on_a_scan_that_kept_only_its_sform(scan):
    stripped = nibabel.Nifti1Image(VALUES, nibabel.load(scan).affine)
    nibabel.save(stripped, path := scan.with_name("stripped.nii"))
    check_lies_on(read(scan), read(path))


def test_outputs_lie_on_a_scan_with_two_forms_for_nibabel_and_for_itk(scan):
    image, paths = read(scan), [scan.with_name(f"{name}.nii.gz") for name in "ab"]
    write_image(image, paths[0])
    write_nifti(pixels(image), Geometry.of(image), paths[1])
    for path in paths:
        np.testing.assert_allclose(nibabel.load(path).affine, nibabel.load(scan).affine, atol=1e-4)
        assert scans.same_grid(sitk.ReadImage(path), sitk.ReadImage(scan))


def test_a_saved_result_carries_and_measures_labels_that_nibabel_saved(tmp_path):
    fixed, moving = scans.volume_pair()
    plain = nibabel.load(scans.write(moving, tmp_path / "plain.nii"))
    plain.set_sform(SFORMS["turned"] @ np.linalg.inv(QFORM) @ plain.affine, "aligned")
    nibabel.save(plain, tmp_path / "earlier.nii")
    labels = np.zeros(plain.shape, np.uint8)
    labels[8:14, 9:15, 5:9] = 1
    nibabel.save(nibabel.Nifti1Image(labels, plain.get_sform()), path := tmp_path / "labels.nii")
    register(fixed, tmp_path / "earlier.nii").save(tmp_path / "result.stmorph")
    found, true = load(tmp_path / "result.stmorph"), scans.like(moving, labels.T)
    carried = pixels(found.warp(true, labels=True))
    assert carried.any()
    np.testing.assert_array_equal(pixels(found.warp(path, labels=True)), carried)
    assert found.growth(path)["ratio"] == pytest.approx(found.growth(true)["ratio"])
