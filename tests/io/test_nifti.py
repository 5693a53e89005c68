"""What nibabel writes: NIfTI in its rarer forms, Analyze and MGZ."""

import gzip

import nibabel
import numpy as np
import pytest
import scans
import SimpleITK as sitk
from scans import array

from napari_stmorph.io.reader import read_phases, read_scan

SCAN = scans.volume_pair()[1]
VALUES, AFFINE = array(SCAN).T.astype(np.int16), scans.nifti_affine(SCAN)


def saved(image, path):
    nibabel.save(image, path)
    return path


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (nibabel.Nifti2Image, "a.nii.gz"),
        (nibabel.Nifti2Pair, "a.img"),
        (nibabel.Nifti1Pair, "a.hdr.gz"),
        (nibabel.MGHImage, "a.mgz"),
        (nibabel.MGHImage, "a.mgh"),
    ],
)
def test_each_format_keeps_its_values_phases_and_place(tmp_path, kind, name):
    path = saved(kind(np.stack([VALUES, VALUES + 1, VALUES + 2], -1), AFFINE), tmp_path / name)
    image = read_scan(path, phase=1)
    assert scans.same_grid(image, SCAN)
    np.testing.assert_array_equal(array(image), VALUES.T + 1)


@pytest.mark.parametrize("name", ["a.Nii", "zipped.nii", "plain.nii.gz"])
def test_a_name_that_lies_about_the_packing_does_no_harm(tmp_path, name):
    content = nibabel.Nifti1Image(VALUES, AFFINE).to_bytes()
    (tmp_path / name).write_bytes(gzip.compress(content) if "zipped" in name else content)
    np.testing.assert_array_equal(array(read_scan(tmp_path / name)), VALUES.T)


@pytest.mark.parametrize("kind", [nibabel.AnalyzeImage, nibabel.Nifti1Pair])
def test_a_file_that_states_no_place_lies_where_itk_puts_it(tmp_path, kind):
    image = kind(VALUES, None)
    image.header.set_zooms((2, 3, 4))
    path = saved(image, tmp_path / "a.hdr")
    assert scans.same_grid(read_scan(path), sitk.ReadImage(path))


@pytest.mark.parametrize(("unit", "length"), [("micron", 1e-3), ("meter", 1e3)])
def test_units_scale_the_spacing_and_the_origin(tmp_path, unit, length):
    image = nibabel.Nifti1Image(VALUES, AFFINE)
    image.header.set_xyzt_units(unit, "sec")
    points = scans.world_points(read_scan(saved(image, tmp_path / "a.nii")))
    np.testing.assert_allclose(points / length, scans.world_points(SCAN), atol=1e-3)


def test_a_2d_file_keeps_an_oblique_plane(tmp_path):
    image = read_scan(saved(nibabel.Nifti1Image(VALUES[..., 0], AFFINE), tmp_path / "a.nii"))
    assert scans.same_grid(image, SCAN[:, :, :1])


def test_a_scaled_vector_image_gives_its_true_values(tmp_path):
    values = np.stack([VALUES, VALUES // 2, VALUES // 3], -1)
    image = nibabel.Nifti1Image(values[:, :, :, None], AFFINE)
    image.header.set_intent("vector")
    image.header.set_slope_inter(0.5, 3)
    phases = read_phases(saved(image, tmp_path / "a.nii"))
    np.testing.assert_array_equal([array(phase) for phase in phases], values.T / 2 + 3)


def test_a_volume_of_colours_gives_its_luminance(tmp_path):
    colours = np.zeros(VALUES.shape, [(name, "u1") for name in "RGB"])
    colours["G"] = VALUES // 4
    image = read_scan(saved(nibabel.Nifti1Image(colours, AFFINE), tmp_path / "a.nii"))
    np.testing.assert_allclose(array(image), 0.7154 * colours["G"].T, rtol=1e-5)


def test_a_4d_file_that_lacks_its_end_is_refused_at_its_first_phase_too(tmp_path):
    content = nibabel.Nifti1Image(np.stack([VALUES] * 3, -1), AFFINE).to_bytes()
    (tmp_path / "a.nii").write_bytes(content[:-1])
    with pytest.raises(ValueError, match="truncated"):
        read_scan(tmp_path / "a.nii", phase=0)
