import shutil
import warnings

import highdicom
import numpy as np
import pydicom
import pytest
import scans
import SimpleITK as sitk
from pages import rows_of
from pydicom import uid
from pydicom.sr.codedict import codes
from scans import array
from studies import SPOTS, STUDY, as_dicom, check_valid, painted, tool, visits

from napari_stmorph.cli.main import main
from napari_stmorph.sitk import load, read, register
from napari_stmorph.workflows import dicom_outputs, running
from napari_stmorph.workflows.dicom_outputs import write_dicom


def stmorph(*words):
    return main(list(map(str, words)))


def check_equal(out):
    findings = sitk.ReadImage(out / "findings.nii.gz")
    assert array(findings).any()
    np.testing.assert_array_equal(painted(out / "dicom/findings.dcm", findings), array(findings))


def sources_of(out):
    """Each frame's position, with the items that name what it came from."""
    return [
        (
            groups.PlanePositionSequence[0].ImagePositionPatient,
            groups.DerivationImageSequence[0].SourceImageSequence,
        )
        for groups in pydicom.dcmread(out / "dicom/findings.dcm").PerFrameFunctionalGroupsSequence
    ]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, (fixed, moving) = tmp_path_factory.mktemp("study"), visits()
    name = {"SpecificCharacterSet": "ISO_IR 100", "PatientName": "Müller^Zoë"}
    later = as_dicom(fixed, folder / "later", **name)
    earlier = as_dicom(moving, folder / "earlier", StudyInstanceUID="1.2.3.6", **name)
    assert stmorph("register", later, earlier, "-o", folder / "out", "--dicom") == 0
    return folder


def test_the_files_of_an_oblique_series_pass_the_validators(study):
    check_valid(study / "out")


def test_the_segmentation_lies_on_the_findings_and_names_the_slices_under_it(study):
    check_equal(study / "out")
    slices = {data.SOPInstanceUID: data for data in map(pydicom.dcmread, study.glob("later/*"))}
    for position, (item,) in sources_of(study / "out"):
        source = slices[item.ReferencedSOPInstanceUID]
        np.testing.assert_allclose(position, source.ImagePositionPatient, atol=1e-3)
        assert item.SpatialLocationsPreserved == "YES"


def test_the_report_has_the_measurements_of_the_table(study):
    report = highdicom.sr.srread(study / "out/dicom/measurements.dcm")
    groups = report.content.get_volumetric_roi_measurement_groups()
    rows = rows_of(study / "out/findings.csv")
    assert len(rows) >= len(SPOTS)
    for number, (group, row) in enumerate(zip(groups, rows, strict=True), 1):
        (volume,) = group.get_measurements(name=codes.SCT.Volume)
        (diameter,) = group.get_measurements(name=codes.SCT.LongAxis)
        assert (volume.value, volume.unit.value) == (pytest.approx(float(row["size_mm3"])), "mm3")
        assert diameter.value == pytest.approx(float(row["diameter_mm"]))
        assert row["course"] in [each.value.meaning for each in group.get_qualitative_evaluations()]
        assert group.tracking_identifier == f"Finding {row['label']}"
        assert group.referenced_segment.referenced_segment_numbers == [number]


def test_the_derived_series_is_the_warped_scan(study):
    derived, warped = read(study / "out/dicom/warped"), read(study / "out/warped.nii.gz")
    assert scans.same_grid(derived, warped)
    covered = load(study / "out/result.stmorph").arrays.covered
    np.testing.assert_allclose(array(derived)[covered], array(warped)[covered], atol=0.51)


def test_every_file_is_research_output_in_the_later_study_and_no_other_names_the_patient(study):
    paths = [path for path in study.glob("out/dicom/**/*.dcm") if "-000.dcm" not in path.name]
    files = list(map(pydicom.dcmread, paths))
    assert len({data.SOPInstanceUID for data in files}) == 12 + 4
    assert len({data.SeriesInstanceUID for data in files} - {"1.2.3.1"}) == 5
    for data in files:
        assert (data.PatientID, data.PatientName) == (scans.PATIENT["PatientID"], "Müller^Zoë")
        assert data.StudyInstanceUID == STUDY["StudyInstanceUID"]
        assert data.Modality == "SR" or data.FrameOfReferenceUID == STUDY["FrameOfReferenceUID"]
        assert "RESEARCH" in data.SeriesDescription
    secret = scans.PATIENT["PatientID"].encode()
    assert not any(secret in path.read_bytes() for path in study.glob("out/*.*"))


