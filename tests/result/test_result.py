import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pairs import ball, known_pair
from scipy import ndimage

from napari_stmorph import register

CASES = {
    "signal": ((150,), {}),
    "slice": ((72, 64), {}),
    "elements": ((72, 64), {"solver": "fem"}),
    "prealigned": ((72, 64), {"prealign": "affine"}),
    "volume": ((36, 32, 28), {}),
}


@pytest.fixture(scope="module", params=CASES)
def result(request):
    shape, options = CASES[request.param]
    return register(*known_pair(shape, strength=1.5)[:2], **options)


@pytest.fixture(scope="module")
def flat():
    return register(*known_pair((48, 40))[:2])


def read(image, points, order=1):
    return ndimage.map_coordinates(image, points, order=order, mode="nearest")


def test_warped_is_moving_read_at_the_displacement(result):
    points = np.indices(result.fixed.shape) + result.displacement
    assert result.warped.dtype == np.float32
    np.testing.assert_allclose(result.warped, read(result.moving, points), atol=1e-4)
    np.testing.assert_allclose(result.warp(result.moving), result.warped, atol=1e-4)
    np.testing.assert_allclose(result.change, result.fixed - result.warped, atol=0.02)


def test_the_two_displacements_invert_each_other(result):
    nodes, inside = np.indices(result.fixed.shape), ball(result.fixed.shape, radius=0.45)
    maps = result.displacement, result.inverse_displacement
    for there, back in (maps, maps[::-1]):
        returned = there + [read(part, nodes + there) for part in back]
        assert np.linalg.norm(returned, axis=0)[inside].max() < 0.05
    assert result.quality.inverse_error < 0.02


def test_the_film_runs_from_the_aligned_moving_image_to_the_fixed_one(result):
    aligned = ndimage.affine_transform(result.moving, result.prealignment, order=1, mode="nearest")
    first, last = result.frames([0, 1])
    np.testing.assert_allclose(first, aligned, atol=0.02)
    np.testing.assert_allclose(last, result.fixed, atol=1e-5)
    np.testing.assert_allclose(
        result.frames([1], "motion")[0], result.fixed - result.change, atol=1e-3
    )
    held = result.frames([0, 1], "change")
    np.testing.assert_allclose(held[1] - held[0], result.change, atol=1e-5)


@pytest.mark.parametrize("solver", ["streamline", "fem"])
def test_the_middle_frame_is_the_anatomy_half_way_and_no_cross_fade(solver):
    fixed, moving, _ = known_pair(noise=0, strength=1.5)
    middle = known_pair(noise=0, strength=0.75)[0]
    frame = register(fixed, moving, solver=solver).frames([0.5])[0]
    assert np.abs(frame - middle).mean() < 0.4 * np.abs((fixed + moving) / 2 - middle).mean()


def test_a_window_of_the_film_is_that_part_of_the_whole(result):
    window = (slice(3, 20, 2), slice(7, 8), slice(None))[: result.fixed.ndim]
    for part in ("both", "motion", "change"):
        whole = result.frames([0.4], part)[(slice(None), *window)]
        np.testing.assert_allclose(result.frames([0.4], part, window), whole, atol=1e-5)


