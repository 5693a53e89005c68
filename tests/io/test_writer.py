import os
import sys

import numpy as np
import pytest
import scans
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st

from napari_stmorph.cli.main import main
from napari_stmorph.io.writer import IMAGE_SUFFIXES, staged, write_image
from napari_stmorph.sitk import read
from napari_stmorph.workflows.outputs import OUTPUTS

any_bytes_in_names = pytest.mark.skipif(sys.platform != "linux", reason="names must be Unicode")
LATIN_1 = b"sp\xe4ter"


@given(
    st.lists(st.floats(0.01, 20), min_size=2, max_size=3),
    st.sampled_from(["u1", "u2", "i1", "i2", "f4"]),
)
def test_a_tiff_keeps_its_values_and_every_spacing(tmp_path_factory, spacing, dtype):
    values = np.arange(60).reshape((3, 5, 4) if spacing[2:] else (15, 4)).astype(dtype)
    image, path = sitk.GetImageFromArray(values), tmp_path_factory.mktemp("tiff") / "a.tif"
    image.SetSpacing(spacing)
    write_image(image, path)
    for again, axes in ((read(path), 3), (sitk.ReadImage(path), 2)):
        np.testing.assert_array_equal(scans.array(again), values)
        np.testing.assert_allclose(again.GetSpacing()[:axes], spacing[:axes], rtol=1e-5)


@any_bytes_in_names
@pytest.mark.parametrize("suffix", IMAGE_SUFFIXES)
def test_a_name_that_is_not_utf8_aborts_no_writer(tmp_path, suffix):
    image = sitk.Cast(scans.slice_pair()[0], sitk.sitkUInt16)
    folder = tmp_path / os.fsdecode(LATIN_1)
    folder.mkdir()
    path = folder / (("a" if suffix == ".mhd" else folder.name) + suffix)
    write_image(image, path)
    for each in folder.iterdir():
        each.rename(tmp_path / f"a{''.join(each.suffixes)}")
    np.testing.assert_array_equal(scans.array(read(tmp_path / f"a{suffix}")), scans.array(image))


@any_bytes_in_names
def test_a_folder_whose_name_is_not_utf8_takes_every_output(tmp_path):
    out = tmp_path / os.fsdecode(LATIN_1)
    scan = str(scans.write(scans.slice_pair()[0], tmp_path / "a.nii"))
    assert main(["register", scan, scan, "-o", str(out), "--film", "tiff", "--frames", "2"]) == 0
    assert {path.name for path in out.iterdir()} == {*OUTPUTS, "film.tif"}


def test_staged_subfolders_join_those_that_exist_and_none_moves_after_a_fault(tmp_path):
    (tmp_path / "a/old").mkdir(parents=True)
    for name in ("a/mine", "a/old/stale"):
        (tmp_path / name).touch()

    def write(fault):
        with staged(tmp_path, replacing=["a/old/stale"]) as stage:
            (stage / "a").mkdir()
            (stage / "a/new").touch()
            if fault:
                raise EOFError

    with pytest.raises(EOFError):
        write(fault=True)
    assert {path.name for path in tmp_path.rglob("*")} == {"a", "mine", "old", "stale"}
    write(fault=False)
    assert {path.name for path in tmp_path.rglob("*")} == {"a", "mine", "new"}