def test_a_rejected_finding_stays_out_and_the_others_keep_their_names(study, tmp_path):
    found = load(study / "out/result.stmorph")
    labels = found.review({1: "rejected", 3: "accepted"}).labels
    found.save(tmp_path / "result.stmorph")
    assert stmorph("export", tmp_path, "--dicom", study / "later") == 0
    expected = np.where(array(labels) == 1, 0, array(labels))
    np.testing.assert_array_equal(painted(tmp_path / "dicom/findings.dcm", labels), expected)
    report = highdicom.sr.srread(tmp_path / "dicom/measurements.dcm")
    groups = report.content.get_volumetric_roi_measurement_groups()
    assert [group.tracking_identifier for group in groups][:2] == ["Finding 2", "Finding 3"]


def test_a_result_is_never_filed_under_another_scan(study, tmp_path):
    with pytest.raises(ValueError, match="does not hold the later scan"):
        write_dicom(load(study / "out/result.stmorph"), study / "earlier", tmp_path)
    assert not list(tmp_path.iterdir())


def test_no_findings_give_valid_files_that_say_so(study, tmp_path):
    found = load(study / "out/result.stmorph")
    found.review(dict.fromkeys(found.findings().table["label"].tolist(), "rejected"))
    assert write_dicom(found, study / "later", tmp_path) == []
    outlines = pydicom.dcmread(tmp_path / "dicom/findings.dcm")
    assert [segment.SegmentLabel for segment in outlines.SegmentSequence] == ["No findings"]
    assert not outlines.pixel_array.any()
    check_valid(tmp_path)


def test_a_slice_across_the_stack_is_found_in_its_scan(study, tmp_path):
    found = register(*(read(study / name)[25:26] for name in ("later", "earlier")))
    outline = np.zeros((12, 36), np.uint8)
    outline[3:6, 10:20] = 7
    found.review(outlines=outline)
    write_dicom(found, study / "later", tmp_path)
    sitk.WriteImage(found.findings().labels, tmp_path / "findings.nii.gz")
    check_equal(tmp_path)


def run(later, moving, folder, *flags):
    earlier = scans.write(moving, folder / "earlier.nii")
    flags = ("--dicom", "--outputs", "findings", "warped", *flags)
    assert stmorph("register", later, earlier, "-o", folder / "out", *flags) == 0
    return folder / "out"


def test_one_slice_of_ct_keeps_its_negative_values_and_has_areas(tmp_path):
    fixed, moving = visits((80, 72, 1), (0.8, 0.9, 5))
    ct = {"Modality": "CT", "SOPClassUID": uid.CTImageStorage, "BodyPartExamined": "HEAD"}
    later = as_dicom(fixed, tmp_path / "later", RescaleIntercept=-1000, RescaleSlope=1, **ct)
    out = run(later, (moving - 1000) * 1.01, tmp_path)
    check_equal(out)
    (plane,) = map(pydicom.dcmread, out.glob("dicom/warped/*"))
    assert plane.SOPClassUID == uid.CTImageStorage
    derived, warped = read(out / "dicom/warped"), read(out / "warped.nii.gz")
    inner = np.s_[:, 8:-8, 8:-8]
    np.testing.assert_allclose(array(derived)[inner], array(warped)[inner], atol=0.05)
    report = highdicom.sr.srread(out / "dicom/measurements.dcm")
    areas = [
        group.get_measurements(name=codes.SCT.Area)[0].value
        for group in report.content.get_volumetric_roi_measurement_groups()
    ]
    assert areas == pytest.approx([float(row["size_mm2"]) for row in rows_of(out / "findings.csv")])
    check_valid(out)


def test_a_phase_of_an_enhanced_file_is_named_frame_by_frame(tmp_path):
    fixed, moving = visits()
    data = pydicom.dcmread(scans.enhanced([moving, fixed], tmp_path / "later.dcm"))
    data.update(STUDY)
    data.save_as(tmp_path / "later.dcm")
    out = run(tmp_path / "later.dcm", moving, tmp_path, "--fixed-phase", 1)
    check_equal(out)
    for position, (item,) in sources_of(out):
        groups = data.PerFrameFunctionalGroupsSequence[item.ReferencedFrameNumber - 1]
        stated = groups.PlanePositionSequence[0].ImagePositionPatient
        np.testing.assert_allclose(position, stated, atol=1e-3)
        assert groups.FrameContentSequence[0].TemporalPositionIndex == 2
    check_valid(out)


