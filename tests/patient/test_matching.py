import pytest

from napari_stmorph.io.sequences import sequence_name
from napari_stmorph.patient.plan import plan_visits

WHOLE = slice(None)


def taken(plan, name):
    return [visit.files[name].where.split(",")[0] for visit in plan.visits if name in visit.files]


def codes(plan):
    return [warning.code for warning in plan.warnings]


@pytest.fixture
def tumour(nifti):
    for visit in (0, 1, 2):
        for kind in ("T1C", "FLAIR", "T2")[: 2 if visit == 1 else 3]:
            nifti(f"{visit}_{kind.lower()}", kind, visit)
        nifti(f"{visit}_t1c_tumor", "mask", visit)
        folder = nifti(f"{visit}_seg", "mask", visit)
    return folder


def test_t1_with_contrast_leads_and_masks_are_set_aside(tumour):
    plan = plan_visits([tumour])
    names = [[sequence_name(image) for image in visit.values()] for visit in plan.read()]
    assert names == [["T1C", "FLAIR", "T2"], ["T1C", "FLAIR"], ["T1C", "FLAIR", "T2"]]
    assert [why for _, why in plan.set_aside] == ["a mask or outlines"] * 6
    assert not plan.warnings


def test_sequences_are_picked_by_name_and_the_first_leads(tumour):
    assert plan_visits([tumour], sequences=["flair", "t1ce"]).sequences == ("FLAIR", "T1C")
    without_one = plan_visits([tumour], sequences=["T2"])
    assert (len(without_one.visits), codes(without_one)) == (2, ["visit_left_out"])
    with pytest.raises(ValueError, match=r"(?s)named 'DWI'.*0_flair.*--sequences"):
        plan_visits([tumour], sequences=["DWI"])


def test_flair_leads_in_multiple_sclerosis(dicom):
    for day in ("20210101", "20220101"):
        for text in ("T1 post", "FLAIR"):
            stated = {"SeriesDescription": text, "StudyDescription": "Brain MS protocol"}
            folder = dicom(f"{day}/{text}", StudyDate=day, **stated)
    assert plan_visits([folder]).sequences == ("FLAIR", "T1C")


def test_a_study_gives_like_for_like_and_nothing_that_is_no_anatomy(dicom):
    studies = {
        "20210101": [
            "Localizer",
            "Sag T1",
            "Ax T1 SE",
            "Ax FLAIR",
            "ADC",
            "T2 C-spine",
            "MaskTumor",
        ],
        "20220101": ["Survey", "AX T1 SE", "AX FLAIR", "ADC map", "T2 cervical"],
    }
    for day, texts in studies.items():
        for text in texts:
            folder = dicom(f"{day}/{text}", StudyDate=day, SeriesDescription=text)
        dicom(f"{day}/report", slices=slice(1), StudyDate=day)
    (folder / "notes.txt").write_text("none")
    plan = plan_visits([folder])
    assert plan.sequences == ("FLAIR", "T1")
    assert taken(plan, "T1") == ["20210101/Ax T1 SE", "20220101/AX T1 SE"]
    assert plan_visits([folder], sequences=["adc"]).sequences == ("ADC",)


def test_pixels_match_scans_that_nothing_names(dicom):
    for visit, kinds in enumerate([("T1C", "T2", "FLAIR"), ("FLAIR", "T1C", "T2")]):
        for number, kind in enumerate(kinds):
            folder = dicom(f"visit{visit}/SE{number}", kind, visit, WHOLE)
    plan = plan_visits([folder])
    matches = {tuple(place[-1] for place in taken(plan, name)) for name in plan.sequences}
    assert matches == {("0", "1"), ("1", "2"), ("2", "0")}


def test_pixels_overrule_swapped_names_with_a_warning(nifti):
    for name, kind, visit in [
        ("t1c", "T1C", 0),
        ("t2", "T2", 0),
        ("t1c", "T2", 1),
        ("t2", "T1C", 1),
    ]:
        folder = nifti(f"{visit}_{name}", kind, visit)
    plan = plan_visits([folder])
    assert taken(plan, "T1C") == ["0_t1c.nii.gz", "1_t2.nii.gz"]
    assert codes(plan) == ["sequence_renamed"] * 2


