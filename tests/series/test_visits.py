"""Dates, saving, adding a visit, and the memory and threads of a series."""

import datetime
import threading
import zipfile

import numpy as np
import pytest
import SimpleITK as sitk
from pairs import ball, known_pair

import napari_stmorph
from napari_stmorph.io.dates import with_scan_date
from napari_stmorph.result import storage
from napari_stmorph.result.recent import RecentMaps
from napari_stmorph.result.result import aligned_pair

BASE = known_pair((40, 44))[0]
SCANS = [np.roll(BASE, k, 0) + 0.6 * ball(BASE.shape, 0.45, 0.05 * k) * (k > 0) for k in range(4)]
VISITS = [{"a": scan, "b": 3 * scan**2} for scan in SCANS]
DAYS = [datetime.timedelta(days) for days in (0, 30, 90, 200)]


def dated(number, *day):
    return with_scan_date(sitk.GetImageFromArray(SCANS[number]), day and datetime.date(*day))


@pytest.fixture(scope="module")
def series():
    return napari_stmorph.register_series(VISITS[:3], DAYS[:3])


def test_header_dates_become_days_and_reach_no_saved_file(tmp_path):
    found = napari_stmorph.sitk.register(dated(1, 2021, 3, 4), dated(0, 2020, 12, 2))
    found.save(tmp_path / "a.stmorph")
    assert napari_stmorph.load(tmp_path / "a.stmorph").times.tolist() == [0, 92]
    header = zipfile.ZipFile(tmp_path / "a.stmorph").read("header.json").decode()
    assert not any(form in header for form in ("2021-", "20210304", "2020-", "20201202"))


@pytest.mark.parametrize("times", [None, (0, 5)])
def test_a_pair_whose_dates_run_backwards_is_warned_of(times):
    found = napari_stmorph.sitk.register(dated(0, 2020, 1, 1), dated(1, 2021, 1, 1), times=times)
    assert "wrong_order" in [warning.code for warning in found.warnings]
    assert found.times.tolist() == list(times or (0, 1))


def test_dates_run_backwards_across_a_visit_that_has_none():
    series = napari_stmorph.register_series([dated(0, 2021, 1, 1), dated(1), dated(2, 2020, 1, 1)])
    assert "wrong_order" in [warning.code for warning in series.warnings]
    assert not series.in_days


def test_a_blank_visit_is_named_by_its_file(tmp_path):
    sitk.WriteImage(sitk.GetImageFromArray(0 * BASE), tmp_path / "april.nii")
    with pytest.raises(ValueError, match=r"april\.nii is constant"):
        napari_stmorph.register_series([dated(0), tmp_path / "april.nii", dated(1)])


def test_a_series_is_saved_with_each_scan_once_and_with_its_review(tmp_path):
    series, path = napari_stmorph.register_series(VISITS[:3], DAYS[:3]), tmp_path / "a.stmorph"
    series.save(path)
    assert not storage.holds_review(path)
    series.pairs[1].review(outlines=1 * ball(BASE.shape, 0.45, 0.1))
    series.display["case"] = "seven"
    series.save(path)
    assert storage.holds_review(path)
    assert not [name for name in zipfile.ZipFile(path).namelist() if "pair_1/moving" in name]

    loaded = napari_stmorph.sitk.load(path)
    assert (loaded.times.tolist(), loaded.in_days) == ([0, 30, 90], True)
    assert loaded.display == {"case": "seven"}
    np.testing.assert_array_equal(loaded.frames([10, 50]), series.frames([10, 50]))
    np.testing.assert_equal(loaded.pairs[1].findings().table, series.pairs[1].findings().table)
    for each in series, loaded:
        first, second = map(aligned_pair, each.pairs)
        for name in "ab":
            scans = first.visits[1].sequences[name], second.visits[0].sequences[name]
            assert scans[0].values is scans[1].values


