import shutil

import numpy as np
import pydicom
import pytest
import scans
import SimpleITK as sitk
from pydicom import uid
from pydicom.fileset import FileSet
from scans import array

from napari_stmorph.io.images import notes
from napari_stmorph.io.reader import Scan, list_series, read_phases, read_scan

LATER, EARLIER = scans.volume_pair()


def assert_is(image, expected, tolerance=1e-3):
    assert scans.same_grid(image, expected)
    np.testing.assert_allclose(array(image), array(expected), atol=tolerance)
    assert notes(image) == []


@pytest.mark.parametrize("suffix", [".dcm", ".DCM", ".IMA", ""])
def test_a_folder_is_sorted_by_position_whatever_else_it_holds(tmp_path, suffix):
    folder = scans.save(scans.slice_datasets(EARLIER), tmp_path / "à b", suffix)
    shutil.copy(next(folder.iterdir()), folder / "a copy")
    (folder / ".DS_Store").write_bytes(bytes(range(256)))
    (folder / "empty.dcm").touch()
    scans.write(sitk.Image(4, 4, sitk.sitkUInt8), folder / "preview.png")
    assert_is(read_scan(folder), EARLIER)


def test_a_disc_is_read_from_its_root_or_its_dicomdir(tmp_path):
    disc = FileSet()
    study = {"StudyInstanceUID": "1.2.3", "StudyID": "1", "StudyTime": "1200", "InstanceNumber": 1}
    for data in scans.slice_datasets(EARLIER, **study):
        disc.add(data)
    disc.write(tmp_path)
    assert_is(read_scan(tmp_path), EARLIER)
    assert_is(read_scan(tmp_path / "DICOMDIR"), EARLIER)


def test_a_plain_series_is_read_as_simpleitk_reads_it(tmp_path):
    oblong = scans.pair(scans.grid((12, 10, 4), (1.5, 2.5, 4), scans.OBLIQUE))[0]
    scans.save(scans.slice_datasets(oblong, SpacingBetweenSlices=4), tmp_path)
    names = sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(tmp_path))
    assert_is(read_scan(tmp_path), sitk.ReadImage(names))
    assert_is(read_scan(names[2]), sitk.ReadImage(names[2]))
    assert_is(read_scan(tmp_path, slice_index=2), oblong[:, :, 2:3])


def test_a_file_without_a_preamble_is_read(tmp_path):
    data = scans.slice_datasets(EARLIER)[5]
    del data.file_meta
    data.save_as(tmp_path / "old", implicit_vr=True, little_endian=True)
    np.testing.assert_array_equal(array(read_scan(tmp_path / "old")), array(EARLIER)[5:6])


@pytest.mark.parametrize("method", ["RLE", "JPEG", "JPEG2000"])
def test_compressed_slices_give_their_true_values(tmp_path, method):
    datasets = [scans.compressed(data, method, tmp_path) for data in scans.slice_datasets(EARLIER)]
    assert_is(read_scan(scans.save(datasets, tmp_path / "scan")), EARLIER)


def rescaled_by_slice(**elements):
    datasets = []
    for z, plane in enumerate(array(EARLIER)):
        slope = [1, 0.5, 0.25][z % 3]
        stored = ((plane + z) / slope).astype(np.uint16)
        own = {"RescaleSlope": slope, "RescaleIntercept": -z, **scans.plane_elements(EARLIER, z)}
        datasets.append(scans.dataset(stored, **own, **elements))
    return datasets


def test_each_slice_is_rescaled_by_its_own_slope(tmp_path):
    assert_is(read_scan(scans.save(rescaled_by_slice(), tmp_path)), EARLIER)


@pytest.mark.parametrize("bits", [12, 16])
def test_monochrome1_is_inverted_once_and_alike_in_every_slice(tmp_path, bits):
    folder = scans.save(rescaled_by_slice(photometric="MONOCHROME1", bits=bits), tmp_path)
    assert_is(read_scan(folder), 2**bits - 1 - EARLIER, tolerance=0.01)


def test_enhanced_frames_are_sorted_and_rescaled_one_by_one(tmp_path):
    assert_is(read_scan(scans.enhanced([EARLIER], tmp_path / "one.dcm")), EARLIER, 0.01)
    two = scans.enhanced([EARLIER, LATER], tmp_path / "two.dcm")
    with pytest.raises(ValueError, match="2 phases"):
        read_scan(two)
    assert_is(read_scan(two, phase=1), LATER, 0.01)


def test_a_volume_that_simpleitk_wrote_as_one_file_is_read_back(tmp_path):
    volume = sitk.Cast(EARLIER, sitk.sitkUInt16)
    assert_is(read_scan(scans.write(volume, tmp_path / "volume.dcm")), volume)


def test_frames_in_time_are_phases_and_not_slices(tmp_path):
    frames = array(EARLIER)[4:7].astype(np.uint16)
    data = scans.dataset(frames, uid.XRayAngiographicImageStorage, FrameTime=40)
    phases = read_phases(scans.save([data], tmp_path))
    np.testing.assert_array_equal([array(phase)[0] for phase in phases], frames)


