"""Simulated DICOM studies, and checks of the DICOM results that are filed in them."""

import os
import shutil
import subprocess

import numpy as np
import pydicom
import pytest
import scans
from scans import array

STUDY = {"StudyInstanceUID": "1.2.3.7", "FrameOfReferenceUID": "1.2.3.8"}
SPOTS = [(9, -6, 0), (-8, 7, 0), (-6, -10, 0)]


def visits(size=(40, 36, 12), spacing=(1.5, 1.75, 4.0), spots=SPOTS):
    """An oblique pair, in whole numbers, whose later scan has new lesions."""
    fixed, moving = scans.pair(scans.grid(size, spacing, scans.OBLIQUE))
    points, noise = scans.world_points(fixed), np.random.default_rng(0).normal
    lesions = sum(
        700 * (np.linalg.norm(points - scans.CENTRE - scans.OBLIQUE @ spot, axis=-1) < 4.5)
        for spot in spots
    )
    values = array(fixed) + lesions, array(moving)
    return [scans.like(fixed, (v + noise(50, 4, v.shape)).round().astype("f4")) for v in values]


def as_dicom(image, folder, **elements):
    return scans.save(scans.slice_datasets(image, **STUDY | elements), folder)


def tool(*command):
    if not shutil.which(command[0]):
        assert os.environ.get("CI") != "true", f"CI must install {command[0]}"
        pytest.skip(f"needs {command[0]}, of Debian's dicom3tools or dcmtk")
    return subprocess.run(command, capture_output=True, text=True, errors="replace")


def check_valid(out):
    paths = sorted(out.glob("dicom/**/*.dcm"))
    assert paths
    for path in paths:
        said = tool("dciodvfy", path).stderr
        assert said
        assert [line for line in said.splitlines() if "Error" in line] == [], path
        if "measurements" in path.name:
            dumped = tool("dsrdump", path)
            assert dumped.returncode == 0
            assert "Imaging Measurement Report" in dumped.stdout
            assert [line for line in dumped.stderr.splitlines() if line[:2] in ("E:", "F:")] == []


def painted(path, reference):
    """Each pixel of a Segmentation, put on `reference` by its place in the patient alone."""
    data, labels = pydicom.dcmread(path), np.zeros(array(reference).shape, int)
    (shared,) = data.SharedFunctionalGroupsSequence
    along, down = np.reshape(shared.PlaneOrientationSequence[0].ImageOrientationPatient, (2, 3))
    height, width = shared.PixelMeasuresSequence[0].PixelSpacing
    frames = data.pixel_array.reshape(-1, data.Rows, data.Columns)
    for frame, groups in zip(frames, data.PerFrameFunctionalGroupsSequence, strict=True):
        (named,) = (
            groups.get("SegmentIdentificationSequence") or shared.SegmentIdentificationSequence
        )
        segment = data.SegmentSequence[named.ReferencedSegmentNumber - 1]
        corner = np.array(groups.PlanePositionSequence[0].ImagePositionPatient)
        for row, column in np.argwhere(frame):
            point = corner + row * height * down + column * width * along
            index = reference.TransformPhysicalPointToContinuousIndex(point.tolist())
            np.testing.assert_allclose(index, np.round(index), atol=0.01)
            labels[tuple(np.round(index[::-1]).astype(int))] = segment.SegmentLabel.split()[-1]
    return labels