def test_adding_a_visit_registers_only_the_new_interval(series):
    steps = []
    longer = napari_stmorph.register_series(VISITS, DAYS, previous=series, progress=steps.append)
    assert longer.pairs[:2] == series.pairs
    assert len(steps) <= len(longer.pairs[2].history)
    assert steps[-1].fraction == 1


def test_an_interval_is_registered_again_if_a_scan_or_an_option_differs(series):
    visits = [VISITS[0] | {"b": VISITS[1]["b"]}, *VISITS[1:3]]
    again = napari_stmorph.register_series(visits, DAYS[:3], previous=series)
    assert [new is old for new, old in zip(again.pairs, series.pairs, strict=True)] == [False, True]
    again = napari_stmorph.register_series(VISITS[:2], DAYS[:2], previous=series, robust=False)
    assert not again.pairs[0].options.robust


def test_new_times_alone_register_nothing(series):
    again = napari_stmorph.register_series(
        VISITS[:3], [0, 1, 5], previous=series, progress=pytest.fail
    )
    assert (again.pairs[1].times.tolist(), again.in_days) == ([1, 5], False)
    assert series.pairs[1].times.tolist() == [30, 90]


def test_intervals_side_by_side_give_the_same_maps_and_report_on_the_callers_thread(
    series, monkeypatch
):
    monkeypatch.setattr("napari_stmorph.series.registration.room_for", lambda _: 2)
    heard = []
    together = napari_stmorph.register_series(
        VISITS[:3], progress=lambda step: heard.append((threading.get_ident(), step.fraction))
    )
    for ours, theirs in zip(together.pairs, series.pairs, strict=True):
        np.testing.assert_array_equal(ours.displacement, theirs.displacement)
    threads, fractions = zip(*heard, strict=True)
    assert set(threads) == {threading.get_ident()}
    assert list(fractions) == sorted(fractions)
    assert fractions[-1] == 1
    with pytest.raises(ZeroDivisionError):
        napari_stmorph.register_series(VISITS, progress=lambda _: 1 / 0)


def test_the_maps_of_an_interval_go_when_another_needs_the_room(series, monkeypatch):
    monkeypatch.setattr("napari_stmorph.series.chain.RecentMaps", lambda: RecentMaps(budget=1))
    first, second = napari_stmorph.register_series(VISITS[:3]).pairs
    change = aligned_pair(first).change
    assert aligned_pair(first).change is change
    aligned_pair(second)
    assert aligned_pair(first).change is not change
    np.testing.assert_array_equal(aligned_pair(first).change, change)


def test_a_review_of_lesions_is_saved_and_goes_on_to_an_added_visit(tmp_path):
    first, path = napari_stmorph.register_series(SCANS[:3]), tmp_path / "a.stmorph"
    first.add_lesions(7 * ball(BASE.shape, 0.45, 0.1), scan=2)
    first.review_lesions({7: "accepted"})
    first.save(path)
    assert storage.holds_review(path)
    loaded = napari_stmorph.load(path)
    np.testing.assert_equal(loaded.lesions(), first.lesions())

    longer = napari_stmorph.register_series(SCANS, previous=loaded)
    table = longer.lesions()
    assert table["verdict"][table["lesion"] == 7].tolist() == ["accepted"] * 4
    np.testing.assert_array_equal(longer.outlines(2) == 7, first.outlines(2) == 7)
    assert 7 not in napari_stmorph.register_series(SCANS[1:], previous=loaded).lesions()["lesion"]


def test_a_pair_saves_its_lesions_and_takes_points_in_millimetres(tmp_path):
    later, earlier = dated(3), dated(2)
    for image in later, earlier:
        image.SetOrigin((100, 200))
    found = napari_stmorph.sitk.register(later, earlier)
    number = found.add_lesion([(100 + 15, 200 + 18), (100 + 23, 200 + 18)])
    found.save(tmp_path / "a.stmorph")
    loaded = napari_stmorph.sitk.load(tmp_path / "a.stmorph")
    assert loaded.outlines()[19, 18] == number
    np.testing.assert_equal(loaded.lesions(), found.lesions())
