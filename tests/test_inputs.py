"""Scans as users bring them get the same answer from a script and from the command line."""

import functools

import nibabel
import numpy as np
import pytest
import scans
import SimpleITK as sitk
from PIL import Image
from scans import array, like

from napari_stmorph.cli.main import main
from napari_stmorph.sitk import load, read, register

SLICES, VOLUMES = scans.slice_pair(), scans.volume_pair()


class Script:
    def register(self, fixed, moving, **options):
        return register(fixed, moving, **options)

    def pick(self, path, what, fixed, moving):
        return register(read(path, **{what: fixed}), read(path, **{what: moving}))


class CommandLine:
    """The same calls as commands. A refusal is checked, and raised again as a ValueError."""

    def __init__(self, folder, capture):
        self.folder, self.capture = folder, capture

    def register(self, fixed, moving, **options):
        words = [self._word("fixed", fixed), self._word("moving", moving)]
        for name, value in options.items():
            words += ["--" + name.replace("_", "-"), self._word(name, value)]
        try:
            status = main(["register", *words, "-o", str(self.folder / "out"), "--overwrite", "-q"])
        except SystemExit as stop:
            status = stop.code
        printed, said = self.capture.readouterr()
        assert printed == ""
        if status:
            assert (status, said.count("error:")) == (2, 1)
            assert not (self.folder / "out").exists()
            raise ValueError(said)
        found = load(self.folder / "out" / "result.stmorph")
        assert said.splitlines() == [f"warning: {warning}" for warning in found.warnings]
        return found

    def pick(self, path, what, fixed, moving):
        return self.register(path, path, **{f"fixed_{what}": fixed, f"moving_{what}": moving})

    def _word(self, name, value):
        if isinstance(value, sitk.Image):
            return str(scans.write(value, self.folder / f"{name}.nii"))
        return str(value)


@pytest.fixture(params=["script", "command line"])
def way_in(request, tmp_path, capsys):
    return Script() if request.param == "script" else CommandLine(tmp_path, capsys)


@functools.cache
def clean(dimension):
    return register(*(SLICES if dimension == 2 else VOLUMES))


def assert_same_as_clean(found):
    """Within 0.1 pixel on average."""
    field = found.arrays.displacement
    assert np.linalg.norm(field - clean(len(field)).arrays.displacement, axis=0).mean() < 0.1


def stamped(image, where, value):
    values = array(image)
    values[where] = value
    return like(image, values)


def as_file(suffix, prepare=lambda image: image):
    return lambda image, path: scans.write(prepare(image), path.with_suffix(suffix))


def as_npy(dtype):
    def save(image, path):
        np.save(path, np.asfortranarray(array(image), dtype))
        return path.with_suffix(".npy")

    return save


def as_picture(suffix, mode, **options):
    def save(image, path):
        picture = Image.fromarray((array(image) / 4).round().astype(np.uint8))
        picture.convert(mode).save(path.with_suffix(suffix), **options)
        return path.with_suffix(suffix)

    return save


def as_scaled_nifti(image, path):
    skewed = scans.nifti_affine(image) + 5e-4 * np.eye(4, k=1)
    nifti = nibabel.Nifti1Image(array(image).T, skewed, dtype=np.int16)  # so it sets scl_slope
    nibabel.save(nifti, path.with_suffix(".nii.gz"))
    return path.with_suffix(".nii.gz").rename(path.with_suffix(".NII.GZ"))


def as_dicom(image, path):
    methods = ["RLE", "JPEG", "JPEG2000"] * image.GetDepth()
    datasets = zip(scans.slice_datasets(image), methods, strict=False)
    scans.save([scans.compressed(data, how, path.parent) for data, how in datasets], path, "")
    (path / ".DS_Store").write_bytes(b"\0\0\0\1Bud1")
    return path


def as_monochrome1(image, path):
    return scans.save(scans.slice_datasets(4095 - image, photometric="MONOCHROME1", bits=12), path)


def as_unsigned(image):
    return sitk.Cast(image, sitk.sitkUInt16)


