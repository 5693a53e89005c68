"""A sound file that is not read is named for what it is, and no path aborts the process."""

import gzip
import os
import sys
import zipfile

import pytest
import scans
import SimpleITK as sitk
from PIL import Image

from napari_stmorph.io.itk_paths import itk_target
from napari_stmorph.io.reader import Scan, read_scan, read_transform

SCAN = scans.volume_pair()[0]
ODD = os.fsdecode(b"sp\xe4ter")
any_bytes = pytest.mark.skipif(sys.platform != "linux", reason="names must be Unicode there")


def test_a_sound_file_of_another_kind_is_named_and_not_called_damaged(tmp_path):
    with zipfile.ZipFile(tmp_path / "study.zip", "w") as archive:
        archive.writestr("IM1", "")
    Image.new("L", (4, 4)).save(tmp_path / "film.gif")
    (tmp_path / "result.stmorph").write_bytes((tmp_path / "study.zip").read_bytes())
    (tmp_path / "a.nrrd.gz").write_bytes(gzip.compress(b"NRRD0005\n"))
    (tmp_path / "a.nii.gz").write_text("version https://git-lfs.github.com/spec/v1\n")
    kinds = {
        "study.zip": "a zip archive",
        "film.gif": "a GIF",
        "result.stmorph": "a saved result",
        "a.nrrd.gz": "a gzipped file",
        "a.nii.gz": "a Git LFS pointer",
    }
    for name, kind in kinds.items():
        with pytest.raises(ValueError, match=f"{name} is {kind}, which is not read"):
            read_scan(tmp_path / name)


@pytest.mark.parametrize("suffix", [".mhd", ".nhdr", ".hdr"])
def test_a_header_without_its_pixels_says_so(tmp_path, suffix):
    path = scans.write(SCAN, tmp_path / f"a{suffix}")
    next(other for other in tmp_path.iterdir() if other != path).unlink()
    with pytest.raises(ValueError, match=r"one part of an image, and .* is missing"):
        read_scan(path)


@any_bytes
@pytest.mark.parametrize("suffix", [".nii.gz", ".mha", ".mhd", ".nrrd", ".nhdr", ".vtk", ".mnc"])
@pytest.mark.parametrize("stem", ["a", ODD], ids=["folder", "file"])
def test_a_name_that_is_not_utf8_is_read(tmp_path, suffix, stem):
    (tmp_path / "plain").mkdir()
    expected = read_scan(scans.write(SCAN, tmp_path / "plain" / f"a{suffix}"))
    folder = (tmp_path / "plain").rename(tmp_path / ODD)
    path = (folder / f"a{suffix}").rename(folder / f"{stem}{suffix}")
    assert sitk.Hash(read_scan(path)) == sitk.Hash(expected)
    assert Scan(path).name.isprintable()


@any_bytes
def test_dicom_and_transforms_are_read_from_a_folder_that_is_not_utf8(tmp_path):
    folder = scans.save(scans.slice_datasets(SCAN), tmp_path / ODD)
    with itk_target(folder / f"{ODD}.tfm") as name:
        sitk.WriteTransform(sitk.TranslationTransform(3, (1, 2, 3)), name)
    assert scans.same_grid(read_scan(folder), SCAN)
    assert read_transform(folder / f"{ODD}.tfm").GetParameters() == (1, 2, 3)