def test_a_radiograph_keeps_a_spacing_that_gdcm_overlooks(tmp_path):
    plane = array(EARLIER)[5].astype(np.uint16)
    data = scans.dataset(plane, uid.ComputedRadiographyImageStorage, PixelSpacing=[0.2, 0.3])
    assert read_scan(scans.save([data], tmp_path)).GetSpacing()[:2] == (0.3, 0.2)


def test_a_phase_is_a_rank_in_time_at_each_position(tmp_path):
    phases = [EARLIER, LATER, EARLIER * 2]
    folder = scans.cine(phases, tmp_path)
    for image, expected in zip(read_phases(folder), phases, strict=True):
        assert_is(image, expected)


def test_a_cine_that_lacks_a_file_is_refused_except_at_complete_slices(tmp_path):
    folder = scans.cine([EARLIER, LATER], tmp_path)
    next(path for path in folder.iterdir() if pydicom.dcmread(path).TriggerTime == 90).unlink()
    with pytest.raises(ValueError, match="2 phases, but only 1 at slice 0"):
        read_scan(folder, phase=0)
    np.testing.assert_array_equal(
        array(read_scan(folder, phase=1, slice_index=5))[0], array(LATER)[5]
    )


def test_planes_of_one_series_that_cross_are_listed_apart(tmp_path):
    axial = scans.earlier(scans.grid(EARLIER.GetSize(), EARLIER.GetSpacing()))
    scans.save(scans.slice_datasets(EARLIER) + scans.slice_datasets(axial)[:2], tmp_path)
    assert sorted(source.size[2] for source in list_series(tmp_path)) == [2, 12]


def test_a_missing_slice_is_named_and_the_rest_keep_their_places(tmp_path):
    datasets = scans.slice_datasets(EARLIER)
    del datasets[4]
    image = read_scan(scans.save(datasets, tmp_path))
    assert scans.same_grid(image, EARLIER)
    assert "between slices 3 and 4 is 10 mm, where the usual gap is 5 mm" in notes(image)[0]
    expected = array(EARLIER)
    expected[4] = (expected[3] + expected[5]) / 2
    np.testing.assert_allclose(array(image), expected, atol=0.01)


def test_a_stack_that_is_mostly_gap_is_refused(tmp_path):
    datasets = scans.slice_datasets(EARLIER)
    with pytest.raises(ValueError, match="between slices 1 and 2 is 50 mm"):
        read_scan(scans.save([*datasets[:2], datasets[-1]], tmp_path))


def test_gantry_tilt_is_named_and_resampled(tmp_path):
    sine, cosine = np.sin(np.radians(20)), np.cos(np.radians(20))
    sheared = [[1, 0, 0], [0, cosine, 0], [0, sine, 1]]
    tilted = scans.earlier(scans.grid((64, 64, 12), (1, 1, 4), sheared))
    image = read_scan(scans.save(scans.slice_datasets(tilted), tmp_path))
    assert "20.0 degrees (gantry tilt)" in notes(image)[0]
    direction = np.reshape(image.GetDirection(), (3, 3))
    np.testing.assert_allclose(direction.T @ direction, np.eye(3), atol=1e-6)
    assert np.abs(array(image) - array(scans.earlier(image))).mean() < 3  # of 1000


def test_a_slice_to_one_side_of_the_stack_is_refused(tmp_path):
    datasets = scans.slice_datasets(EARLIER)
    aside = EARLIER.TransformIndexToPhysicalPoint((2, 0, 6))
    datasets[6].ImagePositionPatient = scans.rounded(aside)
    with pytest.raises(ValueError, match="slice 6 lies 5 mm to one side"):
        read_scan(scans.save(datasets, tmp_path))


@pytest.mark.parametrize("kept", [140, 200, 420, 560, -700, -2])
def test_a_truncated_slice_is_named_and_never_skipped(tmp_path, kept):
    scans.save(scans.slice_datasets(EARLIER), tmp_path)
    victim = tmp_path / "IM0003.dcm"
    victim.write_bytes(victim.read_bytes()[:kept])
    with pytest.raises(ValueError, match=r"IM0003\.dcm.*truncated"):
        read_scan(tmp_path)


def test_each_slice_is_traced_to_its_file_and_frame(tmp_path):
    path = scans.enhanced([EARLIER, LATER], tmp_path / "two.dcm")
    groups = pydicom.dcmread(path).PerFrameFunctionalGroupsSequence
    for z, frame in enumerate(Scan(path, phase=1).source.frames(1, None)):
        file, index = frame.path, frame.index
        assert (file, groups[index].FrameContentSequence[0].TemporalPositionIndex) == (path, 2)
        position = groups[index].PlanePositionSequence[0].ImagePositionPatient
        assert position == pytest.approx(LATER.TransformIndexToPhysicalPoint((0, 0, z)), abs=1e-4)
    assert z == 11