def test_a_series_with_a_gap_odd_identifiers_and_no_frame_of_reference_is_served(tmp_path, capsys):
    fixed, moving = visits()
    odd = {"StudyInstanceUID": "1.2.3.7", "PatientSex": "U", "PatientBirthDate": ""}
    slices = scans.slice_datasets(fixed, **odd)
    out = run(scans.save(slices[:6] + slices[7:], tmp_path / "later"), moving, tmp_path)
    check_equal(out)
    assert {item.SpatialLocationsPreserved for _, (item,) in sources_of(out)} == {"YES", "NO"}
    assert pydicom.dcmread(out / "dicom/findings.dcm").PatientSex == "U"
    assert "no Frame of Reference" in capsys.readouterr().err


def test_uids_that_an_anonymiser_broke_give_no_noise_and_a_report_that_opens(tmp_path):
    fixed, moving = visits((80, 72, 1), (0.8, 0.9, 5))
    with warnings.catch_warnings(action="ignore"):
        broken = {"SeriesInstanceUID": "1.2.03", "FrameOfReferenceUID": "1.2.04"}
        later = as_dicom(fixed, tmp_path / "later", **broken)
    with warnings.catch_warnings(record=True, action="always") as heard:
        out = run(later, moving, tmp_path)
    assert [each for each in heard if "1.2.0" in str(each.message)] == []
    assert "Finding 1" in tool("dsrdump", out / "dicom/measurements.dcm").stdout


def test_a_radiograph_has_no_place_in_the_patient_and_is_given_none(tmp_path):
    fixed, moving = (array(image)[0] for image in visits((80, 72, 1), (0.8, 0.8, 5)))
    elements = {"Modality": "CR", "StudyInstanceUID": "1.2.3.7", "PixelSpacing": [0.8, 0.8]}
    film = scans.dataset(fixed.astype("u2"), uid.ComputedRadiographyImageStorage, **elements)
    earlier = sitk.GetImageFromArray(moving)
    earlier.SetSpacing((0.8, 0.8))
    out = run(scans.save([film], tmp_path / "later"), earlier, tmp_path)
    outlines = highdicom.seg.segread(out / "dicom/findings.dcm")
    assert "FrameOfReferenceUID" not in outlines
    labels = outlines.get_pixels_by_source_instance([film.SOPInstanceUID], combine_segments=True)
    assert labels.any()
    np.testing.assert_array_equal(labels, array(sitk.ReadImage(out / "findings.nii.gz")))
    check_valid(out)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("nifti", "need the later scan as DICOM"),
        ("study", "no StudyInstanceUID"),
        ("spacing", "Leave out --spacing"),
        ("extra", "[dicom]"),
        ("folder", "is an input"),
    ],
)
def test_what_cannot_be_exported_is_refused_before_registering(
    fault, cause, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(running, "register", lambda **_: pytest.fail("It registered."))
    if fault == "extra":
        monkeypatch.setattr(dicom_outputs, "find_spec", lambda _: None)
    fixed, _ = scans.volume_pair()
    later = as_dicom(fixed, tmp_path / "dicom", StudyInstanceUID="" if fault == "study" else "1.2")
    if fault == "nifti":
        later = scans.write(fixed, tmp_path / "later.nii")
    flags = ["--spacing", 2, 2, 5] if fault == "spacing" else []
    out = tmp_path if fault == "folder" else tmp_path / "out"
    assert stmorph("register", later, later, "-o", out, "--dicom", *flags) == 2
    assert cause in capsys.readouterr().err


def test_a_new_result_takes_the_old_ones_dicom_files_away_and_no_others(study, tmp_path):
    shutil.copytree(study / "out/dicom", tmp_path / "dicom")
    (tmp_path / "dicom/mine.dcm").touch()
    words = ["export", study / "out", "-o", tmp_path, "--outputs", "findings"]
    assert stmorph(*words) == 2
    assert stmorph(*words, "--overwrite") == 0
    assert [path.name for path in tmp_path.glob("dicom/*")] == ["mine.dcm"]
