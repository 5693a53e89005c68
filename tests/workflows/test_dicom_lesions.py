import datetime

import highdicom
import numpy as np
import pydicom
import pytest
import scans
from pydicom import uid
from pydicom.sr.codedict import codes
from scans import array
from studies import as_dicom, check_valid, painted, visits

from napari_stmorph import register_series
from napari_stmorph.cli.main import main
from napari_stmorph.io.dicom.export.findings import finding_segments
from napari_stmorph.io.dicom.export.planes import Planes
from napari_stmorph.io.dicom.export.segmentation import Segment, segmentation
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.reader import Scan
from napari_stmorph.lesions.lesion import Lesion, Outline
from napari_stmorph.result.lesion_methods import lesions_of
from napari_stmorph.sitk import read, register
from napari_stmorph.workflows.dicom_outputs import sources_of, write_dicom

DAYS = (0, 90, 200)
SAGITTAL = np.array([[0, 0, -1], [1, 0, 0], [0, -1, 0]], float)
GRIDS = (
    scans.grid((40, 36, 12), (1.5, 1.75, 4.0), np.eye(3)),
    scans.grid((36, 32, 16), (1.75, 1.5, 3.5), SAGITTAL),
    scans.grid((42, 38, 12), (1.4, 1.6, 4.0), scans.OBLIQUE),
)
# Each lesion's place, and its radius at each visit: one grows, one resolves, and one is new.
LESIONS = {4: ((9, -6, 0), (5, 6.5, 8)), 7: ((-9, 8, 0), (6, 5, 0)), 9: ((-8, -10, 0), (0, 0, 5))}


def outlines_at(scan):
    points = scans.world_points(GRIDS[scan]) - scans.CENTRE
    return sum(
        number * (np.linalg.norm(points - place, axis=-1) < radii[scan])
        for number, (place, radii) in LESIONS.items()
    ).astype(np.uint8)


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    folder, noise = tmp_path_factory.mktemp("patient"), np.random.default_rng(0).normal
    for scan, grid in enumerate(GRIDS):
        values = array(scans.earlier(grid)) + 700 * (outlines_at(scan) > 0)
        image = scans.like(grid, (values + noise(50, 4, values.shape)).round().astype("f4"))
        names = ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID")
        own = {name: uid.generate_uid(None) for name in names}
        scans.save(scans.slice_datasets(image, **own), folder / str(scan))
    return folder


@pytest.fixture(scope="module")
def series(patient):
    times = [datetime.timedelta(days) for days in DAYS]
    found = register_series([patient / str(scan) for scan in range(3)], times)
    for scan in range(3):
        lesions_of(found).add_labels(outlines_at(scan), scan)
    for lesion in lesions_of(found).lesions():
        if lesion.number not in LESIONS:
            lesions_of(found).remove(lesion.number)
    return found


