import datetime

import numpy as np
import pytest
import scans
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from napari_stmorph import register_series
from napari_stmorph.inputs.times import visit_times
from napari_stmorph.series.times import film_times

SCALES, TIMES = np.array([1.0, 1.06, 1.12, 1.2]), [0, 1, 3, 12]
GRID = scans.grid((64, 60), (1.25, 1.25))


def visit(grid, scale, shift=0.0):
    """The anatomy, enlarged about its centre and then moved, and a label of its core."""
    centre = scans.CENTRE[: grid.GetDimension()]
    offset = (scans.world_points(grid) - centre - shift) / scale
    core = (np.linalg.norm(offset, axis=-1) < 12).astype(np.uint8) * 7
    return tuple(
        scans.like(grid, part) for part in (np.float32(scans.anatomy(centre + offset)), core)
    )


def dice(one, other):
    return 2 * np.sum((one > 0) & (other > 0)) / (np.sum(one > 0) + np.sum(other > 0))


@pytest.fixture(scope="module")
def arrays():
    return np.array([[scans.array(part) for part in visit(GRID, scale)] for scale in SCALES])


@pytest.fixture(scope="module")
def series(arrays):
    return register_series(arrays[:, 0], TIMES, spacing=(1.25, 1.25), prealign=None)


@pytest.fixture(scope="module")
def scattered():
    """Each visit on another grid, elsewhere in the scanner, and on another intensity scale."""
    turned = Rotation.from_euler("z", 30, degrees=True).as_matrix()[:2, :2]
    grids = [
        scans.grid((70, 64), (1.1, 1.3), np.diag([-1, 1])),
        scans.grid((44, 46), (1.5, 1.5), turned, shift=6),
        scans.grid((80, 80), (1, 1), [[0, 1], [1, 0]]),
        GRID,
    ]
    images, labels = zip(*map(visit, grids, SCALES, (-4, 6, -3, 0)), strict=True)
    images = [gain * image + 50 * gain for gain, image in zip((3, 0.5, 2, 1), images, strict=True)]
    return register_series(images, TIMES, prealign="rigid"), images, labels


def test_the_film_passes_through_every_scan_at_its_time(series, arrays):
    np.testing.assert_allclose(series.frames(TIMES), arrays[:, 0], atol=0.01)


def test_uneven_times_are_honoured(series, arrays):
    truth = scans.array(visit(GRID, SCALES[2:].mean())[0])
    errors = [abs(frame - truth).mean() for frame in series.frames([5, 7.5, 10])]
    assert errors[1] < 0.5 * min(errors[0], errors[2])


def test_the_film_is_continuous_across_grids_prealignments_and_intensity_scales(scattered):
    series, images, _ = scattered
    for time in TIMES[1:-1]:
        before, after = series.frames([time - 1e-4, time + 1e-4])
        assert abs(after - before).max() < 1  # of 1000
    for frame, scale in zip(series.frames(TIMES), SCALES, strict=True):
        assert abs(frame - 50 - scans.array(visit(GRID, scale)[0])).mean() < 25
    (last,) = series.images([12])
    assert scans.same_grid(last, images[-1])
    np.testing.assert_allclose(scans.array(last), scans.array(images[-1]), atol=0.01)


def test_labels_reach_every_scan_on_its_own_grid_and_on_the_film(scattered):
    series, _, labels = scattered
    for number, truth in enumerate(labels):
        carried = series.warp(labels[0], labels=True, scan=number)
        assert scans.same_grid(carried, truth)
        assert dice(scans.array(carried), scans.array(truth)) > 0.93
    on_film = series.carry(labels[0], [0, 7.5, 12])
    assert set(np.unique(on_film)) == {0, 7}
    for labelled, scale in zip(on_film, (1, 1.16, 1.2), strict=True):
        assert np.sum(labelled > 0) * 1.25**2 == pytest.approx(np.pi * (12 * scale) ** 2, rel=0.04)


def test_sizes_follow_the_true_growth_in_square_millimetres(series, arrays, scattered):
    for growth in (series.growth(arrays[0, 1]), scattered[0].growth(scattered[2][0])):
        assert (growth["label"].tolist(), growth["time"].tolist()) == ([7] * 4, TIMES)
        np.testing.assert_allclose(growth["ratio"], SCALES**2, rtol=0.02)
        np.testing.assert_allclose(growth["size"], np.pi * (12 * SCALES) ** 2, rtol=0.04)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0, 12), st.integers(0, 58), st.integers(1, 30), st.integers(1, 3))
