"""What a scan says of its pixels and its patient reaches the DICOM results."""

import pydicom
import pytest
from pydicom import uid
from studies import as_dicom, check_valid, visits

from napari_stmorph.io.reader import Scan
from napari_stmorph.sitk import load, register
from napari_stmorph.workflows.dicom_outputs import sources_of, write_dicom

CT = {"Modality": "CT", "SOPClassUID": uid.CTImageStorage, "RescaleSlope": 1, "RescaleIntercept": 0}
PET = CT | {"Modality": "PT", "SOPClassUID": uid.PositronEmissionTomographyImageStorage}
LOSSY = {
    "LossyImageCompression": "01",
    "LossyImageCompressionRatio": 8,
    "LossyImageCompressionMethod": "ISO_15444_1",
}


def studies(folder, earlier, later):
    fixed, moving = visits((48, 44, 1), (1.2, 1.3, 5))
    return as_dicom(moving, folder / "earlier", **earlier), as_dicom(
        fixed, folder / "later", **later
    )


def exported_later(folder, earlier, later):
    """From a saved result, with only the later scan at hand."""
    paths = studies(folder, earlier, later)
    register(*paths[::-1]).save(folder / "result.stmorph")
    write_dicom(load(folder / "result.stmorph"), paths[1], folder)
    check_valid(folder)
    return pydicom.dcmread(folder / "dicom/warped/warped-00001.dcm")


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return register(*studies(tmp_path_factory.mktemp("plain"), {}, {})[::-1])


@pytest.mark.parametrize("stated", [(LOSSY, {}), ({}, LOSSY)])
def test_whatever_derives_from_a_lossy_scan_is_lossy(tmp_path, stated):
    plane = exported_later(tmp_path, *stated)
    outlines = [tmp_path / "dicom" / name for name in ("findings.dcm", "lesions-001.dcm")]
    for data in (plane, *map(pydicom.dcmread, outlines)):
        assert {keyword: data.get(keyword) for keyword in LOSSY} == LOSSY


@pytest.mark.parametrize(
    ("stated", "unit", "code"),
    [
        (CT, "HU", None),
        (CT | {"RescaleType": "MGML"}, "MGML", "mg/mL"),
        (PET | {"Units": "BQML", "RescaleSlope": 0.37}, "BQML", "Bq/mL"),
        (PET | {"Units": "CNTS", "RescaleIntercept": -100}, "CNTS", "{counts}"),
    ],
)
def test_the_aligned_scan_keeps_its_unit_through_a_saved_result(tmp_path, stated, unit, code):
    plane = exported_later(tmp_path, stated, stated)
    assert (plane.RescaleType, plane.get("LossyImageCompression")) == (unit, None)
    if code:
        (mapping,) = plane.RealWorldValueMappingSequence
        assert mapping.MeasurementUnitsCodeSequence[0].CodeValue == code
        assert mapping.RealWorldValueSlope == pytest.approx(plane.RescaleSlope)


def test_the_aligned_scan_is_described_by_the_earlier_scan_and_filed_by_the_later(found, tmp_path):
    earlier = {"BurnedInAnnotation": "YES", "ContrastBolusAgent": "Gadobutrol", "EchoTime": 90}
    later = {
        "PatientIdentityRemoved": "YES",
        "DeidentificationMethod": "Basic profile",
        "LongitudinalTemporalInformationModified": "MODIFIED",
        "TimezoneOffsetFromUTC": "-0500",
        "BodyPartExamined": "HEAD",
        "EchoTime": 10,
    }
    write_dicom(found, studies(tmp_path, earlier, later), tmp_path)
    check_valid(tmp_path)
    plane = pydicom.dcmread(tmp_path / "dicom/warped/warped-00001.dcm")
    expected = later | earlier | {"PatientIdentityRemoved": "NO"}
    assert {keyword: plane.get(keyword) for keyword in expected} == expected
    outlines = pydicom.dcmread(tmp_path / "dicom/findings.dcm")
    assert (outlines.PatientIdentityRemoved, outlines.TimezoneOffsetFromUTC) == ("YES", "-0500")


def test_no_free_text_of_a_header_is_saved_with_a_result(tmp_path):
    texts = dict.fromkeys(
        ("RescaleType", "ContrastBolusAgent", "LossyImageCompressionMethod"), "DOE"
    )
    paths = studies(tmp_path, texts | {"LossyImageCompression": "01"}, {})
    (source, _) = sources_of([Scan(path) for path in paths]).visits
    assert source.meaning["LossyImageCompression"] == "01"
    assert "DOE" not in str(source.meaning)


@pytest.mark.parametrize(
    ("earlier", "later", "cause"),
    [
        ({"PatientID": "1"}, {"PatientID": "2"}, "patient IDs"),
        ({"PatientBirthDate": "19600101"}, {"PatientBirthDate": "19710203"}, "dates of birth"),
        ({"PatientID": "", "PatientName": "A^B"}, {"PatientName": "C^D"}, "patient names"),
        ({"PatientID": "", "PatientName": "a^b^"}, {"PatientName": "A^B^C"}, None),
        ({"PatientName": "A^B"}, {"PatientName": "Married^B"}, None),
    ],
)
def test_scans_of_two_patients_are_refused(found, tmp_path, earlier, later, cause):
    paths = studies(tmp_path, earlier, later)
    if not cause:
        assert all(sources_of([Scan(path) for path in paths]).visits)
        return
    with pytest.raises(ValueError, match=cause):
        sources_of([Scan(path) for path in paths])
    with pytest.raises(ValueError, match=cause):
        write_dicom(found, paths, tmp_path)
    assert not (tmp_path / "dicom").exists()


def test_a_saved_result_of_two_patients_is_refused_without_the_earlier_files(tmp_path):
    with pytest.raises(ValueError, match="patient IDs"):
        exported_later(tmp_path, {"PatientID": "1"}, {"PatientID": "2"})
