import json

import pytest
import scans
import SimpleITK as sitk

from napari_stmorph.io.images import has_orientation
from napari_stmorph.io.reader import read_scan
from napari_stmorph.io.refusals import without_header_text
from napari_stmorph.io.sequences import Protocol, name_sequence, sequence_name

SCAN = scans.pair(scans.grid((8, 6, 3), (5, 5, 4)))[0]
NAMES = {
    "FLAIR": ["FLR_2021-03-04", "Ax T2 FLAIR", "t2_space_dark-fluid_sag", "t2f", "flair_to_t1"],
    "T1": [
        "T1w_x",
        "T1W_x",
        "T1 with fat sat",
        "Ax T1 FLAIR",
        "T1prereg",
        "sT1W_3D_TFE",
        "MPRAGE w/o contrast",
    ],
    "T1C": ["0_t1c", "T1post", "AX T1 +C", "CT1", "t1ce", "ce-gad_T1w", "t1_mprage_KM"],
    "T2": ["visit1_T2W", "t2_tse_tra", "T2reg", "t2_space_sag"],
    "SWI": ["Ax T2* GRE", "SWI_Images"],
    "ADC": ["ep2d_diff_ADC"],
    "Localiser": ["3-pl T2* loc", "AAHead_Scout", "Topogram 0.6 T20f"],
    "CT": ["P01_CT"],
    "CT-portal": ["ct_venous"],
    "": ["visit1", "scan", "patient2", "sub-01"],
}


@pytest.mark.parametrize("name", NAMES)
def test_the_names_that_scanners_and_people_use_give_plain_ones(name):
    assert {text: name_sequence(Protocol(), [text]) for text in NAMES[name]} == dict.fromkeys(
        NAMES[name], name
    )


@pytest.mark.parametrize(
    ("stated", "name"),
    [
        ({"EchoTime": 120, "RepetitionTime": 9000, "InversionTime": 2500}, "FLAIR"),
        ({"EchoTime": 100, "RepetitionTime": 4000}, "T2"),
        ({"EchoTime": 3, "RepetitionTime": 2300, "InversionTime": 900}, "T1"),
        ({"EchoTime": 10, "RepetitionTime": 500, "ContrastBolusAgent": "Dotarem"}, "T1C"),
        ({"SeriesDescription": "T1 pre", "ContrastBolusAgent": "Dotarem"}, "T1"),
        ({"SeriesDescription": "pd+t2_tse", "EchoTime": 12, "RepetitionTime": 3000}, "PD"),
        ({"Modality": "CT", "SeriesDescription": "Recon 2: LIVER 3 PHASE (AP)"}, "CT"),
        ({"Modality": "CT", "SeriesDescription": "PRE LIVER"}, "CT-plain"),
        ({"Modality": "CT", "SeriesDescription": "ART/PORTAL"}, "CT"),
        ({"Modality": "CT", "ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]}, "Localiser"),
    ],
)
def test_a_header_names_its_scan(tmp_path, stated, name):
    folder = scans.save(scans.slice_datasets(SCAN, **stated), tmp_path / "a")
    assert sequence_name(read_scan(folder)) == name


def test_a_sidecar_names_its_scan(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps({"EchoTime": 0.1, "RepetitionTime": 4}))
    assert sequence_name(read_scan(scans.write(SCAN, tmp_path / "a.nii.gz"))) == "T2"


def test_a_series_is_picked_by_its_name_or_by_words_of_its_description(tmp_path):
    for number, text in enumerate(["Ax FLAIR DOE", "Ax T1", "Sag T1"], 1):
        stated = {"SeriesDescription": text, "SeriesInstanceUID": f"1.{number}"}
        scans.save(scans.slice_datasets(SCAN * 0 + number, **stated), tmp_path)
    assert read_scan(tmp_path, series="flair")[0, 0, 0] == 1
    assert read_scan(tmp_path, series="sag t1")[0, 0, 0] == 3
    with pytest.raises(ValueError, match=r"(?s)2 series named 'T1'.*DOE.*--series N") as caught:
        read_scan(tmp_path, series="T1")
    assert "DOE" not in without_header_text(str(caught.value))


def test_exactly_axial_dicom_at_the_origin_has_an_orientation(tmp_path):
    bare = sitk.GetImageFromArray(scans.array(SCAN))
    assert not has_orientation(bare)
    assert has_orientation(read_scan(scans.save(scans.slice_datasets(bare), tmp_path)))
