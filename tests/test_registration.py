import numba
import numpy as np
import pytest
from pairs import ball, known_pair, mean_error, tissue, unit_points
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_stmorph import register
from napari_stmorph.samples import head as sample


def disc(size, radius):
    return 0.5 - 0.5 * np.tanh(np.hypot(*(np.indices((size, size)) - (size - 1) / 2)) - radius)


def with_lesion(image, radius=0.09, value=1.2):
    lesion = ball(image.shape, (0.45, 0.6), radius)
    return np.where(lesion, value, image), ball(image.shape, (0.45, 0.6), radius + 0.06) & ~lesion


@pytest.mark.parametrize(
    ("shape", "solver", "limit"),
    [
        ((200,), "auto", 0.3),
        ((200,), "streamline", 0.3),
        ((96, 96), "auto", 0.1),
        ((96, 96), "fem", 0.15),
        ((48, 44, 40), "auto", 0.08),
    ],
)
def test_a_known_motion_is_found(shape, solver, limit):
    fixed, moving, truth = known_pair(shape)
    result = register(fixed, moving, solver=solver)
    assert mean_error(result.displacement, truth) < limit
    assert result.warnings == ()


@pytest.mark.parametrize(("solver", "limit"), [("auto", 0.12), ("fem", 0.3)])
def test_the_motion_of_a_real_slice_is_found(solver, limit):
    fixed, moving, spacing = sample.mr_pair()
    result = register(fixed, moving, spacing=spacing, solver=solver)
    assert mean_error(result.displacement, sample.true_displacement(), fixed > 40) < limit


def test_a_new_lesion_is_change_and_drags_no_tissue():
    fixed, moving, truth = known_pair()
    fixed, ring = with_lesion(fixed)
    robust, plain = (
        register(fixed, moving),
        register(fixed, moving, robust=False, change_penalty=30),
    )
    assert mean_error(robust.displacement, truth, ring) < 0.15
    assert mean_error(plain.displacement, truth, ring) > 1
    assert robust.change[43, 57] > 0.25


@pytest.mark.parametrize("solver", ["streamline", "fem"])
@pytest.mark.parametrize("name", ["mask", "change_mask"])
def test_either_mask_keeps_a_lesion_from_dragging_tissue_under_the_plain_energy(name, solver):
    fixed, moving, truth = known_pair((64, 64))
    fixed, ring = with_lesion(fixed, value=0.0)
    around = ball(fixed.shape, (0.45, 0.6), 0.125)
    options = {"robust": False, "change_penalty": 10, "solver": solver, "match_intensity": False}
    result = register(fixed, moving, **options, **{name: ~around if name == "mask" else around})
    assert mean_error(result.displacement, truth, ring) < 0.3


def test_shading_and_another_contrast_do_not_move_tissue():
    fixed, moving, truth = known_pair()
    y, x = unit_points(fixed.shape)
    shaded = fixed.clip(0) ** 1.3 * (1 + 0.5 * (x - 0.5) - 0.6 * (y - 0.5) ** 2)
    assert mean_error(register(shaded, moving).displacement, truth) < 0.12


def test_shading_does_not_absorb_the_motion_of_a_smooth_blob():
    y, x = np.mgrid[:64, :64]
    earlier, later = (np.exp(-((y - 32) ** 2 + (x - centre) ** 2) / 80) for centre in (30, 34))
    assert np.abs(register(later, earlier, prealign=None).warped - later).max() < 0.03


def test_a_growing_disc_is_motion_and_the_jacobian_measures_it():
    result = register(disc(64, 13), disc(64, 11))
    assert result.growth(disc(64, 11) > 0.5)["ratio"] == pytest.approx([(13 / 11) ** 2], rel=0.03)
    assert np.abs(result.frames([0.5])[0] - disc(64, 12)).max() < 0.1


def test_under_a_high_penalty_a_disc_flows_into_a_c_without_tearing():
    y, x = np.indices((96, 96)) - 47.5
    letter = disc(96, 30) * (1 - disc(96, 18)) * ((x < 0) | (np.abs(y) > 11))
    result = register(letter, disc(96, 30), robust=False, change_penalty=1e3)
    assert np.mean((result.warped > 0.5) != (letter > 0.5)) < 0.005
    assert result.jacobian.min() > 0
    for frame in result.frames([0.25, 0.5, 0.75]):
        assert ndimage.label(frame > 0.5)[1] == ndimage.label(frame < 0.5)[1] == 1


def test_calibrated_values_keep_a_global_change():
    _, moving, _ = known_pair()
    assert np.abs(register(moving + 0.1, moving).change).max() < 1e-3
    calibrated = register(moving + 0.1, moving, match_intensity=False)
    assert np.median(calibrated.change) == pytest.approx(0.1, abs=0.005)


def test_a_periodic_signal_travels_across_its_border():
    x = np.arange(100) / 100
    earlier, later = (np.exp(8 * (np.cos(2 * np.pi * (x - centre)) - 1)) for centre in (0.96, 0.04))
    result = register(later, earlier, boundary="periodic", robust=False, change_penalty=100)
    assert result.displacement[0, 4] == pytest.approx(-8, abs=0.3)
    assert result.frames([0.5])[0].argmax() == 0


