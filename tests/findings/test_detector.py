"""The detector on scans that are aligned already."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pairs import tissue, unit_points
from scipy import ndimage

from napari_stmorph.aligned.pair import AlignedPair
from napari_stmorph.findings.detector import detect
from napari_stmorph.findings.measurements import longest_diameter, measure
from napari_stmorph.findings.phases import phase_warnings

SLICE, VOLUME, SIGNAL = (128, 128), (56, 64, 64), (300,)


def organ(shape):
    return tissue(0.5 + 0.3 * (unit_points(shape) - 0.5)) * spot(shape, 0.45 * min(shape))


def spot(shape, radius, offset=0):
    """A soft ball, `offset` pixels from the centre along the last axis."""
    centre = np.array(shape) / 2
    centre[-1] += offset
    return 0.5 + 0.5 * np.tanh(radius - np.linalg.norm(np.indices(shape).T - centre, axis=-1).T)


def visits(later, earlier, noise=0.01, spacing=None, covered=None, calibrated=False, **more):
    grain = np.random.default_rng(0).normal(size=(2, *later.shape)) * noise
    pair = AlignedPair.of_arrays(*(np.array([later, earlier]) + grain), spacing, calibrated)
    if covered is not None:
        more["sequences"] = (replace(pair.leading, covered=covered),)
    return replace(pair, **more)


def with_sequence(pair, name, later, earlier, noise=0.01):
    grain = np.random.default_rng(1).normal(size=(2, *later.shape)) * noise
    other = AlignedPair.of_arrays(*(np.array([later, earlier]) + grain)).leading
    return replace(pair, sequences=(*pair.sequences, replace(other, name=name)))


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


@pytest.mark.parametrize("contrasts", [(0.9, 0.6), (1.2, 3.5), (3.5, 1.2)])
def test_a_lesion_that_only_brightens_or_fades_has_changed(contrasts):
    pair = visits(*(organ(SLICE) + contrast * spot(SLICE, 9) for contrast in contrasts))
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
    (pixels,) = found(visits(head + 40 * spot(shape, radius, 20), head, 3, calibrated=True))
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


def test_a_change_in_the_skin_ranks_lower_unless_the_reader_looks_there():
    shape = (160, 160)
    head = 1.6 * spot(shape, 76) - 1.4 * spot(shape, 66) + 0.8 * spot(shape, 60)
    deep, skin = spot(shape, 4, -20), spot(shape, 4, 71)
    first, *others = detect(visits(head + 0.2 * (deep + skin), head, noise=0.03))
    second = max(others, key=lambda candidate: dice(candidate.pixels, skin))
    assert min(dice(first.pixels, deep), dice(second.pixels, skin)) > 0.6
    assert second.score < min(first.score, second.score_within)


CHEST = (200, 200)


def chest():
    return -1000 + 1030 * spot(CHEST, 90) - 850 * (spot(CHEST, 36, -45) + spot(CHEST, 36, 45))


@pytest.mark.parametrize("radius", [3, 35])
def test_a_nodule_is_found_and_so_is_a_whole_lung_that_turns_dense(radius):
    dense = spot(CHEST, radius, 45)
    (pixels,) = found(visits(chest() + 400 * dense, chest(), 20, calibrated=True))
    assert dice(pixels, dense) > 0.8


def test_what_lies_on_the_patient_is_no_candidate():
    electrode = spot(CHEST, 4, 94)
    pair = visits(chest() + 1100 * electrode, chest(), 10, calibrated=True)
    assert not any(electrode.take(each.pixels).mean() > 0.5 for each in detect(pair))


def test_another_contrast_phase_is_warned_of_and_its_vessels_are_not_listed():
    nodule, heart = 600 * spot(CHEST, 5, 45), np.roll(spot(CHEST, 24), 52, axis=0)
    pair = visits(chest() + 250 * heart + nodule, chest(), 10, calibrated=True)
    assert [warning.code for warning in phase_warnings(pair.leading)] == ["contrast_phase"]
    (pixels,) = found(pair)
    assert dice(pixels, nodule / 600) > 0.8
    assert not phase_warnings(visits(chest() + nodule, chest(), 10, calibrated=True).leading)


def test_swapping_the_visits_or_flipping_them_keeps_each_finding_and_its_chance():
    later = organ(SLICE) + 0.25 * spot(SLICE, 6, 20) - 0.2 * spot(SLICE, 4, -25)
    pair = visits(later, organ(SLICE), 0.03)
    plain = [each for each in detect(pair) if each.score >= 1]
    assert len(plain) == 2
    later, earlier, index = pair.later, pair.leading.earlier, np.arange(later.size).reshape(SLICE)
    for scans, places in (
        ((earlier, later), index),
        ((later.T[::-1], earlier.T[::-1]), index.T[::-1]),
    ):
        for one, other in zip(plain, detect(AlignedPair.of_arrays(*scans)), strict=False):
            assert np.isin(places.take(other.pixels), one.pixels).mean() > 0.9
            assert other.chance == pytest.approx(one.chance, abs=0.05)


def test_every_one_of_hundreds_of_lesions_is_a_finding_of_its_own():
    y, x = np.indices((70, 70, 70))[1:] % 10 - 4.5
    z = np.arange(70)[:, None, None] % 10 - 4.5
    lesions = np.pad(np.sqrt(x**2 + y**2 + z**2) < 2.2, 8)
    scan = np.pad(np.ones((80,) * 3), 3)
    assert len(found(visits(scan + 0.6 * lesions, scan, 0.02))) == 7**3


@pytest.mark.parametrize("noise", [0.001, 0.01, 0.05])
def test_a_crisp_lesion_keeps_its_size_whatever_the_noise(noise):
    lesion = spot(SLICE, 5.7, 15) > 0.5
    (pixels,) = found(visits(organ(SLICE) + 0.8 * lesion, organ(SLICE), noise))
    assert pixels.size == pytest.approx(lesion.sum(), rel=0.1)


def test_a_lesion_that_only_a_further_sequence_shows_is_found_and_measured_there():
    lesion, pair = spot(SLICE, 7, 15), visits(organ(SLICE), organ(SLICE))
    pair = with_sequence(pair, "T2", organ(SLICE) - 0.3 * lesion, organ(SLICE))
    (pixels,) = found(pair)
    row = measure(pair, pixels)
    assert dice(pixels, lesion) > 0.9
    assert (row.sequence, row.kind, row.course) == ("T2", "darker", "new")


def test_a_tumour_keeps_the_outline_of_the_leading_sequence_within_its_oedema():
    tumour, oedema = spot(SLICE, 7, 10), spot(SLICE, 16, 10)
    pair = visits(organ(SLICE) + 0.3 * tumour, organ(SLICE))
    (pixels,) = found(with_sequence(pair, "FLAIR", organ(SLICE) + 0.6 * oedema, organ(SLICE)))
    assert dice(pixels, tumour) > 0.9


def test_a_change_is_likelier_where_another_sequence_shows_it_too():
    lesion = spot(SLICE, 4, 15)
    pair = visits(organ(SLICE) + 0.15 * lesion, organ(SLICE), 0.04)
    alone, shared = (
        detect(with_sequence(pair, "T2", organ(SLICE) - contrast * lesion, organ(SLICE), 0.04))[0]
        for contrast in (0, 0.1)
    )
    assert min(dice(alone.pixels, lesion), dice(shared.pixels, lesion)) > 0.6
    assert shared.chance > alone.chance


def test_a_new_object_is_found_in_a_scan_that_has_no_body():
    cells = sum(np.roll(spot(SLICE, 4, x), y, axis=0) for x in (-40, 0, 40) for y in (-40, 40))
    (pixels,) = found(visits(cells + spot(SLICE, 5), cells))
    assert dice(pixels, spot(SLICE, 5)) > 0.85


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
