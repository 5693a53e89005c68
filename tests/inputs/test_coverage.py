import numpy as np
import pytest
from pairs import ball, tissue, unit_points

from napari_stmorph.inputs import scan
from napari_stmorph.inputs.coverage import with_coverage
from napari_stmorph.inputs.scan import Scan

SHAPE = (40, 44, 44)
POINTS = unit_points(SHAPE)


def noisy(image, seed=0):
    return image + np.random.default_rng(seed).normal(0, 0.005, image.shape)


def judged(fixed, moving):
    scans = (Scan.of("scan", image.astype(np.float32))[0] for image in (fixed, moving))
    fixed, moving, warnings = with_coverage(*scans, np.ones(fixed.ndim), np.eye(fixed.ndim + 1))
    return fixed.valid, moving.valid, warnings


def head(shape):
    """A brain, and the same with a dark skull and a bright scalp."""
    brain = tissue(0.5 + 0.6 * (unit_points(shape) - 0.5)) * ball(shape, radius=0.33)
    return brain, brain + 1.2 * (ball(shape, radius=0.44) & ~ball(shape, radius=0.39))


@pytest.mark.parametrize(
    "kept",
    [POINTS[0] < 0.65, POINTS[0] + 0.3 * POINTS[2] < 0.8, abs(POINTS[0] - 0.5) > 0.05],
    ids=["last slices", "oblique", "dropped slices"],
)
@pytest.mark.parametrize("air", [noisy, lambda image: image * (image > 0.05)], ids=["noise", "0"])
def test_zeros_beyond_a_cut_through_tissue_hold_no_data(kept, air):
    whole = air(tissue(POINTS))
    fixed, moving, _ = judged(whole, whole * kept)
    assert fixed is None
    assert not moving[~kept & (whole > 0.1)].any()
    assert moving[kept & (whole > 0.1)].mean() > 0.9


def test_ct_that_was_padded_with_the_value_of_water_holds_no_data_there():
    whole, kept = 1500 * noisy(tissue(POINTS)) - 1000, ball(SHAPE, radius=0.6)
    assert not judged(whole, whole * kept)[1][0, 0, 0]


@pytest.mark.parametrize("shape", [SHAPE, (120, 120)])
def test_an_empty_background_is_data(shape):
    brain, whole = head(shape)
    square = np.pad(np.ones(np.subtract(shape, 20)), 10)
    grown = tissue(0.5 + 0.6 * (unit_points(shape) - 0.5)) * ball(shape, radius=0.44)
    for pair in (brain, brain), (whole, whole), (square, np.roll(square, 3, 0)), (grown, brain):
        assert judged(*pair) == (None, None, [])


@pytest.mark.parametrize("shape", [SHAPE, (120, 120)])
def test_outside_a_stripped_brain_there_is_no_data(shape):
    brain, whole = head(shape)
    fixed, moving, (warning,) = judged(noisy(whole), noisy(brain, 1))
    assert fixed is None
    np.testing.assert_array_equal(moving, brain > 0)
    assert warning.startswith("moving seems to be skull-stripped")


def test_a_large_volume_is_filled_from_its_nearest_data(monkeypatch):
    monkeypatch.setattr(scan, "FILLED_WHOLE", 0)
    image = np.arange(60, dtype=np.float32).reshape(3, 4, 5)
    gaps = image.copy()
    gaps[0], gaps[:, :, 4] = np.nan, np.nan
    expected = image[[1, 1, 2]][:, :, [0, 1, 2, 3, 3]]
    np.testing.assert_array_equal(Scan.of("scan", gaps)[0].values, expected)