def test_a_zero_boundary_holds_the_border_still():
    fixed, moving, _ = known_pair((48, 48))
    displacement = register(fixed, moving, boundary="zero").displacement
    assert np.abs(displacement[:, [0, -1]]).max() < 1e-4 < 1 < np.abs(displacement).max()


def test_smoothness_is_isotropic_in_millimetres():
    square, thick = (known_pair(shape, noise=0) for shape in ((97, 97), (33, 97)))
    options = {"length_scale": 25.0, "change_penalty": 1.0}
    even = register(*square[:2], spacing=(1, 1), **options).displacement
    uneven = register(*thick[:2], spacing=(3, 1), **options).displacement
    assert mean_error(even, square[2]) > 0.3  # so it is the smoothness that shapes both
    assert mean_error((uneven.T * (3, 1)).T, even[:, ::3]) < 0.1


@pytest.mark.parametrize(
    ("shape", "kind", "degrees", "zoom"),
    [
        ((96, 96), "auto", 35, 1),
        ((96, 96), "translation", 0, 1),
        ((96, 96), "rigid", -50, 1),
        ((96, 96), "affine", 15, 1.15),
        ((44, 44, 44), "auto", 20, 1),
    ],
)
def test_prealignment_finds_a_large_turn_and_shift(shape, kind, degrees, zoom):
    points, ndim = unit_points(shape), len(shape)
    matrix = zoom * Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:ndim, :ndim]
    source = np.tensordot(matrix, points - 0.56, 1) + 0.5
    result = register(tissue(source), tissue(points), prealign=kind)
    truth = (source - points) * (shape[0] - 1)
    assert mean_error(result.displacement, truth, ball(shape, 0.56, 0.3)) < 0.1
    np.testing.assert_allclose(result.prealignment[:-1, :-1], matrix, atol=0.02)
    assert np.median(result.jacobian) == pytest.approx(zoom**-ndim, rel=0.02)


def test_auto_leaves_a_small_motion_to_the_flow():
    np.testing.assert_array_equal(register(*known_pair()[:2]).prealignment, np.eye(3))


def test_auto_does_not_turn_the_tissue_to_fit_a_changed_outline():
    points = unit_points((96, 96))

    def scan(angle):
        turned = np.tensordot(Rotation.from_euler("z", angle).as_matrix()[:2, :2], points - 0.5, 1)
        radius = np.hypot(turned[0] / 0.36, turned[1] / 0.31)
        return (1 - np.tanh((radius - 1) / 0.03)) * (2 + tissue(points))

    np.testing.assert_array_equal(register(scan(-0.2), scan(0)).prealignment, np.eye(3))


def test_auto_does_not_shift_faint_tissue_to_follow_a_bright_blob():
    points = unit_points((96, 96))
    blobs = [np.exp(-((np.sum((points - at) ** 2, axis=0) / 0.01) ** 2)) for at in (0.4, 0.5)]
    result = register(*(tissue(points) + 4 * blob for blob in blobs))
    np.testing.assert_array_equal(result.prealignment, np.eye(3))


def test_a_search_stopped_at_any_step_keeps_its_flow_and_its_placing_together():
    points = unit_points((48, 48))
    fixed, moving = tissue(points - 0.1), tissue(points)
    history = register(fixed, moving).history
    for last in {step.level: step for step in history}.values():

        def stop(step, last=last):
            if step == last:
                raise StopIteration

        assert np.median(register(fixed, moving, progress=stop).displacement) == pytest.approx(
            -4.7, abs=0.3
        )


@pytest.mark.parametrize("crop_fixed", [True, False])
def test_images_of_different_shapes_meet_at_index_zero(crop_fixed):
    fixed, moving, truth = known_pair()
    fixed, moving = (fixed[:80, :70], moving) if crop_fixed else (fixed, moving[:80, :70])
    result = register(fixed, moving)
    assert result.inverse_displacement.shape == (2, *moving.shape)
    assert np.abs(result.displacement[:, 25:70, 25:60] - truth[:, 25:70, 25:60]).mean() < 0.06


def test_progress_hears_every_step_and_energy_falls_within_a_level():
    steps = []
    result = register(*known_pair()[:2], progress=steps.append)
    assert tuple(steps) == result.history
    fractions = [step.fraction for step in steps]
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)
    for level in {step.level for step in steps}:
        totals = [step.energy.total for step in steps if step.level == level]
        assert totals == sorted(totals, reverse=True)


@pytest.mark.parametrize("solver", ["streamline", "fem"])
@pytest.mark.parametrize("count", [1, 12])
def test_stopping_keeps_the_best_result_so_far(solver, count):
    fixed, moving, truth = known_pair()
    steps = []

    def stop(step):
        steps.append(step)
        if len(steps) == count:
            raise StopIteration

    result = register(fixed, moving, solver=solver, progress=stop)
    assert len(result.history) == count
    assert "stopped" in result.warnings[0]
    assert result.frames([0.5]).shape == (1, 96, 96)
    assert count == 1 or mean_error(result.displacement, truth) < 0.5


@pytest.mark.parametrize("shape", [(300, 280), (56, 52, 48)])
def test_the_result_does_not_depend_on_the_number_of_threads(shape):
    fixed, moving, _ = known_pair(shape)
    threads, many = numba.get_num_threads(), register(fixed, moving).displacement
    numba.set_num_threads(1)
    try:
        np.testing.assert_array_equal(register(fixed, moving).displacement, many)
    finally:
        numba.set_num_threads(threads)
