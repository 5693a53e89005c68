import os
import sys
from contextlib import contextmanager

import nibabel
import numpy as np
import pytest
import scans
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from napari_stmorph.cli.main import main
from napari_stmorph.io.film import write_gif, write_tiff
from napari_stmorph.io.geometry import RAS_TO_LPS, Geometry
from napari_stmorph.io.images import notes
from napari_stmorph.io.streams import nifti_stream, transform_stream, write_nifti
from napari_stmorph.io.writer import IMAGE_SUFFIXES, write_image
from napari_stmorph.sitk import read
from napari_stmorph.workflows.outputs import OUTPUTS
from napari_stmorph.workflows.tables import write_table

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


@contextmanager
def room_for(count):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (count, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def pour(opened, values):
    with opened as stream:
        stream.add(stream.pack(values))


GRID = Geometry.of_array((40, 50))
WRITERS = {
    **{f"a{end}": lambda v, path: write_image(GRID.image(v[0]), path) for end in IMAGE_SUFFIXES},
    "film.gif": lambda v, path: write_gif([Image.fromarray(each) for each in v], path),
    "film.tif": lambda v, path: write_tiff(v, len(v), GRID, path),
    "map.nii.gz": lambda v, path: pour(nifti_stream(path, GRID, "f4", vector=True), v),
    "field.h5": lambda v, path: pour(transform_stream(path, GRID, "f4", v[0].size), v),
    "table.csv": lambda v, path: write_table({"value": v.ravel()}, path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_on_a_full_disk_every_writer_fails_and_leaves_the_old_file(tmp_path, name):
    def contents():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    new, old = np.random.default_rng(0).integers(0, 255, (2, 2, *GRID.shape), np.uint8)
    WRITERS[name](new, tmp_path / name)
    needed = max(map(len, contents().values()))
    WRITERS[name](old, tmp_path / name)
    before = contents()
    for room in (0, 100, needed // 2, needed - 1):
        with pytest.raises(OSError, match="room"), room_for(room):
            WRITERS[name](new, tmp_path / name)
        assert contents() == before


@pytest.mark.parametrize("size", [(5, 4), (5, 4, 1), (5, 4, 3)])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "streamed.nii.gz"])
def test_nifti_keeps_a_sheared_grid(tmp_path, size, name):
    count = len(size)
    steps = np.array([[0.8, 0.3, 0], [0, -1.2, 0.9], [0.1, 0, 3]])[:count, :count]
    grid, path = Geometry.of_steps(size, steps, (10, -20, 30)[:count]), tmp_path / name
    values = np.ones(grid.shape, np.float32)
    if name.startswith("streamed"):
        write_nifti(values, grid, path)
    else:
        write_image(grid.image(values), path)
    header = nibabel.load(path).header
    stated = RAS_TO_LPS @ header.get_best_affine()[:3]
    np.testing.assert_allclose(stated[:count, :count], steps, atol=1e-6)
    np.testing.assert_allclose(stated[:count, 3], grid.origin)
    assert header["qform_code"] == 0
    assert "sheared" in notes(read(path))[0]
