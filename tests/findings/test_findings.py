import numpy as np
import pytest
from pairs import ball, known_pair, unit_points

from napari_stmorph import register
from napari_stmorph.samples import head as sample


def dice(one, other):
    return 2 * np.sum(one & other) / (one.sum() + other.sum())


def test_each_lesion_is_one_finding_with_its_place_size_and_kind():
    fixed, moving, _ = known_pair((128, 128))
    bright, dark = ball(fixed.shape, (0.35, 0.4), 0.07), ball(fixed.shape, (0.65, 0.6), 0.05)
    findings = register(
        100 * (fixed + 0.5 * bright - 0.3 * dark), moving, spacing=(2, 2)
    ).findings()
    table = findings.table
    assert list(table["label"]) == [1, 2]
    assert list(table["kind"]) == ["brighter", "darker"]
    assert min(dice(findings.labels == 1, bright), dice(findings.labels == 2, dark)) > 0.93
    np.testing.assert_allclose(table["position_0"], [0.35 * 127, 0.65 * 127], atol=0.5)
    np.testing.assert_allclose(table["position_1"], [0.4 * 127, 0.6 * 127], atol=0.5)
    np.testing.assert_allclose(table["size"], [4 * bright.sum(), 4 * dark.sum()], rtol=0.1)
    np.testing.assert_allclose(table["mean_change"], [50, -30], rtol=0.1)


def test_a_lesion_that_vanished_is_darker():
    fixed, moving, _ = known_pair()
    table = register(fixed, moving + 0.5 * ball(moving.shape, 0.45, 0.07)).findings().table
    assert list(table["kind"]) == ["darker"]


def test_a_lesion_in_one_thick_slice_is_found():
    fixed, moving, _ = known_pair((9, 72, 72), strength=0.2)
    lesion = np.zeros(fixed.shape, bool)
    lesion[4] = ball((72, 72), 0.45, 0.08)
    findings = register(fixed + 0.5 * lesion, moving, spacing=(8, 1, 1)).findings()
    assert dice(findings.labels == 1, lesion) > 0.9


def test_the_lesion_of_the_sample_is_its_only_finding():
    fixed, moving, spacing = sample.mr_pair()
    table = register(fixed, moving, spacing=spacing).findings().table
    np.testing.assert_allclose(
        np.c_[table["position_0"], table["position_1"]], [sample.LESION_CENTRE], atol=1
    )


def test_shading_is_no_finding_unless_values_are_calibrated():
    fixed, moving, _ = known_pair()
    shaded = fixed * (0.7 + 0.6 * unit_points(fixed.shape)[1])
    findings = register(shaded, moving).findings()
    assert len(findings) == findings.labels.max() == 0
    assert all(len(column) == 0 for column in findings.table.values())
    uptake = fixed + 0.3 * ball(fixed.shape, radius=0.2)
    assert len(register(uptake, moving, match_intensity=False).findings()) == 1


def test_a_masked_lesion_is_no_finding():
    fixed, moving, _ = known_pair()
    lesion = ball(fixed.shape, 0.45, 0.07)
    assert len(register(fixed + 0.5 * lesion, moving, mask=~lesion).findings()) == 0
    assert len(register(fixed + 0.5 * lesion, moving, change_mask=lesion).findings()) == 1


def test_growth_gives_each_structure_its_size_before_and_after():
    fixed, moving, truth = known_pair()
    labels = 7 * ball(moving.shape, radius=0.15) + 2 * ball(moving.shape, (0.5, 0.8), 0.08)
    table = register(fixed, moving, spacing=(0.5, 0.5)).growth(labels)
    later = labels[tuple(np.rint(np.indices(labels.shape) + truth).astype(int))]
    assert list(table["label"]) == [2, 7]
    assert list(table["size_before"]) == [np.sum(labels == name) / 4 for name in (2, 7)]
    assert table["size_after"] == pytest.approx(
        [np.sum(later == name) / 4 for name in (2, 7)], rel=0.05
    )
    assert table["ratio"][1] > 1.2
