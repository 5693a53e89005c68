import zlib
from dataclasses import replace

import nibabel
import numpy as np
import pytest
import scans
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scans import array

from napari_stmorph.physical.digits import Precision, grey_step, round_vectors, to_bits, to_step
from napari_stmorph.sitk import register
from napari_stmorph.workflows.maps import write_field, write_map
from napari_stmorph.workflows.outputs import Outcome, write_files

# As a large scan is written: rounded, and in many slabs of which the last is short.
AS_IF_LARGE = Precision(largest_exact=0, slab_voxels=3500)
AS_IF_HUGE = replace(AS_IF_LARGE, largest_quick=0)
any_size = pytest.mark.parametrize("precision", [AS_IF_LARGE, AS_IF_HUGE], ids=["large", "huge"])


def far_apart():
    """Fine pixels, far from each other: single precision is too coarse for such vectors."""
    pair = scans.slice_pair()
    for image, origin in zip(pair, (0, 500), strict=True):
        image.SetSpacing((1e-4, 1e-4))
        image.SetOrigin((origin, origin))
    return pair


PAIRS = {
    "volumes on other grids": lambda: (
        scans.volume_pair()[0],
        scans.earlier(scans.grid((23, 27, 17), (3, 2.2, 3.5), shift=1.0)),
    ),
    "oblique slices": lambda: scans.pair(scans.grid((90, 70, 1), (0.8, 0.9, 6), scans.OBLIQUE)),
    "far apart": far_apart,
}


@pytest.fixture(scope="module", params=PAIRS)
def found(request):
    return register(*PAIRS[request.param]())


@any_size
def test_rounded_fields_move_no_point_by_a_fiftieth_of_a_voxel(found, precision, tmp_path):
    forward, back, image = (tmp_path / name for name in ("t.h5", "i.h5", "d.nii.gz"))
    write_field(found, precision, transform=forward, image=image)
    write_field(found, precision, inverse=True, transform=back)
    finest = min(*found.fixed_geometry.array_spacing, *found.moving_geometry.array_spacing)
    fields = [sitk.ReadTransform(path).Downcast().GetDisplacementField for path in (forward, back)]
    as_image = sitk.ReadImage(image)
    assert as_image.GetPixelID() == sitk.sitkVectorFloat64
    if found.fixed_geometry.size[2:] == (1,):
        np.testing.assert_array_equal(*array(as_image))
        as_image = as_image[:, :, :1]
    truths = found.displacement, found.inverse_displacement, found.displacement
    for written, true in zip([*(field() for field in fields), as_image], truths, strict=True):
        assert scans.same_grid(written, true)
        errors = np.linalg.norm(array(written) - array(true), axis=-1) / finest
        assert 0.001 < errors.max() <= 0.02


@pytest.mark.parametrize("name", ["warped", "change", "jacobian"])
@any_size
def test_rounded_maps_keep_their_type_place_and_meaning(found, name, precision, tmp_path):
    write_map(found, name, tmp_path / "map.nii.gz", precision)
    write_map(found, name, tmp_path / "exact.nii.gz", Precision())
    true, written = getattr(found, name), sitk.ReadImage(tmp_path / "map.nii.gz")
    np.testing.assert_array_equal(array(sitk.ReadImage(tmp_path / "exact.nii.gz")), array(true))
    assert scans.same_grid(written, true)
    assert written.GetPixelID() == sitk.sitkFloat32
    allowed = (
        np.abs(array(true)) / 2000 if name == "jacobian" else np.ptp(found.arrays.fixed) / 8000
    )
    assert (np.abs(array(written) - array(true)) <= allowed).all()
    assert (tmp_path / "map.nii.gz").stat().st_size < (tmp_path / "exact.nii.gz").stat().st_size


def test_a_file_of_slabs_is_one_gzip_member_that_holds_what_itk_would_write(found, tmp_path):
    path = tmp_path / "map.nii.gz"
    write_map(found, "warped", path, Precision(slab_voxels=500))
    unpacker = zlib.decompressobj(wbits=31)
    plain = unpacker.decompress(path.read_bytes())  # checks the sum too
    assert (unpacker.eof, unpacker.unused_data) == (True, b"")
    assert plain == scans.write(found.warped, tmp_path / "itk.nii").read_bytes()
    np.testing.assert_array_equal(nibabel.load(path).get_fdata().T, array(found.warped))


def test_progress_rises_to_the_end_and_no_whole_field_is_made(tmp_path):
    found, heard = register(*PAIRS["volumes on other grids"]()), []
    write_files(Outcome(found), tmp_path, progress=heard.append, precision=AS_IF_LARGE)
    assert heard == sorted(heard)
    assert (heard[0] < 0.5, heard[-1]) == (True, 1)
    assert not {"displacement", "inverse_displacement"} & set(vars(found.arrays))


@given(arrays(np.float32, (6, 9), elements=st.floats(-(2.0**60), 2.0**60, width=32)))
def test_rounding_is_slight_on_any_scale(scan):
    step = grey_step(scan, Precision())
    assert np.abs(to_step(scan, step) - scan).max() <= np.ptp(scan) / 8192
    normal = scan[np.abs(scan) > 1e-30]
    assert (np.abs(to_bits(normal, 12) - normal) <= np.abs(normal) * 2**-13).all()


@given(st.floats(1e-3, 30), st.sampled_from([2, 3]))
def test_no_vector_is_rounded_too_far_at_any_spacing(spacing, dimension):
    vectors = np.random.default_rng(0).normal(0, 5 * spacing, (dimension, 4, 500)).astype("f4")
    errors = np.linalg.norm(round_vectors(vectors, spacing, Precision()) - vectors, axis=0)
    assert 0.012 < errors.max() / spacing <= 0.02


def test_a_hot_pixel_does_not_coarsen_the_rest():
    scan = np.random.default_rng(0).normal(100, 5, (40, 40)).astype(np.float32)
    scan[3, 3] = 30000
    assert 0 < grey_step(scan, Precision()) < 0.1