def test_the_jacobian_is_the_reciprocal_determinant_of_the_map(result):
    ndim = result.fixed.ndim
    slopes = [[np.gradient(part, axis=j) for j in range(ndim)] for part in result.displacement]
    expected = 1 / np.linalg.det(np.moveaxis(slopes, (0, 1), (-2, -1)) + np.eye(ndim))
    np.testing.assert_allclose(result.jacobian, expected, rtol=1e-3)
    assert result.jacobian[tuple(size // 2 for size in result.fixed.shape)] > 1.1


def test_points_travel_with_the_maps_both_ways(result):
    points = np.argwhere(ball(result.fixed.shape))[::7]
    in_moving = result.warp_points(points, to="moving")
    np.testing.assert_allclose(in_moving, points + result.displacement[:, *points.T].T, atol=1e-3)
    np.testing.assert_allclose(result.warp_points(in_moving), points, atol=0.01)
    start, stop = result.track(points, [0, 1])
    np.testing.assert_allclose(stop, points, atol=1e-3)
    np.testing.assert_allclose(
        np.c_[start, np.ones(len(start))] @ result.prealignment[:-1].T, in_moving, atol=0.05
    )
    assert result.warp_points(points[:0]).shape == (0, result.fixed.ndim)


def test_a_change_too_cheap_to_be_worth_any_motion_has_the_distance_of_the_papers_formula():
    wave, step, penalty = np.sin(np.linspace(0, 2 * np.pi, 64, endpoint=False)) / 2, 0.01, 0.005
    result = register(wave + step, wave, preset="paper", change_penalty=penalty)
    assert result.distance == pytest.approx(step * np.sqrt(2 * penalty), rel=0.03)
    assert (result.options.robust, result.options.boundary) == (False, "periodic")


def test_energy_is_frozen(flat):
    with pytest.raises(dataclasses.FrozenInstanceError):
        flat.energy.motion = 0


@given(st.lists(st.integers(0, 2**62), min_size=2, max_size=5, unique=True), st.booleans())
def test_a_label_map_gains_no_label(flat, names, inverse):
    labels = np.random.default_rng(0).choice(np.array(names), (12, 10)).repeat(4, 0).repeat(4, 1)
    carried = flat.warp(labels, labels=True, inverse=inverse)
    assert carried.dtype == labels.dtype
    assert set(carried.ravel()) <= set(names)


def test_labels_follow_the_largest_linear_weight(flat):
    labels = np.random.default_rng(0).integers(0, 3, (48, 40))
    points = np.indices(labels.shape) + flat.displacement
    votes = np.array([read(1.0 * (labels == name), points) for name in range(3)])
    won = np.take_along_axis(votes, flat.warp(labels, labels=True)[None], axis=0)[0]
    np.testing.assert_allclose(won, votes.max(axis=0), atol=1e-4)


def test_integers_are_clipped_after_cubic_overshoot(flat):
    image = 255 * ball((48, 40)).astype(np.uint8)
    exact = read(image.astype(float), np.indices(image.shape) + flat.displacement, order=3)
    assert exact.max() > 256
    np.testing.assert_allclose(flat.warp(image, order=3), exact.clip(0, 255), atol=0.51)


def test_fill_marks_what_lies_beyond_the_border():
    fixed, moving, _ = known_pair((48, 48))
    carried = register(fixed, moving[:36]).warp(np.ones((36, 48)), fill=-1)
    assert (carried[:30, 5:-5] > 0.99).all()
    assert (carried[42:] == -1).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: r.frames([1.5]), "times"),
        (lambda r: r.frames([0.5], part="all"), "part"),
        (lambda r: r.frames([0.5], window=[slice(2)]), "window"),
        (lambda r: r.warp(np.ones((5, 5))), "image has shape.*moving grid"),
        (lambda r: r.warp(r.moving, order=2), "order"),
        (lambda r: r.warp(r.moving.astype("u1"), fill=-1), "fill"),
        (lambda r: r.warp_points([1, 2, 3]), "points must have shape"),
        (lambda r: r.warp_points([[np.nan, 2]]), "points"),
        (lambda r: r.warp_points([[1, 2]], to="there"), "to must be"),
        (lambda r: r.growth(r.moving), "labels must hold whole numbers"),
    ],
)
def test_bad_arguments_are_named(flat, call, words):
    with pytest.raises(ValueError, match=words):
        call(flat)


def test_a_map_that_folds_is_a_warning():
    fixed, moving = np.random.default_rng(0).random((2, 32, 32))
    result = register(fixed, moving, robust=False, change_penalty=1e6, length_scale=1, time_steps=1)
    assert result.quality.folded_fraction > 0
    assert any("folds" in warning for warning in result.warnings)
