"""Random grids come back from each format that we write."""

import numpy as np
import pytest
import scans
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from scans import array
from scipy.spatial.transform import Rotation

from napari_stmorph.io.film import write_tiff
from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.io.images import notes
from napari_stmorph.io.reader import read_phases, read_scan
from napari_stmorph.io.writer import write_image

quick = settings(max_examples=25, derandomize=True, deadline=None)


@st.composite
def images(draw, dimensions=(2, 3), types=("u1", "i2", "u2", "i4", "f4", "f8")):
    """Oblique, mirrored, and in 3D perhaps one voxel thick along any axis."""
    count = draw(st.sampled_from(dimensions))

    def each(elements):
        return draw(st.lists(elements, min_size=count, max_size=count))

    size = each(st.integers(2, 6))
    if count == 3 and draw(st.booleans()):
        size[draw(st.integers(0, 2))] = 1
    angles = each(st.floats(-3, 3) | st.sampled_from([0, np.pi / 2, np.pi]))
    turn = Rotation.from_euler("zyx", angles if count == 3 else [angles[0], 0, 0]).as_matrix()
    direction = turn[:count, :count] * each(st.sampled_from([1, -1]))
    grid = scans.grid(size, each(st.floats(0.01, 20)), direction, draw(st.floats(-500, 500)))
    values = np.random.default_rng(0).uniform(0, 255, size[::-1])
    return scans.like(grid, values.astype(draw(st.sampled_from(types))))


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz", ".mha", ".mhd", ".nrrd"])
def test_values_and_places_come_back_for_us_and_for_itk(tmp_path, suffix):
    @quick
    @given(images())
    def check(image):
        path = tmp_path / f"a{suffix}"
        write_image(image, path)
        for read in read_scan(path), sitk.ReadImage(path):
            assert scans.same_grid(read, image)
            assert read.GetPixelID() == image.GetPixelID()
            np.testing.assert_array_equal(array(read), array(image))
            assert notes(read) == []

    check()


@pytest.mark.parametrize(
    ("suffix", "drawn"),
    [(".tif", images()), (".png", images([2], ["u1", "u2"])), (".npy", images(types=["i2", "f8"]))],
)
def test_values_and_any_spacing_come_back_from_formats_without_a_place(tmp_path, suffix, drawn):
    @quick
    @given(drawn)
    def check(image):
        write_image(image, tmp_path / f"a{suffix}")
        read = read_scan(tmp_path / f"a{suffix}")
        np.testing.assert_allclose(pixels(read), pixels(image), rtol=1e-6)
        if suffix != ".npy":
            spacing = Geometry.of(image).array_spacing
            assert Geometry.of(read).array_spacing == pytest.approx(spacing, rel=1e-4)

    check()


def test_a_film_comes_back_with_its_frames_and_spacing(tmp_path):
    @quick
    @given(images(types=["f4"]), st.integers(2, 4))
    def check(image, count):
        frames, grid = [pixels(image) + step for step in range(count)], Geometry.of(image)
        write_tiff(iter(frames), count, grid, tmp_path / "film.tif")
        phases = read_phases(tmp_path / "film.tif")
        np.testing.assert_array_equal([pixels(phase) for phase in phases], frames)
        assert Geometry.of(phases[0]).array_spacing == pytest.approx(grid.array_spacing, rel=1e-6)

    check()
