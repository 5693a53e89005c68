from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pairs import ball, known_pair
from scipy import ndimage

import napari_stmorph
from napari_stmorph.findings.judge import SHIPPED, Judge, load_judge, shipped_judge
from napari_stmorph.kernels.regions import grow_regions
from napari_stmorph.teaching.fitting import save_judge


@given(st.integers(0, 99))
def test_the_log_odds_are_the_sum_of_the_leaves_that_a_plain_walk_reaches(seed):
    random = np.random.default_rng(seed)
    columns = random.integers(2, size=(4, 3), dtype=np.int32)
    thresholds, leaves, rows = (random.random(n, np.float32) for n in ((4, 3), (4, 4), (5, 2)))
    judge = Judge("", ("a", "b"), columns, thresholds, leaves, 0.5, np.array([1, 2, 3]))
    expected = np.full(5, 0.5 + 6)
    for asks, cuts, values in zip(columns, thresholds, leaves, strict=True):
        first = rows[:, asks[0]] > cuts[0]
        second = np.where(first, rows[:, asks[2]] > cuts[2], rows[:, asks[1]] > cuts[1])
        expected += values[2 * first + second]
    found = judge.log_odds({"b": rows[:, 1], "a": rows[:, 0]}, np.ones((5, 3)))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@given(st.integers(0, 99))
def test_a_region_is_the_connected_piece_above_half_its_peak(seed):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(6, 7, 8)), 1)
    peak = np.abs(values).argmax()
    nodes, starts = grow_regions(*[np.float32(values)] * 2, np.array([peak, peak]), 0.0)
    pieces, _ = ndimage.label(values / values.flat[peak] > 0.5)
    assert list(starts) == [0, len(nodes)]
    np.testing.assert_array_equal(np.sort(nodes), np.flatnonzero(pieces == pieces.flat[peak]))


def test_the_shipped_model_is_small():
    assert SHIPPED.stat().st_size < 2_000_000


@pytest.mark.parametrize(
    "damage",
    [
        {"name": np.array([print], object)},
        {"leaves": np.zeros((2, 2))},
        {"features": ("one",)},
        {"bias": np.nan},
        {"columns": np.zeros(3)},
        {"support": np.zeros(1)},
    ],
)
def test_a_damaged_model_and_one_that_holds_objects_are_refused(tmp_path, damage):
    arrays = {each.name: getattr(shipped_judge(), each.name) for each in fields(Judge)}
    np.savez(tmp_path / "model.npz", **arrays | damage)
    with pytest.raises(ValueError, match="not a model of findings"):
        load_judge(tmp_path / "model.npz")


def test_a_file_that_is_no_archive_is_refused(tmp_path):
    (tmp_path / "model.npz").write_text("weights")
    with pytest.raises(ValueError, match="stmorph teach"):
        load_judge(tmp_path / "model.npz")


def test_a_result_records_the_model_that_judged_it(tmp_path):
    save_judge(replace(shipped_judge(), name="strict", bias=-99), tmp_path / "strict.npz")
    fixed, moving, _ = known_pair((64, 64))
    result = napari_stmorph.register(fixed + 0.5 * ball(fixed.shape, 0.45, 0.08), moving)
    assert (len(result.findings()), result.findings().model) == (1, shipped_judge().identity)
    result.review(model=tmp_path / "strict.npz")
    result.save(tmp_path / "result.stmorph")
    findings = napari_stmorph.load(tmp_path / "result.stmorph").findings()
    assert (len(findings), findings.model) == (0, load_judge(tmp_path / "strict.npz").identity)
    assert findings.model.startswith("strict (")