def test_a_window_is_that_part_of_the_whole_frame(scattered, time, first, length, step):
    series, _, labels = scattered
    window = (slice(first, first + length), slice(length, None, step))
    whole = series.frames([time])[0]
    np.testing.assert_allclose(series.frames([time], window=window)[0], whole[window], atol=0.05)
    whole = series.carry(labels[0], [time])[0]
    np.testing.assert_array_equal(series.carry(labels[0], [time], window)[0], whole[window])


def test_a_4d_image_is_a_cine_of_volumes():
    grid = scans.grid((32, 30, 24), (2.25, 2.25, 3), scans.OBLIQUE)  # 4 voxels to its finest wave
    images, labels = zip(*(visit(grid, scale) for scale in SCALES[:3]), strict=True)
    series = register_series(sitk.JoinSeries(images))
    assert scans.same_grid(series.images([0.5])[0], grid)
    np.testing.assert_allclose(series.growth(labels[0])["ratio"], SCALES[:3] ** 3, rtol=0.04)


def test_axes_of_length_one_are_kept(series, arrays):
    thick = register_series(arrays[:, :1], TIMES, spacing=(5, 1.25, 1.25), prealign=None)
    np.testing.assert_array_equal(thick.frames([2]), series.frames([2])[:, None])
    assert thick.warp(arrays[0, 1:], labels=True).shape == thick.carry(arrays[0, 1:]).shape[1:]


def test_a_mask_on_the_last_scan_reaches_every_pair(arrays):
    earlier = arrays[[0, 0, 0], 0]
    earlier[0, :, 36:] = np.roll(earlier[0], 3, axis=0)[:, 36:]
    mask = np.indices(earlier[0].shape)[1] < 30
    moves = [
        abs(register_series(earlier, mask=given).pairs[0].displacement).max()
        for given in (None, mask)
    ]
    assert moves[1] < 0.5 < 2 < moves[0]


def test_progress_covers_the_whole_series_and_a_stop_keeps_a_film_with_a_warning(arrays):
    fractions = []

    def stop_halfway(step):
        fractions.append(step.fraction)
        if step.fraction > 0.4:
            raise StopIteration

    series = register_series(arrays[:, 0], progress=stop_halfway)
    assert fractions == sorted(fractions)
    assert fractions[-2] <= 0.4 < fractions[-1] < 0.7
    assert len(series.pairs) == 3
    assert "stopped" in series.warnings[0]


def test_a_warning_names_its_interval(arrays):
    spoilt = arrays[:3, 0].copy()
    spoilt[2, 0, 0] = np.nan
    (warning,) = register_series(spoilt, [0, 5, 9]).warnings
    assert warning.startswith("From time 5 to 9: ")
    assert "1 in fixed" in warning


RAMP = np.arange(64.0).reshape(8, 8)


@pytest.mark.parametrize(
    ("given", "times", "message"),
    [
        ([RAMP], None, "at least two"),
        ([RAMP] * 3, [0, 1], "3 scans but 2 times"),
        ([RAMP] * 3, [0, 2, 2], "rise"),
        ([RAMP] * 3, [0, 1, np.inf], "finite"),
        ([RAMP] * 3, [0, 1, "2024-01-01"], "all numbers, or all dates"),
        ([RAMP, 0 * RAMP, RAMP], None, r"scans\[1\] is constant"),
        ([RAMP, RAMP, RAMP.reshape(4, 4, 4)], None, "all slices or all volumes"),
        ([RAMP, GRID], None, "mixes"),
    ],
)
def test_a_bad_series_is_refused_before_any_pair_is_solved(given, times, message):
    with pytest.raises((ValueError, TypeError), match=message):
        register_series(given, times, progress=pytest.fail)


def test_times_beyond_the_scans_are_refused(series):
    with pytest.raises(ValueError, match=r"from 0 .* to 12"):
        series.frames([12.1])


@pytest.mark.parametrize(
    "dates",
    [
        ["2023-12-31", "2024-01-05"],
        ["20231231", "20240105"],
        [datetime.date(2023, 12, 31), datetime.date(2024, 1, 5)],
        np.array(["2023-12-31", "2024-01-05"], "datetime64[ns]"),
    ],
)
def test_dates_become_days_from_the_first(dates):
    assert visit_times(dates, 2).values.tolist() == [0, 5]


@settings(max_examples=30, derandomize=True)
@given(st.lists(st.floats(0.01, 100), min_size=2, max_size=8))
def test_a_film_has_a_frame_at_every_scan(gaps):
    visits = np.cumsum(gaps)
    times = film_times(visits, 25)
    assert len(times) >= 25
    assert set(visits) <= set(times)
