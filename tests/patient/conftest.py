"""Small scans in several sequences, and writers that lay them out as patients' folders are."""

import functools
import zlib

import numpy as np
import pytest
import scans
import SimpleITK as sitk

GRID = scans.grid((24, 24, 16), (3, 3, 4))
# What each sequence makes of the anatomy, which runs from 0 to 1.
CONTRASTS = {
    "T1C": lambda a: a,
    "T2": lambda a: 1 - a,
    "FLAIR": lambda a: 1 - 2 * abs(a - 0.55),
}


@functools.cache
def _anatomy(visit):
    points = np.add(scans.world_points(GRID), (1.5 * visit, -visit, 0))
    inside = np.linalg.norm(points - scans.CENTRE, axis=-1) < 31
    return scans.anatomy(scans.CENTRE + 0.7 * (points - scans.CENTRE)) / 1000, inside


def _image(kind, visit):
    """`kind` is a sequence, "mask", or the HU of a CT's organs."""
    anatomy, inside = _anatomy(visit)
    noise = np.random.default_rng(visit).integers(0, 9, inside.shape)
    if kind == "mask":
        values = anatomy > 0.8
    elif isinstance(kind, int):
        values = inside * (1000 + kind) + noise
    else:
        values = inside * (200 + 800 * CONTRASTS[kind](anatomy).clip(0)) + noise
    return scans.like(GRID, values.astype(np.uint16))


@pytest.fixture
def nifti(tmp_path):
    def write(name, kind="T1C", visit=0):
        path = tmp_path / "P7" / f"{name}.nii.gz"
        path.parent.mkdir(parents=True, exist_ok=True)
        sitk.WriteImage(_image(kind, visit), path)
        return tmp_path / "P7"

    return write


@pytest.fixture
def dicom(tmp_path):
    """Writes a series with no date or description, unless `elements` give them."""

    def write(name, kind="T1C", visit=0, slices=slice(4, 12), **elements):
        stated = {"StudyDate": "", "SeriesInstanceUID": f"1.2.{zlib.crc32(name.encode())}"}
        if isinstance(kind, int):
            stated |= {"Modality": "CT", "RescaleSlope": 1, "RescaleIntercept": -1000}
        image = _image(kind, visit)[:, :, slices]
        scans.save(scans.slice_datasets(image, **stated | elements), tmp_path / "P7" / name)
        return tmp_path / "P7"

    return write
