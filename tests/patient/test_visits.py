import pytest
import scans

from napari_stmorph.io.refusals import without_header_text
from napari_stmorph.patient.plan import OneVisitError, plan_visits


def leading(plan):
    return [visit.files[plan.sequences[0]].where.split(",")[0] for visit in plan.visits]


def codes(plan):
    return [warning.code for warning in plan.warnings]


@pytest.mark.parametrize(
    ("names", "days"),
    [
        ("flair_2020-12-31 flair_2021-03-04", (0, 63)),
        ("20201231/flair 20210304/flair", (0, 63)),
        ("export_20240101/31.12.2020/flair export_20240101/04.03.2021/flair", (0, 63)),
        ("flair/31Dec2020 flair/04Mar2021", (0, 63)),
        ("nov2020_flair feb2021_flair", None),
        ("2_flair 10_flair", None),
        ("study1_FLAIR study2_FLAIR", None),
        ("P7_01_flair_pp P7_02_flair_pp", None),
        ("baseline/fla fu1/fla fu2/fla", None),
        ("week-000/FLAIR week-044/FLAIR", (0, 308)),
        ("screening/flair baseline/flair 6months/flair", None),
        ("pre/flair post/flair", None),
        ("t0_flair t1_flair t2_flair", None),
        ("Timepoint_1/P7_Timepoint_1_t2f Timepoint_3/P7_Timepoint_3_t2f", None),
        ("GLI-00005-100/GLI-00005-100-t2f GLI-00005-101/GLI-00005-101-t2f", None),
        ("ses-pre/anat/sub-7_ses-pre_FLAIR ses-post/anat/sub-7_ses-post_FLAIR", None),
    ],
)
def test_files_named_by_date_or_visit_are_put_in_order(nifti, names, days):
    for name in names.split():
        folder = nifti(name)
    plan = plan_visits([folder])
    assert leading(plan) == [f"{name}.nii.gz" for name in names.split()]
    assert (plan.case, plan.sequences, plan.days, plan.warnings) == ("P7", ("FLAIR",), days, ())


def test_a_visits_label_says_nothing_of_its_sequence(nifti):
    nifti("preop_t1")
    assert plan_visits([nifti("postop_t1")]).sequences == ("T1",)


def test_dicom_in_one_heap_is_ordered_by_its_headers(dicom):
    for number, day in enumerate(["20220101", "20210101", "20210301"]):
        folder = dicom("", StudyDate=day, SeriesInstanceUID=f"1.{number}", SeriesNumber=number + 1)
    plan = plan_visits([folder])
    assert [visit.scans["Scan"].source.first.series_number for visit in plan.visits] == [2, 3, 1]
    assert plan.days == (0, 59, 365)
    assert "2021" not in str(plan)
    assert "2021-03-01" in plan.describe(dates=True)


@pytest.mark.parametrize(
    "elements",
    [{}, {"StudyDate": "20000101"}, {"SeriesInstanceUID": "1.2"}, {"SeriesInstanceUID": ""}],
)
def test_folder_names_tell_what_an_anonymiser_removed(dicom, elements):
    for visit, (day, t1) in enumerate([("2021-03-04", "T1w"), ("2021-06-01", "T1W")]):
        dicom(f"DICOM/FLR_{day}", "FLAIR", visit, **elements)
        folder = dicom(f"DICOM/{t1}_{day}", "T1C", visit, **elements)
    plan = plan_visits([folder])
    assert (plan.sequences, plan.days, plan.warnings) == (("FLAIR", "T1"), (0, 89), ())
    assert [[image.GetDepth() for image in visit.values()] for visit in plan.read()] == [[8, 8]] * 2


def test_a_few_series_that_kept_their_dates_do_not_push_out_the_rest(dicom):
    for day in ("20210304", "20210601"):
        dicom(f"CT_{day}", 40, StudyDate=day)
    for day in ("20210304", "20210601", "20210901"):
        folder = dicom(f"FLR_{day}")
    assert plan_visits([folder]).sequences == ("FLAIR",)


def test_a_series_with_a_uid_for_each_file_is_still_one(nifti, tmp_path):
    image = scans.earlier(scans.grid((8, 6, 5), (5, 5, 5)))
    for visit in (1, 2):
        datasets = scans.slice_datasets(image)
        for number, data in enumerate(datasets):
            data.SeriesInstanceUID = f"1.{visit}.{number}"
        scans.save(datasets, tmp_path / f"visit{visit}" / "FLAIR")
    assert [v["FLAIR"].GetDepth() for v in plan_visits([tmp_path]).read()] == [5, 5]


def test_sequences_taken_a_day_apart_are_one_visit(nifti):
    for name in ("flair_2021-03-04", "flair_2021-06-01"):
        nifti(name, "FLAIR")
    for name in ("t2_2021-03-05", "t2_2021-06-01"):
        folder = nifti(name, "T2")
    assert [list(visit.scans) for visit in plan_visits([folder]).visits] == [["FLAIR", "T2"]] * 2


