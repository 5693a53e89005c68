"""What the search chooses for each kind of pair, and what it warns of."""

import numpy as np
import pytest
from pairs import ball, known_pair, mean_error, rippled_pair, tissue, unit_points
from scipy import ndimage

from napari_stmorph import register
from napari_stmorph.samples.head import mr_pair
from napari_stmorph.search import warnings

SHAPE = (128, 128)


def test_a_pair_that_the_smooth_flow_explains_gets_no_fine_velocity():
    found = register(*known_pair(SHAPE)[:2])
    assert (found.chosen["appearance"], found.chosen["fine_scale"]) == ("intensity", None)
    assert found.warnings == ()


@pytest.mark.parametrize("shape", [SHAPE, (48, 48, 48)])
def test_the_fine_velocity_follows_what_the_smooth_one_cannot(shape):
    fixed, moving, truth = rippled_pair(shape)
    smooth, whole = register(fixed, moving, appearance="intensity"), register(fixed, moving)
    assert whole.chosen["appearance"] == "correlation"
    assert mean_error(whole.displacement, truth) < 0.8 * mean_error(smooth.displacement, truth)
    assert whole.quality.folded_fraction == 0


def test_a_noisy_head_that_only_shifted_gets_no_fine_velocity():
    head = mr_pair()[1] / mr_pair()[1].max()
    noise = np.random.default_rng(0).normal(0, 0.08, (2, *head.shape))
    scans = ndimage.shift(head, (1.5, -2)) + noise[0], head + noise[1]
    found = register(*scans)
    truth = np.broadcast_to(np.reshape([-1.5, 2], (2, 1, 1)), found.displacement.shape)
    assert mean_error(found.displacement, truth, head > 0.15) < 0.4
    assert found.chosen["fine_scale"] is None
    assert found.warnings == ()


def test_a_given_penalty_prices_intensities_and_no_other_measure():
    fixed, moving, _ = rippled_pair(SHAPE)
    priced = register(fixed, moving, change_penalty=3).chosen
    assert (priced["change_penalty"], priced["fine_scale"]) == (3, None)
    own, given = (
        register(fixed, moving, appearance="self-similarity", change_penalty=penalty)
        for penalty in (None, 100)
    )
    np.testing.assert_array_equal(own.displacement, given.displacement)


def test_the_fine_velocity_does_not_squeeze_a_new_lesion():
    fixed, moving, _ = rippled_pair(SHAPE)
    lesion = ball(SHAPE, (0.42, 0.55), 0.06)
    plain, found = register(fixed, moving), register(fixed + 0.7 * lesion, moving)
    assert found.chosen["fine_scale"] is not None
    areas = [np.sum(1 / each.jacobian[lesion]) for each in (found, plain)]
    assert areas[0] == pytest.approx(areas[1], rel=0.15)
    assert np.mean(found.findings().labels[lesion] == 1) > 0.8


def test_a_finer_grid_of_the_same_anatomy_gives_the_same_motion():
    fixed, moving, truth = rippled_pair(SHAPE)
    enlarged = (ndimage.zoom(image, 255 / 128) for image in (fixed, moving))
    coarse, fine = register(fixed, moving, spacing=(2, 2)), register(*enlarged, spacing=(1, 1))
    gap = mean_error(fine.displacement[:, ::2, ::2] / 2, coarse.displacement)
    assert gap < 0.15 * mean_error(0 * truth, truth)


def test_another_contrast_is_aligned_and_has_no_change_or_findings():
    fixed, moving, truth = known_pair(SHAPE)
    other = np.where(moving > 0.15, 1.2 - moving, moving)
    found = register(fixed, other)
    assert found.chosen["appearance"] == "self-similarity"
    assert mean_error(found.displacement, truth) < 0.3
    assert not found.change.any()
    assert len(found.findings()) == 0


def test_a_mirror_image_is_named():
    fixed, moving, _ = known_pair(SHAPE)
    assert warnings.MIRRORED in register(fixed, moving[:, ::-1]).warnings


def test_another_body_is_named():
    textures = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(2, *SHAPE)), (0, 1, 1))
    fixed, moving = ball(SHAPE, radius=0.42) * (0.6 + 0.3 * np.tanh(textures / textures.std()))
    assert {warnings.POOR_MATCH, warnings.TWO_PATIENTS} & set(register(fixed, moving).warnings)


def test_a_wrong_pixel_size_is_named():
    points = unit_points(SHAPE)
    found = register(tissue(points), tissue(0.5 + 1.7 * (points - 0.5)), prealign="affine")
    assert any("rescaled the earlier scan 1.7 times" in warning for warning in found.warnings)


def test_streaks_in_one_scan_do_not_drag_faint_anatomy():
    fixed, moving, truth = known_pair(SHAPE, noise=0)
    offset = unit_points(SHAPE) - 0.5
    shells = [
        np.exp(-np.square((np.linalg.norm(points, axis=0) - 0.42) / 0.025))
        for points in (offset + truth / 127, offset)
    ]
    later, earlier = (
        0.05 * image + shell for image, shell in zip((fixed, moving), shells, strict=True)
    )
    streaks = np.cos(14 * np.arctan2(*offset)) * np.exp(-np.linalg.norm(offset, axis=0) / 0.09)
    plain, found = register(later, earlier), register(later + 0.3 * streaks, earlier)
    unmoved = mean_error(0 * truth, truth)
    assert mean_error(found.displacement, truth) < unmoved
    assert mean_error(found.displacement, plain.displacement) < 0.5 * unmoved


@pytest.mark.parametrize("stop_at", [0.05, 0.5, 0.9])
def test_a_stopped_search_gives_its_best_so_far(stop_at):
    fixed, moving, truth = rippled_pair(SHAPE)

    def stop(step):
        if step.fraction >= stop_at:
            raise StopIteration

    found = register(fixed, moving, progress=stop)
    assert any("was stopped" in warning for warning in found.warnings)
    assert mean_error(found.displacement, truth) < mean_error(0 * truth, truth)
