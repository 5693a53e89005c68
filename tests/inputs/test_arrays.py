"""Arrays as users bring them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pairs import ball, known_pair, mean_error

from napari_stmorph import register
from napari_stmorph.inputs import limits

FIXED, MOVING = (np.round(200 * image.clip(0)) for image in known_pair()[:2])
FIELD_OF_VIEW = ball(FIXED.shape, radius=0.55)


@pytest.fixture(scope="module")
def clean():
    return register(FIXED, MOVING)


def put(image, value, count=6):
    image = image.copy()
    image.ravel()[np.random.default_rng(int(image.sum())).choice(image.size, count)] = value
    return image


def read_only(image):
    image = image.copy()
    image.flags.writeable = False
    return image


FORMS = {
    **{
        kind: lambda a, kind=kind: a.astype(kind) for kind in ("u1", "i2", "u2", "f2", ">f4", ">i2")
    },
    "read-only": read_only,
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    "lists": np.ndarray.tolist,
    "hounsfield": lambda a: 8 * a - 1000,
    "tiny values": lambda a: 1e-8 * a,
    "huge values": lambda a: 1e20 * a,
    "hot pixels": lambda a: put(a, 1e6),
    "padding -2000": lambda a: np.where(FIELD_OF_VIEW, 8 * a - 1000, -2000),
    "padding -3024": lambda a: np.where(FIELD_OF_VIEW, 8 * a - 1000, -3024),
    "rgb": lambda a: np.stack([a] * 3, axis=-1),
    "rgba": lambda a: np.stack([a, a, a, 0 * a + 255], axis=-1).astype("u1"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("both", [True, False])
def test_every_form_gives_the_displacement_of_the_clean_pair(clean, form, both):
    fixed, moving = FORMS[form](FIXED) if both else FIXED, FORMS[form](MOVING)
    before = np.array(moving)
    result = register(fixed, moving)
    assert np.linalg.norm(result.displacement - clean.displacement, axis=0).mean() < 0.1
    assert result.warnings == ()
    assert len(result.findings()) == 0
    np.testing.assert_array_equal(moving, before)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e-12, 1e12])
@pytest.mark.parametrize("name", ["length_scale", "change_penalty"])
def test_the_most_extreme_options_that_are_accepted_give_a_finite_map(name, size):
    result = register(FIXED[::4, ::4], MOVING[::4, ::4], spacing=(1 / size,) * 2, **{name: size})
    assert np.isfinite(result.displacement).all()


def test_booleans_register_as_zeros_and_ones():
    masks = FIXED > 120, MOVING > 120
    as_numbers = register(*(mask.astype(float) for mask in masks))
    np.testing.assert_array_equal(register(*masks).displacement, as_numbers.displacement)


def test_change_is_in_the_units_of_fixed_and_warped_in_those_of_moving(clean):
    result = register(20 * FIXED + 500, MOVING / 7)
    np.testing.assert_allclose(result.change / 20, clean.change, atol=1)
    np.testing.assert_allclose(result.warped * 7, clean.warped, atol=1)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("sides", [["fixed"], ["moving"], ["fixed", "moving"]])
def test_pixels_that_are_not_finite_do_not_count_and_give_one_warning(clean, value, sides):
    images = {"fixed": FIXED.copy(), "moving": MOVING.copy()}
    for side in sides:
        images[side] = put(images[side], value, 30)
        images[side][40:47, 50:57] = value
    result = register(**images)
    assert np.linalg.norm(result.displacement - clean.displacement, axis=0).mean() < 0.1
    assert np.isfinite(result.change).all()
    (warning,) = result.warnings
    assert all(side in warning for side in sides)


@pytest.mark.parametrize("axes", [0, 1, 2, (0, 3)])
def test_axes_of_length_one_are_kept_and_not_solved_on(clean, axes):
    result = register(np.expand_dims(FIXED, axes), np.expand_dims(MOVING, axes))
    shape = np.expand_dims(FIXED, axes).shape
    assert result.displacement.shape == (len(shape), *shape)
    assert result.frames([0.5]).shape == (1, *shape)
    assert result.findings().labels.shape == result.warp(MOVING).shape == shape
    long = np.array(shape) > 1
    np.testing.assert_array_equal(result.displacement[long].squeeze(), clean.displacement)
    assert not result.displacement[~long].any()


@pytest.mark.parametrize("solver", ["streamline", "fem"])
@pytest.mark.parametrize("factor", [1, 3.7])
def test_an_image_against_a_multiple_of_itself_does_not_move(factor, solver):
    result = register(factor * MOVING, MOVING, solver=solver)
    assert np.abs(result.displacement).max() < 0.01
    assert max(step.iteration for step in result.history) <= 2


@given(
    st.lists(st.integers(2, 14), min_size=1, max_size=3) | st.just([5, 600]),
    st.sampled_from(["free", "zero", "periodic"]),
    st.sampled_from(["auto", "affine"]),
)
def test_any_small_or_thin_pair_gives_a_whole_finite_result(shape, boundary, prealign):
    fixed, moving = np.random.default_rng(len(shape)).random((2, *shape))
    result = register(fixed, moving, boundary=boundary, prealign=prealign)
    for values in (result.displacement, result.inverse_displacement, result.frames([0.3])):
        assert np.isfinite(values).all()
    assert result.findings().labels.shape == fixed.shape


def test_a_small_object_on_an_empty_background_sets_the_scale():
    y, x = np.mgrid[:200, :200]
    earlier, later = (1.0 * (np.hypot(y - 100, x - centre) < 6) for centre in (99, 101))
    assert register(later, earlier).displacement[1, 100, 101] == pytest.approx(-2, abs=0.3)


def test_a_thin_volume_of_three_slices_is_not_taken_for_colour_when_it_has_spacing():
    fixed, moving = (np.stack([a, a, a], axis=-1) for a in (FIXED, MOVING))
    result = register(fixed, moving, spacing=(1, 1, 8))
    assert result.displacement.shape == (3, 96, 96, 3)
    assert mean_error(result.displacement[:2, ..., 1], known_pair()[2]) < 0.15


@pytest.mark.parametrize("other", [200 - MOVING, np.random.default_rng(0).random((96, 96))])
def test_inverted_contrast_or_other_anatomy_is_a_warning_under_intensities(other):
    found = register(FIXED, other, appearance="intensity")
    assert any("match is poor" in warning for warning in found.warnings)


def test_other_anatomy_is_a_warning():
    found = register(FIXED, np.random.default_rng(0).random((96, 96)))
    assert any("match is poor" in warning for warning in found.warnings)


def test_inverted_contrast_is_solved_and_named():
    found, plain = register(FIXED, 200 - MOVING), register(FIXED, MOVING)
    assert any("differ in contrast" in warning for warning in found.warnings)
    tissue = FIXED.mean() < FIXED
    error = np.linalg.norm(found.displacement - plain.displacement, axis=0)[tissue].mean()
    assert error < np.linalg.norm(plain.displacement, axis=0)[tissue].mean() / 3


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (
            {"moving": np.random.default_rng(0).random((6, 7, 8))},
            ValueError,
            "slice.*moving is a volume",
        ),
        ({"fixed": np.zeros((0, 5))}, ValueError, "fixed is empty"),
        ({"moving": np.ones((9, 9))}, ValueError, "moving is constant"),
        ({"fixed": np.full((9, 9), np.nan)}, ValueError, "fixed is all NaN"),
        ({"moving": MOVING + 1j}, TypeError, "moving is complex"),
        ({"fixed": "scan.nii"}, TypeError, "fixed must be an array"),
        ({"fixed": None}, TypeError, "fixed must be an array"),
        ({"fixed": [[1, 2], [3]]}, ValueError, "fixed is not a rectangular"),
        ({"fixed": np.ones((5, 5, 5, 5))}, ValueError, "fixed.*pick one time point"),
        ({"fixed": np.ones((5, 5, 5, 3)).cumsum(-1)}, ValueError, "fixed.*pick one time point"),
        ({"fixed": np.broadcast_to(0, (999, 999, 999))}, ValueError, "fixed has.*the limit"),
        ({"mask": np.ones((3, 3))}, ValueError, "mask has shape"),
        ({"mask": 0 * FIXED}, ValueError, "mask is empty"),
        ({"change_mask": np.ones(96)}, ValueError, "change_mask has shape"),
        ({"solver": "fast"}, ValueError, "solver must be one of 'auto', 'fem', 'streamline'"),
        ({"prealign": True}, ValueError, "prealign must be one of"),
        ({"boundary": None}, ValueError, "boundary must be one of"),
        ({"length_scale": 0}, ValueError, "length_scale must be a positive"),
        ({"change_penalty": np.nan}, ValueError, "change_penalty must be a positive"),
        ({"length_scale": 1e300}, ValueError, "length_scale must be .* to 1e"),
        ({"change_penalty": 1e300}, ValueError, "change_penalty must be .* to 1e"),
        ({"spacing": (1e-300, 1e-300)}, ValueError, "spacing must be .* from 1e"),
        ({"spacing": (1e9, 1)}, ValueError, "spacing is .* the same unit"),
        ({"change_penalty": "high"}, TypeError, "change_penalty"),
        ({"spacing": (1, -1)}, ValueError, "spacing must be a positive"),
        ({"spacing": (1, 1, 1)}, ValueError, "spacing has 3 values"),
        ({"spacing": 2.0}, TypeError, "spacing"),
        ({"time_steps": 2.5}, TypeError, "time_steps"),
        ({"time_steps": 0}, ValueError, "time_steps"),
        ({"robust": "no"}, TypeError, "robust"),
        ({"progress": 3}, TypeError, "progress"),
        ({"boundary": "periodic", "moving": MOVING[:50]}, ValueError, "periodic.*same shape"),
    ],
)
def test_bad_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        register(**{"fixed": FIXED, "moving": MOVING} | arguments)


@pytest.mark.parametrize("value", [1e-12, 1e12])
@pytest.mark.parametrize("name", ["length_scale", "change_penalty"])
def test_extreme_options_still_give_a_finite_result(name, value):
    assert np.isfinite(
        register(FIXED[::3, ::3], MOVING[::3, ::3], **{name: value}).frames([0.5])
    ).all()


def test_finite_elements_refuse_a_volume():
    with pytest.raises(ValueError, match=r"solver='fem'.*'streamline'"):
        register(*known_pair((8, 8, 8))[:2], solver="fem")


@pytest.mark.parametrize("options", [{}, {"solver": "fem", "time_steps": 1000}])
def test_a_job_too_large_for_memory_is_refused_with_the_need_and_the_limit(monkeypatch, options):
    monkeypatch.setattr(limits, "physical_memory", lambda: 10**7 if options else 10**5)
    with pytest.raises(ValueError, match=r"needs about .* GB .* the limit"):
        register(FIXED, MOVING, **options)
