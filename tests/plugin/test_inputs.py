"""Scans as users bring them, through napari: the same result, or a message that names the cause."""

import numpy as np
import pytest
import scans
from napari.components import ViewerModel
from window import add_pair, mean_distance, open_panel, refusal, run, settle, slices

PLUGIN = "napari-stmorph"


@pytest.fixture
def viewer(model):
    return model


def solved(viewer, whole=False):
    panel = open_panel(viewer)
    settle(panel)  # it takes over any result that is there
    panel.scans.whole.value = whole
    run(panel)
    panel.session.close()
    return panel.session.outcome.found


@pytest.fixture(scope="module")
def clean(qapp):
    add_pair(viewer := ViewerModel(), slices())
    return solved(viewer).arrays.displacement


def with_pixels(scan, value, where=np.s_[3:30:9, 5]):
    scan = scan.copy()
    scan[where] = value
    return scan


def read_only(scan):
    scan = np.asfortranarray(scan)
    scan.flags.writeable = False
    return scan


FORMS = {
    "uint8": lambda scan: (scan / 4).round().astype(np.uint8),
    "int16 Hounsfield": lambda scan: (scan - 1000).astype(np.int16),
    "float16": lambda scan: scan.astype(np.float16),
    "tiny values": lambda scan: scan.astype(float) * 1e-9,
    "big-endian": lambda scan: scan.astype(">u2"),
    "read-only Fortran": read_only,
    "strided": lambda scan: np.repeat(scan, 2, axis=1)[:, ::2],
    "hot pixels": lambda scan: with_pixels(scan, 1e5, np.s_[2, 3:5]),
    "CT padding": lambda scan: with_pixels(scan - 1000, -3024, np.s_[:2]),
    "RGB": lambda scan: np.stack([scan / 4] * 3, -1).round().astype(np.uint8),
    "float RGBA": lambda scan: np.stack([scan / 1000] * 3 + [np.ones_like(scan)], -1),
    "one voxel thick": lambda scan: scan[None],
    "one time point": lambda scan: scan[None, None],
}


@pytest.mark.parametrize("form", FORMS)
def test_any_storage_gives_the_same_displacement(viewer, clean, form):
    arrays = [FORMS[form](scan) for scan in slices()]
    copies = [array.copy() for array in arrays]
    add_pair(viewer, arrays, rgb="RGB" in form)
    assert mean_distance(solved(viewer).arrays.displacement, clean) < 0.1
    np.testing.assert_array_equal(arrays, copies)


def test_two_masks_can_be_compared(viewer):
    earlier, later = (scan > 500 for scan in slices())
    add_pair(viewer, (earlier, later))
    warped = solved(viewer).arrays.warped > 0.5
    assert np.mean(warped != later) < 0.6 * np.mean(earlier != later)


def test_nan_is_left_out_with_one_warning_in_the_panel(viewer, clean):
    earlier, later = slices()
    add_pair(viewer, (earlier, with_pixels(later, np.nan)))
    panel = open_panel(viewer)
    assert np.isfinite(run(panel).data).all()
    assert mean_distance(panel.session.outcome.film.displacement, clean) < 0.1
    assert panel.message.text().count("NaN") == 1


@pytest.mark.parametrize("shape", [(8, 8), (5, 600)])
def test_tiny_and_thin_scans_give_a_film(viewer, shape):
    add_pair(viewer, np.random.default_rng(0).random((2, *shape)))
    assert run(open_panel(viewer)).data.shape == (25, *shape)


def test_a_scan_against_itself_does_not_move(viewer):
    add_pair(viewer, (scan := slices()[0], 3 * scan))
    assert np.abs(solved(viewer).arrays.displacement).max() < 0.01


def test_scans_that_do_not_overlap_are_brought_together_or_refused(viewer, clean):
    earlier, _ = add_pair(viewer, slices())
    earlier.translate = (500, -300)
    panel = open_panel(viewer)
    panel.form.controls["prealign"].value = None
    assert "overlap" in refusal(panel)
    panel.form.controls["prealign"].value = "auto"
    run(panel)
    assert "overlap" in panel.message.text()
    assert mean_distance(panel.session.outcome.found.arrays.displacement, clean) < 0.1


@pytest.mark.parametrize(
    ("later", "cause"),
    [
        (np.ones((48, 56)), "constant"),
        (np.full((48, 56), np.nan), "NaN"),
        (np.random.default_rng(0).random((6, 48, 56)), "a volume"),
        (np.broadcast_to(np.uint8(0), (2000, 2000, 2000)), "limit"),
    ],
)
def test_a_scan_that_cannot_be_used_is_refused_in_words(viewer, later, cause):
    add_pair(viewer, (slices()[0], later), contrast_limits=(0, 1000))
    panel = open_panel(viewer)
    panel.scans.whole.value = True
    assert cause in refusal(panel)