FORMS = {
    "16-bit png": (SLICES, as_file(".png", as_unsigned)),
    "tif": (SLICES, as_file(".tif")),
    "jpg": (SLICES, as_picture(".jpg", "RGB", quality=100)),
    "rgba": (SLICES, as_picture(".png", "RGBA")),
    "palette": (SLICES, as_picture(".png", "P")),
    "big-endian npy": (SLICES, as_npy(">i2")),
    "float16 npy": (SLICES, as_npy("f2")),
    "mhd of tiny values": (SLICES, as_file(".mhd", lambda image: image * 1e-9)),
    "nrrd of float64": (SLICES, as_file(".nrrd", lambda i: sitk.Cast(i, sitk.sitkFloat64))),
    "hot pixels": (SLICES, lambda image, _: stamped(image, ([2, 44], [3, 50]), 60000)),
    "ct padding": (SLICES, lambda image, _: stamped(image - 1000, array(image) < 1, -3024)),
    "one voxel thick": (SLICES, lambda i, _: sitk.PermuteAxes(sitk.JoinSeries(i), (2, 0, 1))),
    "time axis of one": (VOLUMES, lambda image, _: sitk.JoinSeries(image)),
    "scaled nifti with a skew": (VOLUMES, as_scaled_nifti),
    "compressed dicom folder": (VOLUMES, as_dicom),
    "enhanced dicom": (VOLUMES, lambda image, path: scans.enhanced([image], path)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_result_of_the_clean_pair(way_in, tmp_path, form):
    pair, store = FORMS[form]
    paths = (tmp_path / "après 1", tmp_path / "avant 0")
    found = way_in.register(*map(store, pair, paths))
    assert_same_as_clean(found)
    assert found.warnings == ()


def test_monochrome1_matches_monochrome2(way_in, tmp_path):
    assert_same_as_clean(way_in.register(VOLUMES[0], as_monochrome1(VOLUMES[1], tmp_path / "a")))


def test_change_is_in_the_fixed_units_and_inputs_are_left_alone(way_in):
    fixed, moving = SLICES[0] * 4 - 1000, sitk.Cast(SLICES[1] * 0.25 + 0.5, sitk.sitkUInt8)
    before = sitk.Hash(fixed), sitk.Hash(moving)
    found = way_in.register(fixed, moving)
    assert_same_as_clean(found)
    spotted = way_in.register(stamped(fixed, (24, 28), fixed[28, 24] + 800), moving)
    assert spotted.change[28, 24] - found.change[28, 24] == pytest.approx(800, abs=40)
    assert (sitk.Hash(fixed), sitk.Hash(moving)) == before


@pytest.mark.parametrize("options", [{}, {"mask": SLICES[0] > -1}])
def test_nan_and_infinity_do_not_count_and_give_one_warning(way_in, options):
    holed = stamped(stamped(SLICES[0], np.s_[20:24, 20:24], np.nan), (30, 30), np.inf)
    found = way_in.register(holed, SLICES[1], **options)
    assert_same_as_clean(found)
    (warning,) = found.warnings
    assert "NaN" in warning


def test_flipped_and_permuted_axes_change_neither_the_field_nor_the_jacobian(way_in):
    fixed = sitk.PermuteAxes(VOLUMES[0][::-1], (2, 0, 1))
    found = way_in.register(fixed, VOLUMES[1][:, ::-1, ::-1])
    assert scans.same_grid(found.warped, fixed)
    ours, theirs = (array(sitk.Resample(r.displacement, fixed)) for r in (found, clean(3)))
    assert np.linalg.norm(ours - theirs, axis=-1).mean() < 0.1 * min(fixed.GetSpacing())
    assert (
        np.abs(array(found.jacobian - sitk.Resample(clean(3).jacobian, found.jacobian))).mean()
        < 0.01
    )


def test_thick_slices_give_the_motion_in_millimetres(way_in):
    grid, normal = scans.grid((48, 48, 7), (1.4, 1.4, 10)), np.array([0, 0, 1])
    # The texture is finer than the slices, so only motion within them can be seen.
    fixed = like(grid, scans.anatomy(scans.to_moving(scans.world_points(grid), normal)))
    found = way_in.register(fixed, scans.earlier(grid))
    points = scans.landmarks(3)
    errors = found.warp_points(points, to="moving") - scans.to_moving(points, normal)
    assert np.abs(errors / (1.4, 1.4, 10)).max() < 0.25


def test_an_image_against_a_multiple_of_itself_does_not_move(way_in):
    found = way_in.register(SLICES[0], SLICES[0] * 3)
    assert np.abs(found.arrays.displacement).max() < 0.01


@pytest.mark.parametrize(("size", "spacing"), [((8, 8), (2.5, 2.5)), ((600, 5), (0.1, 3))])
def test_tiny_and_thin_images_are_registered(way_in, size, spacing):
    fixed, moving = scans.pair(scans.grid(size, spacing))
    found = way_in.register(fixed, moving)
    assert np.std(array(fixed) - array(found.warped)) < 0.7 * np.std(array(fixed) - array(moving))


def test_the_same_call_gives_the_same_result(way_in):
    fixed, moving = (like(sitk.Image(56, 48, sitk.sitkFloat32), array(image)) for image in SLICES)
    found, again = way_in.register(fixed, moving), register(fixed, moving)
    np.testing.assert_array_equal(found.arrays.displacement, again.arrays.displacement)


def two_series(folder):
    for number, image in enumerate(VOLUMES[::-1], 3):
        names = {"SeriesNumber": number, "SeriesDescription": f"visit {number}"}
        scans.save(
            scans.slice_datasets(image, SeriesInstanceUID=f"1.{9 - number}", **names), folder
        )
    return folder


@pytest.mark.parametrize(
    ("store", "what", "words"),
    [
        (two_series, "series", r"2 series:\n  0: MR visit 3.*28 x 24 x 12\n  1: MR visit 4"),
        (lambda path: scans.cine(VOLUMES[::-1], path), "phase", "2 phases"),
        (lambda path: as_file(".nii")(sitk.JoinSeries(VOLUMES[::-1]), path), "phase", "2 phases"),
    ],
)
def test_several_scans_in_one_place_are_listed_and_one_can_be_picked(
    way_in, tmp_path, store, what, words
):
    path = store(tmp_path / "scans")
    with pytest.raises(ValueError, match=rf"(?s){words}.*--{what} N.*{what}=N"):
        way_in.register(path, path)
    assert_same_as_clean(way_in.pick(path, what, fixed=1, moving=0))


def test_a_gap_and_a_tilt_become_warnings_on_the_result(way_in, tmp_path):
    tilted = scans.grid((28, 28, 12), (2.5, 2.5, 5), [[1, 0, 0], [0, 0.96, 0], [0, 0.28, 1]])
    fixed = scans.save(scans.slice_datasets(scans.later(tilted)), tmp_path / "tilted")
    datasets = scans.slice_datasets(VOLUMES[1])
    moving = scans.save(datasets[:2] + datasets[3:], tmp_path / "gap")
    tilt, gap = way_in.register(fixed, moving).warnings[:2]
    assert tilt.startswith("fixed: Its axes are sheared by 16.3 degrees")
    assert gap.startswith("moving: Its slices are missing or unevenly spaced")


@pytest.mark.parametrize(
    ("moving", "options", "words"),
    [
        (VOLUMES[1], {}, "fixed is a slice.*moving is a volume"),
        (SLICES[1] * 0 + 5, {}, "moving is constant"),
        (stamped(SLICES[1], ..., np.nan), {}, "moving.*NaN"),
        (sitk.RealAndImaginaryToComplex(*SLICES), {}, "moving.* is complex"),
        (SLICES[1], {"mask": sitk.Image(30, 48, sitk.sitkUInt8)}, "mask has the wrong shape"),
        (SLICES[1], {"change_mask": VOLUMES[0] > 0}, "change_mask has the wrong shape"),
        (SLICES[1], {"length_scale": -1}, "length_scale must be a positive"),
        (SLICES[1], {"change_penalty": np.nan}, "change_penalty must be a positive, finite"),
        (SLICES[1], {"time_steps": 0}, "time_steps must be a whole number from 1"),
        (SLICES[1], {"solver": "magic"}, "solver.*auto.*fem.*streamline"),
        ("nowhere.nii", {}, "nowhere.nii does not exist"),
        (__file__, {}, "test_inputs.py is not an image"),
        (SLICES[1], {"initial_transform": __file__}, "test_inputs.py is not a transform"),
    ],
)
def test_bad_input_is_named_with_its_cause(way_in, moving, options, words):
    with pytest.raises((ValueError, TypeError, OSError), match=words):
        way_in.register(SLICES[0], moving, **options)


def test_an_empty_file_or_folder_and_a_short_file_are_named(way_in, tmp_path):
    np.save(tmp_path / "none.npy", np.empty((0, 5)))
    (tmp_path / "folder").mkdir()
    short = scans.write(SLICES[1], tmp_path / "short.nii.gz")
    short.write_bytes(short.read_bytes()[:-200])
    causes = {
        "none.npy": "is empty",
        "folder": "holds no (DICOM|scan)",
        "short.nii.gz": "is truncated",
    }
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=f"{name} {cause}"):
            way_in.register(SLICES[0], tmp_path / name)


def test_too_many_voxels_are_refused_from_the_header_alone(way_in, tmp_path):
    header = nibabel.Nifti1Header()
    header.set_data_shape((3000, 3000, 3000))
    (tmp_path / "huge.nii").write_bytes(header.binaryblock + bytes(4))
    with pytest.raises(ValueError, match=r"27,000,000,000 voxels.*limit is"):
        way_in.register(VOLUMES[0], tmp_path / "huge.nii")


def elsewhere(image):
    moved = sitk.Image(image)
    moved.SetOrigin(np.add(image.GetOrigin(), 400).tolist())
    return moved


@pytest.mark.parametrize(
    "apart",
    [
        (SLICES[0], elsewhere(SLICES[1])),
        (elsewhere(SLICES[0]), sitk.GetImageFromArray(array(SLICES[1]))),
        (
            like(scans.grid((56, 48, 1), (1.25, 1.25, 5), scans.OBLIQUE), array(SLICES[0])[None]),
            sitk.GetImageFromArray(array(SLICES[1])),
        ),
    ],
    ids=["another scanner", "no geometry", "an oblique slice and a picture"],
)
def test_scans_that_do_not_overlap_are_brought_together_if_allowed(way_in, apart):
    with pytest.raises(ValueError, match="do not overlap"):
        way_in.register(*apart, prealign=None)
    found = way_in.register(*apart)
    assert "do not overlap" in found.warnings[0]
    assert_same_as_clean(found)


def test_a_poor_match_is_a_warning(way_in):
    assert way_in.register(SLICES[0], 1000 - SLICES[1]).warnings
