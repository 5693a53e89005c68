import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from lesion_scans import SLICE, ball, review_of

import napari_stmorph

Y, X = np.mgrid[-56:56, -56:56]
ROWS = np.indices(SLICE)[0]
PIXEL = 0.25
# Each lesion's centre, its contrast, and its radius at each visit.
LESIONS = (((-18, -12), 120, (0, 6, 10, 10)), ((16, 14), -70, (7, 7, 0, 0)))


def disc(centre, radius, shift):
    return np.hypot(Y - centre[0], X - shift - centre[1]) < radius


def visit(number):
    shift = 2 * number
    scan = disc((0, 0), 46, shift) * (100 + 10 * np.sin(Y / 4) * np.cos((X - shift) / 5))
    for centre, contrast, radii in LESIONS:
        scan += contrast * disc(centre, radii[number], shift)
    return (1 + number / 2) * (scan + np.random.default_rng(number).normal(0, 2, scan.shape))


@pytest.fixture
def series():
    """The findings are painted, so that this does not test the detector."""
    series = napari_stmorph.register_series([visit(n) for n in range(4)], spacing=(0.5, 0.5))
    for scan, pair in enumerate(series.pairs, start=1):
        outlines = np.zeros(Y.shape, int)
        for label, (centre, _, radii) in enumerate(LESIONS, start=1):
            before, after = (disc(centre, radii[n], 2 * scan) for n in (scan - 1, scan))
            outlines[before ^ after] = label
        pair.review(outlines=outlines)
    return series


def test_each_lesion_has_its_own_size_at_every_visit_whatever_the_scans_gain(series):
    table = series.lesions()
    assert table["lesion"].tolist() == [1] * 4 + [2] * 4
    assert table["finding"].tolist() == [0, 1, 1, 0, 0, 0, 2, 0]
    areas = [PIXEL * disc((0, 0), radius, 0).sum() for *_, radii in LESIONS for radius in radii]
    assert table["size"] == pytest.approx(areas, rel=0.1)
    assert not table["merges"].any()


def test_a_lesion_that_runs_on_into_tissue_as_bright_is_marked():
    earlier = visit(0) + 120 * disc((0, 0), 46, 0) * (abs(X + 20) < 4)
    spot = disc((-18, -12), 6, 0)
    series = napari_stmorph.register_series([earlier, np.where(spot, 220, earlier)])
    series.pairs[0].review(outlines=spot.astype(int))
    assert series.lesions()["merges"][1]


def test_rejected_findings_make_no_lesion(series):
    series.pairs[1].review({2: "rejected"})
    assert set(series.lesions()["lesion"]) == {1}
    for pair in series.pairs[:2]:
        pair.review({1: "rejected"})
    assert all(len(column) == 0 for column in series.lesions().values())


def test_a_lesion_has_no_size_in_a_scan_that_missed_it():
    scans = [visit(n) for n in range(3)]
    scans[0][:56] = np.nan
    series = napari_stmorph.register_series(scans)
    series.pairs[0].review(outlines=np.zeros(Y.shape, int))
    series.pairs[1].review(outlines=disc(LESIONS[0][0], 10, 4).astype(int))
    first, *others = series.lesions()["size"]
    assert np.isnan(first)
    assert 0 < others[0] < others[1]


def test_findings_in_one_lesion_join():
    before, after = ball(SLICE, 8), ball(SLICE, 14)
    halves = [after & ~before & side for side in (ROWS < 48, ROWS >= 48)]
    (lesion,) = review_of(50 * before, 50 * after, findings=halves).lesions()
    assert [each.size for each in lesion.outlines] == pytest.approx(
        [before.sum(), after.sum()], 0.1
    )
    assert lesion.findings == ((1, 1), (1, 2))


def test_a_tumour_is_outlined_on_the_leading_sequence_and_not_by_its_oedema():
    visits = [
        {"T1": 60.0 * ball(SLICE, core) - 5 * ball(SLICE, wide), "FLAIR": 70.0 * ball(SLICE, wide)}
        for core, wide in ((5, 9), (7, 22))
    ]
    review = review_of(*visits, findings=[ball(SLICE, 22) & ~ball(SLICE, 9)])
    assert review.table()["size"] == pytest.approx([ball(SLICE, r).sum() for r in (5, 7)], 0.15)


def test_a_new_lesion_in_cortex_is_new_and_takes_in_no_cortex():
    cortex, spot = 20 * (np.abs(ROWS - 50) < 4), ball(SLICE, 5)
    review = review_of(cortex, np.where(spot, 70, cortex), findings=[spot])
    assert review.table()["size"] == pytest.approx([0, spot.sum()], 0.2)


def test_a_dense_new_lesion_in_ct_does_not_run_on_into_bone():
    before = np.where(ROWS < 10, -1100, 600 * (np.abs(ROWS - 58) < 4))
    review = review_of(
        before, np.where(ball(SLICE, 8), 600, before), findings=[ball(SLICE, 8) & (ROWS < 55)]
    )
    assert review.table()["long_axis"][1] < 18


def test_a_finding_in_plain_tissue_does_not_make_the_organ_a_lesion():
    organ, spot = np.where(ball(SLICE, 20), 0, -100), ball(SLICE, 3)
    review = review_of(organ, organ + 3 * spot, findings=[spot])
    assert review.lesions()[0].largest < 4 * spot.sum()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.data(), st.sampled_from([(40,), (5, 30), (24, 20), (2, 12, 14), (9, 8, 10)]))
def test_any_region_anywhere_gives_measurements_or_a_clear_refusal(data, shape):
    def region():
        corners = (sorted(data.draw(st.tuples(*[st.integers(0, n - 1)] * 2))) for n in shape)
        mask = np.zeros(shape, bool)
        mask[tuple(slice(first, last + 1) for first, last in corners)] = True
        return mask

    images = [data.draw(st.sampled_from([0, 60, -60])) * region() for _ in range(2)]
    images[0] = np.where(region() & data.draw(st.booleans()), np.nan, images[0])
    assume(np.isfinite(images[0]).any())
    spacing = np.array([data.draw(st.sampled_from([1, 5])), 1, 1])[: len(shape)]
    noise = data.draw(st.sampled_from([0, 2]))
    review = review_of(*images, spacing=spacing, noise=noise, findings=[region()])
    review.lesions()
    review.add_labels(7 * region(), data.draw(st.integers(0, 1)))
    try:
        review.add(np.argwhere(region())[[0, -1]][: data.draw(st.integers(1, 2))], 1)
    except ValueError as error:
        assert "no lesion was added" in str(error)
    table = review.table()
    assert not (table["size"] < 0).any()
    for column in "size_error", "long_axis", "short_axis":
        np.testing.assert_array_equal(np.isfinite(table[column]), np.isfinite(table["size"]))


@pytest.mark.parametrize("detected_first", [True, False])
def test_a_labelled_organ_does_not_hide_a_new_lesion_within_it(detected_first):
    organ, spot = ball(SLICE, 30), ball(SLICE, 5)
    review = review_of(10 * organ, 10 * organ + 60 * spot, findings=[spot])
    if detected_first:
        review.lesions()
    review.add_labels(4 * organ)
    assert [lesion.course for lesion in review.lesions()][1:] == ["new"]
    np.testing.assert_array_equal(review.label_map(0), 4 * organ)
