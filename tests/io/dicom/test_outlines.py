"""DICOM Segmentations, as highdicom writes them, and RT Structure Sets."""

import highdicom
import numpy as np
import pydicom
import pytest
import scans
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path
from pydicom.sr.codedict import codes
from scans import array, box_contours, structure_set

from napari_stmorph.io.dicom.structure_set import fill
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.reader import Scan, list_series, read_scan
from napari_stmorph.physical.resample import layers_on_grid, read_on_grid

SCAN = scans.pair(scans.grid((27, 23, 12), (2.5, 2.0, 4.0), scans.OBLIQUE))[0]
GRID = Geometry.of(SCAN)
STUDY = {
    **dict.fromkeys(("PatientBirthDate", "PatientSex", "AccessionNumber", "StudyID"), ""),
    **{"StudyInstanceUID": "1.2.3", "StudyTime": "1200", "FrameOfReferenceUID": "1.2.9"},
    "SliceThickness": 4,
}


def box(columns, rows, slices):
    mask = np.zeros(GRID.shape, bool)
    mask[np.ix_(slices, rows, columns)] = True
    return mask


ORGAN, LESION = (range(3, 20), range(2, 15), range(2, 7)), (range(8, 23), range(5, 9), range(5, 7))
APART = (range(1, 4), range(17, 22), [1, 10])


def on_scan(path):
    return read_on_grid("labels", path, GRID, "the scan")


def segmentation(path, masks, kind="BINARY", **options):
    described = [
        highdicom.seg.SegmentDescription(n + 1, "a", codes.SCT.Tissue, codes.SCT.Tissue, "MANUAL")
        for n in range(len(masks))
    ]
    values = np.stack(masks, -1).astype(np.float32 if kind == "FRACTIONAL" else np.uint8)
    sources = scans.slice_datasets(SCAN, **STUDY)
    highdicom.seg.Segmentation(
        sources, values, kind, described, "1.2.7", 7, "1.2.7.1", 1, "a", "b", "c", "d", **options
    ).save_as(path)
    return path


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
@pytest.mark.parametrize("omit", [True, False])
def test_a_segmentation_gives_each_segment_its_number_and_its_voxels(tmp_path, kind, omit):
    masks = [box(*ORGAN), box(*APART)]
    soft = [0.3 + 0.4 * mask for mask in masks] if kind == "FRACTIONAL" else masks
    path = segmentation(tmp_path / "a.dcm", soft, kind, omit_empty_frames=omit)
    np.testing.assert_array_equal(on_scan(path), masks[0] + 2 * masks[1])


@pytest.mark.parametrize("slices", [[4], [1, 10], [2, 4, 6]])
def test_a_segmentation_never_spreads_to_slices_that_it_left_out(tmp_path, slices):
    mask = box(range(3, 9), range(2, 5), slices)
    np.testing.assert_array_equal(on_scan(segmentation(tmp_path / "a.dcm", [mask])), mask)


@pytest.mark.parametrize("form", ["segmentation", "structure set"])
def test_overlapping_structures_are_each_kept_whole(tmp_path, form):
    path, masks = tmp_path / "a.dcm", [box(*LESION), box(*ORGAN)]
    if form == "segmentation":
        segmentation(path, masks)
    else:
        structure_set(path, {1: box_contours(SCAN, *LESION), 2: box_contours(SCAN, *ORGAN)})
    np.testing.assert_array_equal(
        layers_on_grid("labels", path, GRID, "the scan"), [masks[0], 2 * masks[1]]
    )
    np.testing.assert_array_equal(on_scan(path), np.where(masks[0], 1, 2 * masks[1]))
    with pytest.raises(ValueError, match=r"overlap.*Give the path"):
        layers_on_grid("labels", read_scan(path), GRID, "the scan")


def test_contours_keep_their_holes_their_gaps_and_their_numbers(tmp_path):
    hole = (range(6, 9), range(5, 8), range(3, 5))
    ring = box_contours(SCAN, *ORGAN) + box_contours(SCAN, *hole)
    path = structure_set(tmp_path / "a.dcm", {7: ring, 300: box_contours(SCAN, *APART)})
    expected = 7 * (box(*ORGAN) & ~box(*hole)) + 300 * box(*APART)
    np.testing.assert_array_equal(on_scan(path), expected)
    turned = SCAN[::-1, :, ::-1]
    np.testing.assert_array_equal(
        read_on_grid("labels", path, Geometry.of(turned), "the scan"), expected[::-1, :, ::-1]
    )
    for z in (3, 8):
        one = Geometry.of(SCAN[:, :, z : z + 1])
        np.testing.assert_array_equal(read_on_grid("labels", path, one, "the scan"), expected[z])


@pytest.mark.parametrize(
    "other",
    [
        None,
        scans.grid((70, 60, 48), (1, 1, 1), scans.OBLIQUE),
        scans.grid((70, 70, 70), (1.2, 1.2, 1.2)),
    ],
    ids=["no scan", "thinner slices", "other planes"],
)
def test_contours_keep_their_volume_on_any_grid(tmp_path, other):
    path = structure_set(tmp_path / "a.dcm", {1: box_contours(SCAN, *ORGAN)})
    image = read_scan(path) if other is None else other
    marked = array(image) if other is None else read_on_grid("a", path, Geometry.of(other), "b")
    volume = np.count_nonzero(marked) * np.prod(image.GetSpacing())
    assert volume == pytest.approx(box(*ORGAN).sum() * np.prod(SCAN.GetSpacing()), rel=0.02)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(3, 12))
def test_a_polygon_is_filled_as_matplotlib_fills_it(seed, corners):
    polygon = np.random.default_rng(seed).uniform(-5, 25, (corners, 2))
    centres = np.indices((15, 20))[::-1].reshape(2, -1).T
    np.testing.assert_array_equal(
        fill([polygon], 15, 20).ravel(), Path(polygon).contains_points(centres)
    )


def test_a_study_folder_gives_its_images_as_a_scan_and_its_outlines_as_labels(tmp_path):
    scans.save(scans.slice_datasets(SCAN, **STUDY), tmp_path)
    segmentation(tmp_path / "outlines.dcm", [box(*ORGAN)])
    assert len(list_series(tmp_path)) == 1
    assert not Scan(tmp_path).is_outline
    np.testing.assert_array_equal(on_scan(tmp_path), box(*ORGAN))


def test_outlines_from_another_frame_of_reference_are_refused(tmp_path):
    scan = Scan(scans.save(scans.slice_datasets(SCAN, **STUDY), tmp_path / "scan"))
    path = structure_set(tmp_path / "a.dcm", {1: box_contours(SCAN, *ORGAN)}, space="1.2.10")
    with pytest.raises(ValueError, match="drawn on another scan"):
        Scan.like(path, scan)


@pytest.mark.parametrize("has_lengths", [True, False])
def test_a_structure_set_that_is_cut_short_never_loses_contours_in_silence(tmp_path, has_lengths):
    path = structure_set(tmp_path / "a.dcm", {n: box_contours(SCAN, *APART) for n in (1, 2)})
    if not has_lengths:
        data = pydicom.dcmread(path)
        data["ROIContourSequence"].is_undefined_length = True
        data.save_as(path)
    content = path.read_bytes()
    for length in range(140, len(content) - 8, 6):
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match="truncated"):
            read_scan(path)
