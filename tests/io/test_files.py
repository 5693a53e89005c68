import gzip
import os

import nibabel
import numpy as np
import pytest
import scans
import SimpleITK as sitk
from PIL import Image
from scans import array

from napari_stmorph.io.film import write_tiff
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import notes
from napari_stmorph.io.reader import read_phases, read_scan

LATER, EARLIER = scans.volume_pair()
AFFINE = scans.nifti_affine(EARLIER)
PICTURE = (array(scans.slice_pair()[0]) / 4).astype(np.uint8)


def nifti(values, path, sform=AFFINE, qform=AFFINE, header=None):
    image = nibabel.Nifti1Image(values.T, None, header)
    image.header.set_zooms((*EARLIER.GetSpacing(), 1)[: values.ndim])
    image.set_qform(qform, int(qform is not None))
    image.set_sform(sform, int(sform is not None))
    nibabel.save(image, path)
    return path


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz", ".mha", ".mhd", ".nrrd", ".hdr", ".img"])
@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_a_volume_keeps_its_values_and_geometry(tmp_path, suffix, case):
    scans.write(EARLIER, tmp_path / f"scan{suffix}")
    for path in tmp_path.iterdir():
        if path.suffix != ".raw":
            path.rename(tmp_path / case(f"é {path.name}"))
    image = read_scan(tmp_path / case(f"é scan{suffix}"))
    assert scans.same_grid(image, EARLIER)
    np.testing.assert_array_equal(array(image), array(EARLIER))


@pytest.mark.parametrize("missing", ["sform", "qform"])
def test_nifti_is_placed_by_whichever_form_it_has(tmp_path, missing):
    path = nifti(array(EARLIER), tmp_path / "scan.nii", **{missing: None})
    assert scans.same_grid(read_scan(path), EARLIER)


def test_nifti_is_scaled_once(tmp_path):
    path = nifti(array(EARLIER).astype(np.int16), tmp_path / "scan.nii")
    content = bytearray(path.read_bytes())
    content[112:120] = np.array([0.5, -100], "<f4").tobytes()  # scl_slope, scl_inter
    path.write_bytes(content)
    np.testing.assert_array_equal(array(read_scan(path)), array(EARLIER) / 2 - 100)


@pytest.mark.parametrize("qform", [None, AFFINE])
@pytest.mark.parametrize("shear", [2e-5, 1e-3, 0.3])
def test_a_sheared_sform_puts_the_anatomy_where_it_says(tmp_path, shear, qform):
    direction = scans.OBLIQUE @ [[1, 0, 0], [0, 1, shear], [0, 0, (1 - shear**2) ** 0.5]]
    sheared = scans.earlier(scans.grid((28, 32, 12), EARLIER.GetSpacing(), direction))
    image = read_scan(nifti(array(sheared), tmp_path / "a.nii", scans.nifti_affine(sheared), qform))
    assert np.abs(array(image) - array(scans.earlier(image))).mean() < 5  # of 1000
    assert bool(notes(image)) == (shear == 0.3)


def test_an_sform_gives_the_spacing_where_pixdim_does_not(tmp_path):
    path = nifti(array(EARLIER), tmp_path / "scan.nii", qform=None)
    content = bytearray(path.read_bytes())
    content[80:92] = np.ones(3, "<f4").tobytes()  # pixdim[1:4]
    path.write_bytes(content)
    assert scans.same_grid(read_scan(path), EARLIER)


def test_an_sform_to_an_atlas_yields_to_the_qform_as_in_itk(tmp_path):
    image = nibabel.load(nifti(array(EARLIER), tmp_path / "scan.nii"))
    image.set_sform(AFFINE + 0.2 * np.eye(4, k=1) * [0, 1, 1, 0], "mni")
    nibabel.save(image, tmp_path / "atlas.nii")
    assert scans.same_grid(read_scan(tmp_path / "atlas.nii"), EARLIER)
    assert "ITK_NIFTI_SFORM_PERMISSIVE" not in os.environ


def test_an_imagej_hyperstack_is_a_series_of_phases_with_its_spacing(tmp_path):
    grid = Geometry.of_array(array(EARLIER).shape, (5, 2, 0.5))
    write_tiff([array(EARLIER), array(LATER)], 2, grid, tmp_path / "film.tif")
    first, second = read_phases(tmp_path / "film.tif")
    assert Geometry.of(first) == Geometry.of(second) == grid
    np.testing.assert_array_equal(array(second), array(LATER))


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_a_mask_of_one_bit_is_read(tmp_path, suffix):
    Image.fromarray(PICTURE > 100).save(tmp_path / f"mask{suffix}")
    np.testing.assert_array_equal(array(read_scan(tmp_path / f"mask{suffix}")) > 0, PICTURE > 100)


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8"])
def test_nan_in_nifti_stays_nan_although_itk_makes_it_zero(tmp_path, dtype):
    values = np.stack([array(EARLIER), array(LATER)]).astype(dtype)
    values[1, 3, 4, 5], values[1, 6, 7, 8] = np.nan, np.inf
    header = nibabel.Nifti1Header(endianness=dtype[0])
    header.set_data_dtype(dtype)
    phases = read_phases(nifti(values, tmp_path / "scan.nii.gz", header=header))
    expected = np.where(np.isfinite(values), values, np.nan)
    np.testing.assert_array_equal([array(phase) for phase in phases], expected)


