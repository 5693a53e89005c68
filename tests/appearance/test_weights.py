import numpy as np
import pytest
from pairs import ball, known_pair

from napari_stmorph import register
from napari_stmorph.appearance import intensity
from napari_stmorph.appearance.residual import Residual
from napari_stmorph.appearance.tuning import APPEARANCE
from napari_stmorph.appearance.weights import robust_weights
from napari_stmorph.model.grid import Grid

GRID = Grid((96, 96), (1.0, 1.0))
LESION = ball(GRID.shape, 0.5, 0.1)


def residual(noise=0.02, lesion=0.0, weight=1.0):
    values = np.random.default_rng(0).normal(0, noise, GRID.shape) + lesion * LESION
    ones = np.ones(GRID.shape, np.float32)
    return Residual(values.astype(np.float32), 9 * ones, weight * ones, GRID)


def test_a_lesion_does_not_count_as_noise():
    assert residual(lesion=0.5).noise == pytest.approx(0.02, rel=0.08)


def test_noisier_scans_make_change_cheaper():
    clean, noisy = (residual(noise).penalty() for noise in (0.01, 0.02))
    assert clean > 4 * noisy


def test_a_lesion_loses_its_weight_and_noise_keeps_it():
    weights = robust_weights(residual(lesion=0.5), 1.0, 30)
    assert weights[48, 48] < 0.01
    assert weights[~ball(GRID.shape, 0.5, 0.2)].mean() == pytest.approx(
        (1 + APPEARANCE.outlier**-2) ** -2, abs=0.02
    )


def test_masked_pixels_have_no_weight():
    assert not robust_weights(residual(weight=~LESION), 1.0, 30)[LESION].any()


def test_only_a_high_penalty_rejects_an_outlier_outright():
    low, high = (robust_weights(residual(lesion=0.6), 1.0, p) for p in (1, 1e6))
    assert low[48, 48] > high[48, 48] == 0


def test_the_weights_follow_an_explicit_change_penalty(monkeypatch):
    penalties = set()

    def spy(residual, slip, penalty):
        penalties.add(penalty)
        return robust_weights(residual, slip, penalty)

    monkeypatch.setattr(intensity, "robust_weights", spy)
    register(*known_pair((32, 32))[:2], change_penalty=123.0)
    assert penalties == {123.0}
