"""Nothing is invented where a scan has no data."""

import dataclasses

import numpy as np
import pytest
from pairs import ball, known_pair, mean_error

import napari_stmorph

FIXED, MOVING, TRUTH = known_pair(strength=0.5)
ROWS = np.indices(FIXED.shape)[0]
BEYOND, SHARED = ROWS > 64, (ROWS < 54) & ball(FIXED.shape)
CUTS = {"slab": lambda scan: scan[:60], "zeros": lambda scan: scan * (ROWS < 60)}


@pytest.fixture(scope="module", params=CUTS)
def shorter(request):
    """The earlier scan ends in the middle of the anatomy."""
    return napari_stmorph.register(FIXED, CUTS[request.param](MOVING))


def test_beyond_the_earlier_scan_there_is_no_change_and_no_finding(shorter):
    assert shorter.covered[SHARED].all()
    assert not shorter.covered[BEYOND].any()
    assert not shorter.change[BEYOND].any()
    assert len(shorter.findings()) == 0
    assert mean_error(shorter.displacement, TRUTH, SHARED) < 0.25


def test_a_warning_says_how_much_was_left_out(shorter):
    (warning,) = shorter.warnings
    share = np.mean(ROWS[FIXED > 0.1] >= 60)
    assert int(warning.split()[1].rstrip("%")) == pytest.approx(100 * share, abs=4)
    assert "anatomy in fixed" in warning


@pytest.mark.parametrize("part", ["both", "motion", "change"])
def test_the_film_shows_the_later_scan_where_the_earlier_has_no_data(shorter, part):
    frames = shorter.frames([0, 0.5, 1], part)
    assert np.abs(frames - FIXED)[:, BEYOND].mean() < 0.03


def test_a_label_in_the_last_slice_is_not_smeared(shorter):
    label = (ball(FIXED.shape, (0.6, 0.5), 0.08) & (ROWS < 60))[: len(shorter.moving)]
    for carried in shorter.warp(label, labels=True), shorter.follow(label):
        assert carried.sum() == pytest.approx(label.sum(), rel=0.25)


def test_a_label_map_without_zero_gains_none(shorter):
    labels = 1 + (shorter.moving > 0.5)
    assert set(np.unique(shorter.warp(labels, labels=True))) == {1, 2}


def test_the_film_of_a_series_smears_nothing_from_a_short_visit():
    series = napari_stmorph.register_series([FIXED, FIXED[:60], FIXED])
    assert np.abs(series.frames([0, 0.5, 1, 1.5, 2]) - FIXED).max() < 0.1


def test_across_contrasts_there_is_no_change_and_a_warning_says_why():
    lesion = ball(FIXED.shape, 0.45, 0.07)
    solution = napari_stmorph.register(FIXED + 0.5 * lesion, MOVING)._solution
    chosen = {"appearance": "self-similarity"}
    result = napari_stmorph.Result(dataclasses.replace(solution, chosen=chosen))
    assert not result.change.any()
    assert len(result.findings(sensitivity=9)) == 0
    assert any("differ in contrast" in warning for warning in result.warnings)