@pytest.mark.parametrize("suffix", [".nii.gz", ".mha", ".nrrd"])
@pytest.mark.parametrize("join", [sitk.JoinSeries, sitk.Compose])
def test_a_4d_file_is_never_stacked_and_gives_the_phase_picked(tmp_path, suffix, join):
    path = scans.write(join([EARLIER, LATER, EARLIER]), tmp_path / f"scan{suffix}")
    with pytest.raises(ValueError, match=r"3 phases.*--phase"):
        read_scan(path)
    image = read_scan(path, phase=1, slice_index=4)
    assert scans.same_grid(image, LATER[:, :, 4:5])
    np.testing.assert_array_equal(array(image)[0], array(LATER)[4])


@pytest.mark.parametrize(
    ("picks", "error", "words"),
    [
        ({"phase": 1}, ValueError, "1 phase, so it has no phase 1"),
        ({"series": -1}, ValueError, "no series -1"),
        ({"slice_index": 12}, ValueError, "from 0 to 11"),
        ({"phase": 0.5}, TypeError, "whole number"),
    ],
)
def test_a_pick_that_is_not_there_is_refused(tmp_path, picks, error, words):
    with pytest.raises(error, match=words):
        read_scan(scans.write(EARLIER, tmp_path / "scan.mha"), **picks)


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P"])
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_grey_stored_as_colour_keeps_its_values(tmp_path, mode, suffix):
    picture = Image.fromarray(PICTURE).convert(mode)
    if mode == "P":
        picture = picture.remap_palette(np.random.default_rng(0).permutation(256).tolist())
    picture.save(tmp_path / f"scan{suffix}")
    values = array(read_scan(tmp_path / f"scan{suffix}"))
    np.testing.assert_allclose(values / values.max(), PICTURE / PICTURE.max(), atol=1e-6)


def test_colour_gives_its_luminance(tmp_path):
    Image.fromarray(np.eye(3, dtype=np.uint8)[None].repeat(2, 0) * 200).save(tmp_path / "a.png")
    np.testing.assert_allclose(array(read_scan(tmp_path / "a.png"))[0], [42.5, 143.08, 14.42], 1e-5)


@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "f2", ">f8"])
@pytest.mark.parametrize("order", "CF")
def test_npy_of_any_type_keeps_its_values(tmp_path, dtype, order):
    values = PICTURE.astype(dtype, order=order)
    np.save(tmp_path / "scan.npy", values)
    np.testing.assert_array_equal(array(read_scan(tmp_path / "scan.npy")), values)


def test_npy_has_time_first_and_colour_last(tmp_path):
    np.save(tmp_path / "film.npy", [array(EARLIER), array(LATER)])
    np.save(tmp_path / "colour.npy", np.stack([PICTURE] * 3, axis=-1))
    np.testing.assert_array_equal(array(read_scan(tmp_path / "film.npy", phase=1)), array(LATER))
    np.testing.assert_array_equal(array(read_scan(tmp_path / "colour.npy")), PICTURE)


def test_npy_is_never_unpickled(tmp_path):
    np.save(tmp_path / "scan.npy", np.array([{}, {}]), allow_pickle=True)
    with pytest.raises(ValueError, match="no array of numbers"):
        read_scan(tmp_path / "scan.npy")


@pytest.mark.parametrize("share", [0, 0.02, 0.6, 0.97])
@pytest.mark.parametrize("suffix", "nii nii.gz mha nrrd png tif jpg npy".split())  # noqa: SIM905
def test_a_truncated_file_is_named(tmp_path, suffix, share):
    path = tmp_path / f"short.{suffix}"
    if suffix == "npy":
        np.save(path, PICTURE)
    elif suffix in ("png", "jpg"):
        Image.fromarray(PICTURE).save(path)
    else:
        scans.write(EARLIER, path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=rf"short\.{suffix}.*truncated"):
        read_scan(path)


@pytest.mark.parametrize("name", ["short.nrrd", "short.mha", "short.tif"])
def test_a_truncated_compressed_file_is_named(tmp_path, name):
    path = tmp_path / name
    sitk.WriteImage(EARLIER, str(path), useCompression=True)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ValueError, match=f"{name}.*truncated"):
        read_scan(path)


def test_a_short_nifti_inside_a_whole_gzip_is_named(tmp_path):
    content = scans.write(EARLIER, tmp_path / "scan.nii").read_bytes()
    (tmp_path / "short.nii.gz").write_bytes(gzip.compress(content[:-1]))
    with pytest.raises(ValueError, match="truncated"):
        read_scan(tmp_path / "short.nii.gz")