@pytest.fixture(scope="module")
def out(series, patient, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    assert write_dicom(series, patient, folder) == []
    return folder


def groups_in(path, *, axes=False):
    """By name: the group of each size or absence, or else that of the axes."""
    report = highdicom.sr.srread(path).content
    groups = report.get_image_measurement_groups()
    groups += [] if axes else report.get_volumetric_roi_measurement_groups()
    return {group.tracking_identifier: group for group in groups}


def groups_at(out, scan, *, axes=False):
    return groups_in(out / f"dicom/lesion-measurements-{scan:03}.dcm", axes=axes)


def test_the_files_of_every_visit_pass_the_validators(out):
    assert len(list(out.glob("dicom/*"))) == 2 * 3
    check_valid(out)


@pytest.mark.parametrize("scan", range(3))
def test_each_visit_has_its_outlines_on_its_own_images(series, patient, out, scan):
    path, image = out / f"dicom/lesions-{scan:03}.dcm", read(patient / str(scan))
    np.testing.assert_array_equal(painted(path, image), array(series.outlines(scan)))
    made, slices = pydicom.dcmread(path), list(map(pydicom.dcmread, patient.glob(f"{scan}/*")))
    for keyword in ("StudyInstanceUID", "FrameOfReferenceUID"):
        assert made[keyword] == slices[0][keyword]
    named = {item.ReferencedSOPInstanceUID for item in made.SourceImageSequence}
    assert named == {data.SOPInstanceUID for data in slices}


def test_a_lesion_has_one_tracking_uid_and_one_colour_at_all_visits(series, out):
    uids = {f"Lesion {lesion.number}": lesion.uid for lesion in lesions_of(series).lesions()}
    colours = set()
    for scan in range(3):
        for axes in (False, True):
            groups = groups_at(out, scan, axes=axes)
            assert {name: group.tracking_uid for name, group in groups.items()} == uids
        for segment in pydicom.dcmread(out / f"dicom/lesions-{scan:03}.dcm").SegmentSequence:
            assert segment.TrackingUID == uids[segment.SegmentLabel]
            colours.add((segment.SegmentLabel, tuple(segment.RecommendedDisplayCIELabValue)))
    assert len(colours) == len({colour for _, colour in colours}) == len(LESIONS)


def test_each_group_has_its_time_point_and_a_volume_only_where_the_lesion_is(series, out):
    table = series.lesions()
    for number, days, size, course in zip(
        *(table[name] for name in ("lesion", "time", "size", "course")), strict=True
    ):
        group = groups_at(out, scan := DAYS.index(days))[f"Lesion {number}"]
        items = {item.name.meaning: item.value for item in group[0].ContentSequence}
        assert (items["Time Point"], items["Time Point Order"]) == (f"Visit {scan + 1}", scan + 1)
        assert items["Longitudinal Temporal Offset from Event"] == days
        assert items["Course"].meaning == course
        volumes = [each.value for each in group.get_measurements(name=codes.SCT.Volume)]
        assert volumes == ([pytest.approx(size)] if LESIONS[number][1][scan] else [])


@pytest.mark.parametrize(("scan", "kind"), [(0, "SCOORD"), (1, "SCOORD3D")])
def test_a_viewer_draws_each_axis_across_its_lesion(patient, out, scan, kind):
    """The second visit is sagittal, so its axial axes may cross its images."""
    slices = {data.SOPInstanceUID: data for data in map(pydicom.dcmread, patient.glob(f"{scan}/*"))}
    (place, radii), kinds = LESIONS[4], set()
    for name in (codes.SCT.LongAxis, codes.SCT.ShortAxis):
        (axis,) = groups_at(out, scan, axes=True)["Lesion 4"].get_measurements(name=name)
        (line,) = axis.referenced_coordinates
        ends = line.value
        kinds.add(line.ValueType)
        if line.ValueType == "SCOORD":
            image = slices[line.ContentSequence[0].referenced_sop_instance_uid]
            ends = highdicom.spatial.ImageToReferenceTransformer.for_image(image)(ends)
        assert np.linalg.norm(ends[1] - ends[0]) == pytest.approx(axis.value, abs=1e-3)
        reach = np.linalg.norm(ends - scans.CENTRE - place, axis=1)
        np.testing.assert_allclose(reach, radii[scan], atol=1)
    assert kind in kinds


def test_a_visit_whose_files_are_not_given_is_named(series, patient, tmp_path):
    (warning,) = write_dicom(series, [patient / "2", patient / "0"], tmp_path)
    assert "Visit 2 is not among" in warning
    assert (
        sorted(path.name[-7:-4] for path in tmp_path.glob("dicom/*")) == ["000"] * 2 + ["002"] * 2
    )


def test_a_finding_in_a_lesion_that_grew_has_no_volume(patient, tmp_path):
    found = register(patient / "2", patient / "0")
    found.add_lesions(scans.like(GRIDS[0], outlines_at(0)), 0)
    found.review(outlines=outlines_at(2) * (outlines_at(2) == 4))
    write_dicom(found, patient, tmp_path)
    group = groups_in(tmp_path / "dicom/measurements.dcm")["Finding 4"]
    assert group.finding_type.meaning == "Region of change"
    assert group.get_measurements()
    assert not group.get_measurements(name=codes.SCT.Volume)


def test_only_a_new_finding_outside_every_older_lesion_is_coded_as_a_lesion():
    labels, here = np.array([1, 2, 3, 4, 0]), Outline(np.array([1, 4]), np.zeros(1), size=2)
    older = Lesion(1, (here, here), "findings", 1, findings=((1, 3),))
    courses = ("new", "new", "new", "resolved")
    rows = [{"label": label, "course": course} for label, course in enumerate(courses, 1)]
    kinds = [segment.kind for segment in finding_segments(rows, labels, [older], edited=False)]
    assert [kind == codes.SCT.Lesion for kind in kinds] == [True, False, False, False]


def test_segments_that_overlap_stay_whole_and_every_colour_fits_a_screen(patient):
    (source,) = sources_of([Scan(patient / "0")]).visits
    segments = [Segment(str(number), number, np.arange(number, 50)) for number in range(1, 14)]
    planes = Planes.of(Geometry.of(GRIDS[0]))
    made = segmentation(source, planes, segments, [{}], "lesions", source.series(4, "lesions"))
    assert made.pixel_array.sum(axis=(1, 2)).tolist() == [len(each.pixels) for each in segments]
    colours = [segment.RecommendedDisplayCIELabValue for segment in made.SegmentSequence]
    on_screen = {highdicom.color.CIELabColor.from_dicom_value(each).to_rgb() for each in colours}
    assert len(on_screen) == len(segments)


@pytest.mark.parametrize("is_placed", [True, False])
def test_a_line_on_a_cropped_scan_has_the_coordinates_of_the_whole_image(tmp_path, is_placed):
    data = scans.slice_datasets(scans.earlier(GRIDS[2]), StudyInstanceUID="1.2")[0]
    if not is_placed:
        del data.ImagePositionPatient, data.ImageOrientationPatient
    scan = Scan(scans.save([data], tmp_path))
    (source,), crop = sources_of([scan]).visits, next(scan.read())[5:30, 10:20]
    _, places = source.locate(Geometry.of(crop), np.array([[0, 0], [2.5, 7]]))
    np.testing.assert_allclose(places, [[5, 10], [12, 12.5]], atol=1e-4)


def test_the_commands_file_lesions_with_the_leading_sequence_of_each_visit(tmp_path):
    later, earlier = visits((48, 44, 1), (1.2, 1.3, 5))
    for scan, image in enumerate((earlier, later, later + 1)):
        study = {"StudyInstanceUID": f"1.{scan}", "StudyDate": f"2024{scan + 1:02}01"}
        for number, (name, values) in enumerate({"T2": 2500 - image, "FLAIR": image}.items(), 1):
            own = {"SeriesInstanceUID": f"1.{scan}.{number}", "SeriesDescription": name}
            as_dicom(values, tmp_path / f"patient/{scan}/{name}", **study | own)
    patient, out, again = (str(tmp_path / name) for name in ("patient", "out", "again"))
    only = ["--outputs", "result", "--quiet"]
    assert main(["series", patient, "-o", out, "--dicom", *only]) == 0
    assert main(["export", out, "-o", again, "--dicom", patient, *only]) == 0
    for scan in range(3):
        both = [pydicom.dcmread(f"{each}/dicom/lesions-{scan:03}.dcm") for each in (out, again)]
        for made in both:
            assert made.ReferencedSeriesSequence[0].SeriesInstanceUID == f"1.{scan}.2"
    first, second = ([each.TrackingUID for each in made.SegmentSequence] for made in both)
    assert first == second