def test_a_flat_mask_on_a_volume_is_refused(viewer):
    add_pair(viewer, np.random.default_rng(0).random((2, 6, 8, 9)))
    mask = viewer.add_labels(np.ones((8, 9), int), name="<b>flat")
    panel = open_panel(viewer)
    panel.scans.whole.value, panel.form.masks["mask"].box.value = True, mask
    assert '"<b>flat" has the wrong shape' in refusal(panel)


def landmark_error(found, spots):
    arrived = [found.transform.TransformPoint(spot) for spot in spots.tolist()]
    return np.linalg.norm(arrived - scans.to_moving(spots), axis=1).mean()


RAS = np.diag([-1.0, -1, 1])
PERMUTED = np.eye(3)[[2, 0, 1]] * [1, -1, 1]


@pytest.mark.parametrize(
    "direction", [RAS, PERMUTED, scans.OBLIQUE], ids=["RAS", "permuted", "tilt"]
)
def test_files_on_other_axes_are_aligned_in_the_patient(viewer, tmp_path, direction):
    fixed = scans.later(scans.grid((28, 26, 20), (2.2, 2.4, 3)))
    moving = scans.earlier(scans.grid((30, 28, 26), (2.1, 2.3, 2.4), direction, shift=1.5))
    for name, image in (("moving.nii", moving), ("fixed.mha", fixed)):
        viewer.open(scans.write(image, tmp_path / name), plugin=PLUGIN)
    found = solved(viewer, whole=True)
    assert scans.same_grid(found.warped, fixed)
    assert landmark_error(found, scans.landmarks(3)) < 0.5

    viewer.dims.set_point(1, viewer.layers["fixed"].data_to_world((9, 0, 0))[0])
    found = solved(viewer)
    plane = fixed[:, :, 9:10]
    assert scans.same_grid(found.warped, plane)
    assert any("resliced" in each for each in found.warnings) == (direction is scans.OBLIQUE)
    start = found.arrays.frames([0], "motion")[0]
    assert np.corrcoef(start.ravel(), scans.array(scans.earlier(plane)).ravel())[0, 1] > 0.99


def test_moving_a_layer_by_hand_moves_it_in_the_patient(viewer, tmp_path):
    fixed, moving = scans.volume_pair()
    moving.SetOrigin((moving.GetOrigin() + scans.OBLIQUE @ (40, 0, 0)).tolist())
    for name, image in (("moving.nrrd", moving), ("fixed.nrrd", fixed)):
        viewer.open(scans.write(image, tmp_path / name), plugin=PLUGIN)
    viewer.layers["moving"].translate = viewer.layers["fixed"].translate
    panel = open_panel(viewer)
    panel.scans.whole.value, panel.form.controls["prealign"].value = True, None
    run(panel)
    assert landmark_error(panel.session.outcome.found, scans.landmarks(3)) < 0.5


def test_a_dicom_cine_is_compared_between_two_phases(viewer, tmp_path):
    fixed, moving = scans.volume_pair()
    viewer.open(scans.cine([moving, fixed], tmp_path / "cine"), plugin=PLUGIN)
    assert viewer.layers["cine"].data.shape == (2, 12, 24, 28)
    assert landmark_error(solved(viewer, whole=True), scans.landmarks(3)) < 0.5


def test_scans_of_two_patients_give_a_warning_that_quotes_neither(viewer, tmp_path):
    for name, image in zip(("SECRET1", "SECRET2"), scans.volume_pair(), strict=True):
        folder = scans.save(scans.slice_datasets(image, PatientID=name), tmp_path / name[-1])
        viewer.open(folder, plugin=PLUGIN)
    (warning,) = solved(viewer).warnings
    assert "different patient IDs" in warning
    assert "SECRET" not in f"{warning}{[layer.metadata for layer in viewer.layers]}"


def test_what_the_reader_mended_is_a_warning_in_the_panel(viewer, tmp_path):
    for name, image in zip(("later", "earlier"), scans.volume_pair(), strict=True):
        planes = scans.slice_datasets(image)
        scans.save(planes[:4] + planes[5:] if name == "later" else planes, tmp_path / name)
    for name in ("earlier", "later"):
        viewer.open(tmp_path / name, plugin=PLUGIN)
    assert viewer.layers["later"].data.shape == (12, 24, 28)
    panel = open_panel(viewer)
    run(panel)
    assert "gap" in panel.message.text()