def test_visits_with_no_sequence_in_common_are_refused_unless_given_one_by_one(nifti):
    nifti("2021-01-01_flair", "FLAIR")
    folder = nifti("2022-01-01_t2", "T2")
    with pytest.raises(ValueError, match="No sequence is plainly the same"):
        plan_visits([folder])
    assert codes(plan_visits(sorted(folder.iterdir()))) == ["sequences_differ"]


def test_a_planning_ct_between_visits_is_no_visit_that_lacks_a_sequence(dicom):
    dicom("CT_2021-03-01", 40)
    for day in ("2021-03-04", "2021-06-01"):
        folder = dicom(f"T1C_{day}")
    plan = plan_visits([folder])
    assert (plan.days, plan.warnings) == ((0, 89), ())


def test_a_damaged_file_is_passed_over_with_a_warning(tumour):
    (tumour / "1_t2.nii.gz").write_bytes(b"\x1f\x8b")
    plan = plan_visits([tumour], sequences=["T1C"])
    assert ("1_t2.nii.gz", "cannot be read") in plan.set_aside
    assert codes(plan) == ["files_passed_over"]


@pytest.fixture
def liver(dicom):
    """Writes a study whose one series holds a phase for each level of the organs, in HU."""

    def write(day, levels):
        dicom(f"{day}/2", 50, StudyDate=day, SeriesDescription="PRE LIVER", SeriesNumber=2)
        for number, level in enumerate(levels, 1):
            stated = {"SeriesDescription": "LIVER 3 PHASE", "AcquisitionNumber": number}
            slices = slice(4, 10 + number)
            folder = dicom(f"{day}/4", level, 0, slices, StudyDate=day, SeriesNumber=4, **stated)
        return folder

    return write


def phases(plan):
    return [visit.files[plan.sequences[0]].phase for visit in plan.visits]


def test_contrast_phases_are_matched_whatever_their_rank(liver):
    liver("20210101", [65, 110, 85])
    liver("20210601", [120, 90])
    folder = liver("20220101", [105])
    plan = plan_visits([folder])
    assert (plan.sequences, phases(plan), codes(plan)) == (("CT-portal",), [1, 0, None], [])
    assert phases(plan_visits([folder], sequences=["delayed"])) == [2, 1]


def test_a_phase_that_is_picked_is_warned_of_if_it_is_unlike(liver):
    liver("20210101", [65, 110])
    plan = plan_visits([liver("20210601", [120, 90])], phase=0)
    assert (phases(plan), codes(plan)) == ([0, 0], ["contrast_phase"])


def test_a_chest_is_no_phase_of_an_abdomen(dicom):
    for day, chest in (("20210101", 130), ("20220101", 80)):
        dicom(f"{day}/chest", chest, 0, slice(9, 14), StudyDate=day)
        folder = dicom(f"{day}/abdomen", 100, 0, slice(2, 10), StudyDate=day)
    assert taken(plan_visits([folder]), "CT") == ["20210101/abdomen", "20220101/abdomen"]
    assert taken(plan_visits([folder], sequences=["chest"]), "CT")[1] == "20220101/chest"


def test_the_phase_of_a_cine_is_never_guessed(dicom):
    for name in "ab":
        for time in (10, 400):
            folder = dicom(name, "T2", time // 400, TriggerTime=time)
    with pytest.raises(ValueError, match=r"2 phases.*--phase"):
        plan_visits([folder / "a", folder / "b"])
    assert phases(plan_visits([folder / "a", folder / "b"], phase=1)) == [1, 1]


def test_a_folder_of_one_series_gives_that_series_or_its_fault(dicom, nifti):
    for name in "ab":
        dicom(name, "T2")
        folder = nifti(f"{name}/flair", "FLAIR")
    assert taken(plan_visits([folder / "a", folder / "b"]), "Scan") == ["a", "b"]
    path = folder / "b/IM0003.dcm"
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="IM0003"):
        plan_visits([folder / "a", folder / "b"])


def test_a_folder_that_is_given_twice_is_not_compared_with_itself(dicom):
    dicom("FLAIR", "FLAIR")
    folder = dicom("T2", "T2")
    with pytest.raises(ValueError, match="--fixed-series"):
        plan_visits([folder, folder])


def test_results_within_a_patients_folder_are_no_scans(tumour, nifti):
    nifti("out/3_t1c")
    (tumour / "out/written.json").touch()
    assert len(plan_visits([tumour], sequences=["T1C"]).visits) == 3
