import numpy as np
import pytest

import napari_stmorph

Y, X = np.mgrid[-56:56, -56:56]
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
