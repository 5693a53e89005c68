import numpy as np
import pytest
import scans
from pydicom import uid
from scans import array, item, one_file

from napari_stmorph.io.images import notes, with_spacing
from napari_stmorph.io.reader import read_phases, read_scan

FRAMES = np.arange(6 * 12 * 16, dtype=np.uint16).reshape(6, 12, 16)
NUCLEAR = {"kind": uid.NuclearMedicineImageStorage, "PixelSpacing": [4, 4]}


def region(right, delta, kind=1, units=(3, 3), bottom=11):
    return item(
        RegionSpatialFormat=kind,
        **{f"RegionLocation{corner}": 0 for corner in ("MinX0", "MinY0")},
        RegionLocationMaxX1=right,
        RegionLocationMaxY1=bottom,
        PhysicalUnitsXDirection=units[0],
        PhysicalUnitsYDirection=units[1],
        PhysicalDeltaX=delta,
        PhysicalDeltaY=2 * delta,
    )


def regions(*items):
    return {"SequenceOfUltrasoundRegions": [each for (each,) in items]}


@pytest.mark.parametrize(
    ("elements", "spacing", "words"),
    [
        (regions(region(15, 9, 2, (4, 3)), region(7, 0.03)), (0.3, 0.6), None),
        (regions(region(3, 0.01), region(12, 0.03)), (0.3, 0.6), "differ in scale"),
        (regions(region(31, 0.03, bottom=23)), (0.3, 0.6), "resized"),
        (regions(region(15, 9, 3, (4, 7))), (1, 1), "in pixels"),
        ({"PixelSpacing": [0.2, 0.1], "ImagerPixelSpacing": [0.3, 0.3]}, (0.1, 0.2), None),
        ({"PixelSpacing": [0, 0], "ImagerPixelSpacing": [0.2, 0.3]}, (0.3, 0.2), None),
        (
            {"ImagerPixelSpacing": [0.3, 0.3], "EstimatedRadiographicMagnificationFactor": 1.5},
            (0.2, 0.2),
            None,
        ),
        ({"NominalScannedPixelSpacing": [0.2, 0.3]}, (0.3, 0.2), None),
        ({"ImagePlanePixelSpacing": [0.2, 0.3]}, (0.3, 0.2), None),
        ({"PixelAspectRatio": [3, 2]}, (1, 1.5), "in pixels"),
        ({}, (1, 1), "in pixels"),
    ],
)
def test_the_pixel_size_is_that_in_the_patient_and_any_doubt_is_noted(
    tmp_path, elements, spacing, words
):
    image = read_scan(one_file(tmp_path / "a.dcm", FRAMES[0], **elements))
    assert image.GetSpacing()[:2] == pytest.approx(spacing)
    assert [words in note for note in notes(image)] == [True] * bool(words)


def test_a_spacing_from_the_user_ends_the_note_on_pixels(tmp_path):
    image = read_scan(one_file(tmp_path / "a.dcm", FRAMES[0]))
    assert notes(with_spacing(image, (0.5, 0.5))) == []


def test_one_slice_is_as_thick_as_it_says_and_a_stack_goes_by_its_positions(tmp_path):
    scan = scans.volume_pair()[0]
    folder = scans.save(
        scans.slice_datasets(scan, SliceThickness=7, SpacingBetweenSlices=0), tmp_path
    )
    assert read_scan(folder).GetSpacing()[2] == pytest.approx(5)
    assert read_scan(folder, slice_index=3).GetSpacing()[2] == 7


@pytest.mark.parametrize("step", [4, -4])
def test_gated_spect_lies_where_its_detector_says_with_a_phase_for_each_slot(tmp_path, step):
    place = item(ImageOrientationPatient=[1, 0, 0, 0, 0, -1], ImagePositionPatient=[-100, 50, 300])
    slots, slices = [2, 2, 2, 1, 1, 1], [1, 2, 3, 3, 2, 1]
    vectors = {"TimeSlotVector": slots, "SliceVector": slices, "SpacingBetweenSlices": step}
    path = one_file(tmp_path / "a", FRAMES, **NUCLEAR, DetectorInformationSequence=place, **vectors)
    phases = read_phases(path)
    for frame, slot, number in zip(FRAMES, slots, slices, strict=True):
        image = phases[slot - 1]
        point = (-100 + 2 * 4, 50 + step * (number - 1), 300 - 4)
        assert image[image.TransformPhysicalPointToIndex(point)] == frame[1, 2]


def test_the_projections_of_a_gamma_camera_are_no_slices(tmp_path):
    views = {"AngularViewVector": [1, 2, 3, 4, 5, 6], "SpacingBetweenSlices": 4}
    assert len(read_phases(one_file(tmp_path / "a", FRAMES, **NUCLEAR, **views))) == 6


def test_slices_that_state_only_their_location_make_a_stack(tmp_path):
    datasets = [
        scans.dataset(frame, PixelSpacing=[1, 1], SliceLocation=2.5 * z)
        for z, frame in enumerate(FRAMES)
    ]
    image = read_scan(scans.save(datasets, tmp_path))
    assert image.GetSpacing() == (1, 1, 2.5)
    np.testing.assert_array_equal(array(image), FRAMES)
