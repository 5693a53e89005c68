"""NRRD and MetaImage, where ITK alone would go wrong."""

import numpy as np
import pytest
import scans
import SimpleITK as sitk
from scans import array, nrrd

from napari_stmorph.io.images import notes
from napari_stmorph.io.reader import read_phases, read_scan

VALUES = np.random.default_rng(0).integers(0, 200, (3, 5, 6, 7)).astype(np.uint8)
STEPS = ["(2,0,0)", "(0,3,0)", "(0,0,4)"]
RAS = ["space: right-anterior-superior", "space origin: (10,20,30)"]


def test_units_become_millimetres(tmp_path):
    units = 'space units: "microns" "um" "cm"'
    path = nrrd(tmp_path / "a.nrrd", VALUES[0], *RAS, "space directions: " + " ".join(STEPS), units)
    assert read_scan(path).TransformIndexToPhysicalPoint((1, 1, 1)) == pytest.approx(
        (-0.012, -0.023, 340)
    )
    nrrd(path, VALUES[0], "spacings: 2 3 4", 'units: "cm" "cm" "m"')
    assert read_scan(path).GetSpacing() == pytest.approx((20, 30, 4000))


def test_the_unit_of_a_metaimage_becomes_millimetres(tmp_path):
    path = scans.write(sitk.GetImageFromArray(VALUES[0]), tmp_path / "a.mha")
    path.write_bytes(path.read_bytes().replace(b"DimSize", b"DistanceUnits = um\nDimSize"))
    assert read_scan(path).GetSpacing() == pytest.approx((1e-3,) * 3)


@pytest.mark.parametrize("kind", ["list", "time", None])
@pytest.mark.parametrize("axis", range(4))
def test_an_axis_without_a_direction_gives_phases_wherever_it_is(tmp_path, axis, kind):
    steps, kinds = [*STEPS], ["domain"] * 3
    steps.insert(axis, "none")
    kinds.insert(axis, kind)
    fields = [*RAS, "space directions: " + " ".join(steps)]
    fields += ["kinds: " + " ".join(kinds)] if kind else []
    phases = read_phases(nrrd(tmp_path / "a.nrrd", np.moveaxis(VALUES, 0, 3 - axis), *fields))
    np.testing.assert_array_equal([array(phase) for phase in phases], VALUES)
    assert phases[2].TransformIndexToPhysicalPoint((1, 1, 1)) == (-12, -23, 34)


@pytest.mark.parametrize(
    "steps", ["spacings: 2 3 40", "space directions: (2,0,0) (0,3,0) (0,0,40)"]
)
def test_a_film_of_one_slice_is_no_volume(tmp_path, steps):
    space = ["space dimension: 3"] * ("directions" in steps)
    path = nrrd(tmp_path / "a.nrrd", VALUES[0], *space, steps, "kinds: space space time")
    phases = read_phases(path)
    np.testing.assert_array_equal([array(phase) for phase in phases], VALUES[0])
    assert phases[0].GetSpacing() == (2, 3)


def test_a_space_with_time_is_turned_to_lps_too(tmp_path):
    fields = ["space: right-anterior-superior-time", "space origin: (10,20,30,0)"]
    fields += ["space directions: (2,0,0,0) (0,3,0,0) (0,0,4,0) (0,0,0,9)"]
    path = nrrd(tmp_path / "a.nrrd", VALUES, *fields, "kinds: space space space time")
    assert read_scan(path, phase=1).TransformIndexToPhysicalPoint((1, 1, 1)) == (-12, -23, 34)


def test_a_slice_keeps_its_plane_whether_or_not_its_header_is_apart(tmp_path):
    path = nrrd(tmp_path / "a b.nrrd", VALUES[0, 0], *RAS, "space directions: (2,0,0) (0,0,4)")
    header, pixels = path.read_bytes().split(b"\n\n", 1)
    (tmp_path / "a b.raw").write_bytes(pixels)
    (tmp_path / "a b.nhdr").write_bytes(header + b"\ndata file: a b.raw\n")
    for image in map(read_scan, (path, tmp_path / "a b.nhdr")):
        np.testing.assert_array_equal(array(image), VALUES[0, :1])
        assert image.TransformIndexToPhysicalPoint((1, 1, 0)) == (-12, -20, 34)


@pytest.mark.parametrize("suffix", [".nrrd", ".mha", ".nii"])
@pytest.mark.parametrize(("count", "dtype"), [(2, "u1"), (3, "f4"), (4, "u2")])
def test_echoes_of_a_slice_are_never_blended_as_colours(tmp_path, suffix, count, dtype):
    echoes = VALUES[0, :count].astype(dtype)
    image = sitk.GetImageFromArray(np.moveaxis(echoes, 0, -1), isVector=True)
    phases = read_phases(scans.write(image, tmp_path / f"a{suffix}"))
    np.testing.assert_array_equal([array(phase) for phase in phases], echoes)


@pytest.mark.parametrize("suffix", [".nrrd", ".mha", ".nii"])
@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_grey_stored_as_colour_is_one_image(tmp_path, suffix, dtype):
    image = sitk.Compose([sitk.GetImageFromArray(VALUES[0, 0].astype(dtype))] * 3)
    read = read_scan(scans.write(image, tmp_path / f"a{suffix}"))
    np.testing.assert_array_equal(array(read), VALUES[0, 0])


@pytest.mark.parametrize("suffix", [".nrrd", ".mha"])
@pytest.mark.parametrize(
    "direction", [[[1, 0.28], [0, 0.96]], [[1, 0, 0], [0, 1, 0.28], [0, 0, 0.96]]]
)
def test_shear_is_resampled_and_named_in_any_format(tmp_path, suffix, direction):
    count = len(direction)
    sheared = scans.earlier(scans.grid((40, 48, 20)[:count], (1.7, 1.7, 3.4)[:count], direction))
    image = read_scan(scans.write(sheared, tmp_path / f"a{suffix}"))
    assert "16.3 degrees" in notes(image)[0]
    np.testing.assert_allclose(image.GetDirection(), np.eye(count).ravel(), atol=1e-6)
    assert np.abs(array(image) - array(scans.earlier(image))).mean() < 3  # of 1000
