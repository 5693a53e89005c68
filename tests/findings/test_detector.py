"""The detector on scans that are aligned already."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pairs import tissue, unit_points
from scipy import ndimage

from napari_stmorph.findings.detector import detect
from napari_stmorph.findings.measurements import longest_diameter, measure
from napari_stmorph.findings.visits import Visits

SLICE, VOLUME, SIGNAL = (128, 128), (56, 64, 64), (300,)


def organ(shape):
    return tissue(0.5 + 0.3 * (unit_points(shape) - 0.5)) * spot(shape, 0.45 * min(shape))


def spot(shape, radius, offset=0):
    """A soft ball, `offset` pixels from the centre along the last axis."""
    centre = np.array(shape) / 2
    centre[-1] += offset
    return 0.5 + 0.5 * np.tanh(radius - np.linalg.norm(np.indices(shape).T - centre, axis=-1).T)


def visits(later, earlier, noise=0.01, spacing=None, **more):
    grain = np.random.default_rng(0).normal(size=(2, *later.shape)) * noise
    later, earlier = (np.array([later, earlier]) + grain).astype(np.float32)
    plain = {"covered": np.ones(later.shape, bool), "inverse_jacobian": np.ones_like(later)}
    spacing = np.ones(later.ndim) if spacing is None else np.array(spacing)
    return Visits(later, later - earlier, spacing=spacing, **plain | more)


def found(pair):
    return [candidate.pixels for candidate in detect(pair) if candidate.score >= 1]


def dice(pixels, truth):
    return 2 * np.sum(truth.take(pixels) > 0.5) / (pixels.size + np.sum(truth > 0.5))


@pytest.mark.parametrize("shape", [SIGNAL, SLICE, VOLUME])
@pytest.mark.parametrize("contrast", [0.4, -0.3])
@pytest.mark.parametrize(
    ("before", "after", "course"),
    [(-9, 8, "new"), (8, -9, "resolved"), (5, 9, "enlarged"), (9, 5, "shrunk")],
)
def test_a_lesion_is_found_with_its_course(shape, contrast, before, after, course):
    pair = visits(*(organ(shape) + contrast * spot(shape, radius) for radius in (after, before)))
    rows = [measure(pair, pixels) for pixels in found(pair)]
    assert 1 <= len(rows) <= (2 if shape == SIGNAL else 1)  # a signal's lesion has two edges
    assert rows[0].course == course
    assert rows[0].kind == ("brighter" if contrast * (after - before) > 0 else "darker")
    if shape != SIGNAL:
        assert rows[0].diameter == pytest.approx(2 * max(before, after), abs=2.5)


def test_a_lesion_that_only_brightens_has_changed():
    pair = visits(*(organ(SLICE) + contrast * spot(SLICE, 9) for contrast in (0.9, 0.6)))
    assert [measure(pair, pixels).course for pixels in found(pair)] == ["changed"]


@pytest.mark.parametrize(("ratio", "course"), [(2.2, "enlarged"), (0.45, "shrunk")])
def test_a_lesion_whose_growth_the_flow_took_up_is_found(ratio, course):
    lesion = spot(SLICE, 8)
    scan, inverse_jacobian = organ(SLICE) + 0.5 * lesion, np.float32(ratio ** -spot(SLICE, 9))
    pair = visits(scan, scan, inverse_jacobian=inverse_jacobian)
    (pixels,) = found(pair)
    assert dice(pixels, lesion) > 0.9
    assert measure(pair, pixels).course == course
    assert not found(visits(organ(SLICE), organ(SLICE), inverse_jacobian=inverse_jacobian))
    assert not found(visits(scan, scan, inverse_jacobian=np.full(SLICE, 1 / ratio, np.float32)))


@pytest.mark.parametrize("radius", [4, 25])
def test_a_faint_bleed_is_found_in_hounsfield_units(radius):
    shape = (200, 200)
    head = -1000 + 2200 * spot(shape, 90) - 1170 * spot(shape, 84)
    (pixels,) = found(visits(head + 40 * spot(shape, radius, 20), head, noise=3))
    assert dice(pixels, spot(shape, radius, 20)) > 0.85


def test_a_change_counts_against_the_noise_of_its_own_place():
    noise = np.where(np.indices(SLICE)[1] < 64, 0.15, 0.01)
    quiet = spot(SLICE, 5, 30)
    (pixels,) = found(visits(organ(SLICE) + 0.1 * quiet, organ(SLICE), noise))
    assert dice(pixels, quiet) > 0.8


def test_shading_tone_and_a_slight_shift_are_no_findings():
    earlier = tissue(unit_points(SLICE))
    later = ndimage.shift(earlier, 0.4, order=1) ** 1.3 * (0.7 + 0.6 * unit_points(SLICE)[0])
    assert not found(visits(later, earlier))


def test_fragments_join_but_a_brighter_and_a_darker_region_do_not():
    split = spot(SLICE, 12) * (abs(np.indices(SLICE)[0] - 64) > 1)
    (pixels,) = found(visits(organ(SLICE) + 0.4 * split, organ(SLICE)))
    assert dice(pixels, spot(SLICE, 12)) > 0.9
    pair = visits(organ(SLICE) + 0.3 * (spot(SLICE, 8, -8) - spot(SLICE, 7, 7)), organ(SLICE))
    assert sorted(measure(pair, pixels).kind for pixels in found(pair)) == ["brighter", "darker"]


def test_a_large_lesion_ranks_above_a_brighter_speck():
    large, speck = spot(SLICE, 14, -20), spot(SLICE, 3, 25)
    first, _ = found(visits(organ(SLICE) + 0.3 * large + 0.6 * speck, organ(SLICE)))
    assert dice(first, large) > 0.9


def test_a_scan_finer_than_the_detector_needs_is_outlined_on_its_own_pixels():
    shape = (900, 700)
    lesion = spot(shape, 30, 100)
    (pixels,) = found(visits(organ(shape) + 0.3 * lesion, organ(shape), spacing=(0.2, 0.2)))
    assert dice(pixels, lesion) > 0.93


def test_findings_do_not_depend_on_the_units():
    later, earlier = organ(SLICE) + 0.3 * spot(SLICE, 7), organ(SLICE)
    (plain,) = found(visits(later, earlier))
    (other,) = found(visits(1e-6 * later, 1e-6 * earlier, 1e-8, spacing=(5e3, 5e3)))
    np.testing.assert_array_equal(plain, other)


@settings(max_examples=40)
@given(st.lists(st.integers(2, 14), min_size=1, max_size=3), st.integers(0, 99), st.floats(0, 1))
def test_candidates_in_any_small_scan_are_covered_apart_and_measurable(shape, seed, share):
    random = np.random.default_rng(seed)
    later, earlier = random.random((2, *shape)) ** 20
    covered, spacing = random.random(shape) < 2 * share, random.choice([1, 1, 6], len(shape))
    pair = visits(later, earlier, 0, 1.0 * spacing, covered=covered)
    outlines = [candidate.pixels for candidate in detect(pair)]
    every = np.concatenate([np.empty(0, int), *outlines])
    assert covered.take(every).all()
    assert len(set(every)) == len(every)
    assert all(np.isfinite(measure(pair, pixels).strength) for pixels in outlines)


@given(st.integers(1, 3), st.integers(0, 99))
def test_the_diameter_is_the_longest_distance_within_the_outline(ndim, seed):
    random = np.random.default_rng(seed)
    mask, spacing = random.random((10,) * ndim) < 0.5, random.uniform(0.5, 3, ndim)
    mask.flat[seed % 10] = True
    points = np.argwhere(mask) * spacing
    longest = np.linalg.norm(points[:, None] - points, axis=-1).max()
    assert longest_diameter(mask, spacing) == pytest.approx(longest + spacing.min())


def test_a_change_in_the_skin_ranks_lower_and_waits_for_a_mask_or_more_sensitivity():
    shape = (160, 160)
    head = 1.6 * spot(shape, 76) - 1.4 * spot(shape, 66) + 0.8 * spot(shape, 60)
    deep, skin = spot(shape, 4, -20), spot(shape, 4, 71)
    first, *others = detect(visits(head + 0.2 * (deep + skin), head, noise=0.03))
    second = max(others, key=lambda candidate: dice(candidate.pixels, skin))
    assert min(dice(first.pixels, deep), dice(second.pixels, skin)) > 0.6
    assert second.score < 1 < min(first.score, second.score_within)


def test_a_nodule_in_a_lung_counts_as_lying_in_an_organ():
    shape = (200, 200)
    chest = -1000 + 1030 * spot(shape, 95) - 850 * (spot(shape, 36, -45) + spot(shape, 36, 45))
    nodule, *_ = detect(visits(chest + 300 * spot(shape, 3, 45), chest, noise=30))
    assert nodule.score == nodule.score_within > 1


@pytest.mark.parametrize("shape", [SIGNAL, SLICE, VOLUME])
def test_noise_alone_gives_no_finding(shape):
    assert not found(visits(organ(shape), organ(shape), noise=0.05))


def test_a_lesion_that_fills_a_fifth_of_the_organ_does_not_pass_for_shading():
    shape = (256, 256)
    small = tissue(unit_points(shape)) * spot(shape, 70)
    (pixels,) = found(visits(small + 0.5 * spot(shape, 31, 25), small))
    assert dice(pixels, spot(shape, 31, 25)) > 0.9


def test_a_hot_pixel_is_no_finding_and_hides_none():
    later = organ(SLICE) + 0.3 * spot(SLICE, 7, 20)
    later[41, 41] = 1e5
    (pixels,) = found(visits(later, organ(SLICE)))
    assert dice(pixels, spot(SLICE, 7, 20)) > 0.9