def test_an_archives_folders_are_dated_month_first(dicom):
    dicom("03-04-2001-NA-CT ABDOMEN-12345/4.000000-Recon 2-67890", 100)
    folder = dicom("04-03-2001-NA-CT ABDOMEN-54321/4.000000-Recon 2-09876", 100)
    assert plan_visits([folder]).days == (0, 30)


@pytest.mark.parametrize(
    "names", [["spring", "autumn"], ["03-04-2021", "04-03-2021"], ["48213", "9120"]]
)
def test_an_order_that_would_be_a_guess_is_refused_until_the_visits_are_named(nifti, names):
    for name in names:
        folder = nifti(f"{name}/flair")
    with pytest.raises(ValueError, match=rf"(?s)would be a guess.*{names[0]}.*--visits") as caught:
        plan_visits([folder])
    assert f"{names[0]}/" not in without_header_text(str(caught.value))
    assert leading(plan_visits([folder], visits=names)) == [f"{n}/flair.nii.gz" for n in names]


def test_undated_studies_in_one_heap_are_named_as_the_refusal_lists_them(dicom):
    for number in (1, 2):
        uids = {"StudyInstanceUID": f"1.{number}", "SeriesInstanceUID": f"2.{number}"}
        folder = dicom("", SeriesNumber=number, **uids)
    with pytest.raises(ValueError, match=r"(?s)study1.*study2"):
        plan_visits([folder])
    plan = plan_visits([folder], visits=["study2", "study1"])
    assert [visit.scans["Scan"].source.first.series_number for visit in plan.visits] == [2, 1]


def test_a_study_without_a_date_is_not_dropped_in_silence(dicom):
    for name, day in (("a", "20210101"), ("b", ""), ("c", "20220101")):
        folder = dicom(f"{name}/FLAIR", StudyDate=day)
    with pytest.raises(ValueError, match="would be a guess"):
        plan_visits([folder])


def test_headers_that_contradict_the_names_are_warned_of(dicom):
    dicom("2021-01-01/FLAIR", StudyDate="20240202")
    folder = dicom("2022-01-01/FLAIR", StudyDate="20240201")
    assert codes(plan_visits([folder])) == ["dates_disagree"]


def test_study_folders_keep_the_order_given_and_are_warned_of_against_their_dates(dicom):
    dicom("a/FLAIR", StudyDate="20210101")
    folder = dicom("b/FLAIR", StudyDate="20210201")
    assert plan_visits([folder / "a", folder / "b"]).days == (0, 31)
    swapped = plan_visits([folder / "b", folder / "a"])
    assert (swapped.case, swapped.days, codes(swapped)) == ("P7", None, ["wrong_order"])


def test_two_patients_are_refused_until_one_is_picked(dicom):
    for patient, year in [("ANN", 1), ("ANN", 2), ("BOB", 3), ("BOB", 4)]:
        folder = dicom(f"{year}", PatientID=patient, StudyDate=f"202{year}0101")
    with pytest.raises(ValueError, match=r"(?s)2 patients.*--patient") as caught:
        plan_visits([folder])
    assert "ANN" not in str(caught.value)
    for choice, visits in (("2", "34"), ("ANN", "12"), ("all", "1234")):
        assert leading(plan_visits([folder], patient=choice)) == list(visits)


@pytest.mark.parametrize(
    "names",
    [
        "sub-01_visit1_flair sub-02_visit2_flair",
        "ann/2021-01-01_flair ann/2022-01-01_flair bob/2021-05-05_flair bob/2022-05-05_flair",
        "001/0_flair 001/1_flair 002/0_flair 002/1_flair",
        "gb01_baseline_flair gb01_fu_flair gb02_baseline_flair gb02_fu_flair",
    ],
)
def test_a_cohort_of_files_is_not_taken_for_one_patient(nifti, names):
    for name in names.split():
        folder = nifti(name)
    with pytest.raises(ValueError, match="2 patients"):
        plan_visits([folder])


@pytest.mark.parametrize("names", ["t1_pre t1_post", "5_t1 7_flair 9_t2"])
def test_the_files_of_one_study_are_no_visits(nifti, names):
    for name in names.split():
        folder = nifti(name)
    with pytest.raises(OneVisitError) as caught:
        plan_visits([folder])
    assert not caught.value.is_cine


def test_a_cine_is_left_to_be_read_as_one(tmp_path):
    image = scans.earlier(scans.grid((8, 6, 2), (5, 5, 5)))
    with pytest.raises(OneVisitError) as caught:
        plan_visits([scans.cine([image, image + 1, image + 2], tmp_path)])
    assert caught.value.is_cine
