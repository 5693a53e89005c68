from datetime import date

import pytest
import scans
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_stmorph.io.dates import dates_in, scan_date, without_dates
from napari_stmorph.io.reader import read_scan

SLICE = scans.earlier(scans.grid((8, 6, 1), (5, 5, 4)))


def dated(folder, **elements):
    return scans.save(scans.slice_datasets(SLICE, **elements), folder)


@pytest.mark.parametrize(
    ("elements", "day"),
    [
        ({"StudyDate": "20210304", "SeriesDate": "20220101"}, date(2021, 3, 4)),
        ({"StudyDate": "", "AcquisitionDateTime": "20210304101112"}, date(2021, 3, 4)),
        ({"StudyDate": "19010105"}, date(1901, 1, 5)),
        ({"StudyDate": "19000101"}, None),
        ({"StudyDate": "", "ContentDate": "20240101"}, None),
    ],
)
def test_a_scan_knows_its_day_unless_an_anonymiser_took_it(tmp_path, elements, day):
    assert scan_date(read_scan(dated(tmp_path, **elements))) == day


def test_a_scan_that_simpleitk_read_knows_its_day(tmp_path):
    image = sitk.ReadImage(next(dated(tmp_path, StudyDate="20210305").iterdir()))
    assert scan_date(image) == date(2021, 3, 5)


def test_a_saved_image_does_not_hold_its_date(tmp_path):
    image = read_scan(dated(tmp_path / "a", StudyDate="20210304"))
    header = scans.write(image, tmp_path / "a.nrrd").read_bytes().partition(b"\n\n")[0]
    assert b"20210304" not in header and b"2021-" not in header


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.dates(date(1900, 1, 1), date(2099, 12, 31)),
    st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%Y_%m_%d_10_11_12.0", "%Y%m%d101112", "%d%b%Y"]),
)
def test_a_date_in_a_name_is_read_and_can_be_left_out(day, form):
    name = f"P07_T1_{day.strftime(form)}_scan"
    assert [(found.day_first, found.month_first) for found in dates_in(name)] == [(day, day)]
    assert without_dates(name) == "P07_T1_scan"


def test_a_date_that_ends_in_its_year_has_two_readings():
    (found,) = dates_in("03-04-2001-NA-CT ABDOMEN-12345")
    assert (found.day_first, found.month_first) == (date(2001, 4, 3), date(2001, 3, 4))


@pytest.mark.parametrize("name", ["4.000000-Recon 2-67890", "1.2.840.2021030410111213", "mayo2021"])
def test_other_numbers_are_no_dates(name):
    assert dates_in(name) == []
