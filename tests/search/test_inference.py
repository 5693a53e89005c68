from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pairs import mean_error, rippled_pair

from napari_stmorph import register
from napari_stmorph.search import engine
from napari_stmorph.search.inference import inferred, mended_share
from napari_stmorph.search.tuning import SEARCH

ONES = np.ones(50)


def amounts(mended=0.3, mismatch=0.1, swelling=0.05, pixels=4):
    return inferred(mended, mismatch * ONES, swelling * ONES, pixels, SEARCH)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(0.03, 0.9))
def test_the_stiffness_falls_smoothly_as_more_unseen_detail_is_mended(mended):
    less, more = (amounts(share, pixels=8).stiffness for share in (mended, 1.01 * mended))
    assert 0.85 < more / less < 1


def test_motion_that_mends_no_unseen_detail_is_noise():
    assert mended_share(0.2 * ONES, 0.1 * ONES, ONES) == pytest.approx(0.5, abs=1e-5)
    assert amounts(mended_share(0.2 * ONES, 0.21 * ONES, ONES)) is None


def test_tissue_that_keeps_its_volume_comes_to_resist_a_change():
    ratio = amounts(swelling=0.05).resistance / amounts(swelling=0.2).resistance
    assert ratio == pytest.approx(16, rel=0.01)


def test_effort_rises_steadily_with_the_mismatch_that_real_motion_leaves():
    efforts = [amounts(mismatch=left).effort for left in np.linspace(0.1, 0.6, 501)]
    assert (efforts[0], efforts[-1]) == (0, 1)
    assert 0 <= np.diff(efforts).min() <= np.diff(efforts).max() < 0.05
    assert amounts(mended=0.06, mismatch=0.6).effort < 0.1


def test_more_effort_follows_a_volume_better_and_a_little_changes_little(monkeypatch):
    fixed, moving, truth = rippled_pair((40, 40, 40))

    def displacement(**numbers):
        monkeypatch.setattr(engine, "SEARCH", replace(SEARCH, **numbers))
        return register(fixed, moving).displacement

    none = displacement(much_left=1)
    little, full = (displacement(much_left=0, effort_span=span) for span in (100, 1e-6))
    assert mean_error(full, truth) < mean_error(none, truth)
    assert 0 < mean_error(little, none) < 0.5 * mean_error(full, none)


def test_noise_stiffens_the_fine_velocity_and_a_crop_hardly_changes_it():
    clean, noisy = (rippled_pair((128, 128), noise)[:2] for noise in (0.005, 0.05))
    usual, cropped = register(*clean).chosen, register(clean[0][:-3, :-5], clean[1]).chosen
    assert cropped["stiffness"] == pytest.approx(usual["stiffness"], rel=0.3)
    found = register(*noisy).chosen
    assert found["noise"] > usual["noise"]
    assert found["stiffness"] > 1.3 * usual["stiffness"]
