"""Each image installed with pydicom or nibabel is read as they read it, or rightly refused."""

import gzip
import warnings
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import scans
import SimpleITK as sitk
from pydicom import pixels
from scans import array

from napari_stmorph.io.reader import Scan, list_series, read_scan

pytestmark = pytest.mark.filterwarnings("ignore")

PYDICOM, NIBABEL = Path(pydicom.__file__).parent / "data", Path(nibabel.__file__).parent
FILES, VOLUMES = PYDICOM / "test_files", NIBABEL / "tests/data"
DICOM = sorted([*PYDICOM.rglob("*.dcm"), *NIBABEL.rglob("*.dcm")])
OTHERS = sorted(
    path
    for pattern in "nii nii.gz hdr mgz mnc HEAD BRIK* REC v".split()  # noqa: SIM905
    for path in VOLUMES.glob(f"*.{pattern}")
)
DAMAGED = ("MR_truncated", "badVR", "no_meta", "JPEG2000-embedded-sequence-delimiter")
CAUSES = {
    **dict.fromkeys(("analyze.hdr", "nifti1.hdr", "nifti2.hdr"), r"its \.img file is missing"),
    **dict.fromkeys((".HEAD", ".BRIK", ".BRIK.gz"), "AFNI"),
    ".REC": "PAR/REC",
    "tinypet.v": "ECAT",
    "dconn.nii": "CIFTI",
    "minc2_baddim.mnc": "damaged",
}


def every_value(path):
    scan = Scan(path, every_phase=True)
    images = list(scan.read(colour=True))
    return images[0], np.squeeze([array(image) for image in images])


def by_pydicom(path, data):
    try:
        values = data.pixel_array
    except RuntimeError:  # pydicom has no decoder for these but under the GPL, so GDCM checks us
        return array(sitk.ReadImage(path))
    if data.PhotometricInterpretation == "PALETTE COLOR":
        return pixels.apply_color_lut(values, data)
    return pixels.apply_modality_lut(values, data)


@pytest.mark.parametrize("path", DICOM, ids=lambda path: path.name)
def test_a_dicom_file_is_read_as_pydicom_reads_it(path):
    data = pydicom.dcmread(path, force=True)
    if "ROIContourSequence" in data:
        assert set(np.unique(array(read_scan(path)))) == {0, 1}
    elif path.stem in DAMAGED or "PixelData" not in data or "BitsAllocated" not in data:
        cause = "damaged" if path.stem in DAMAGED else "holds no (DICOM )?image"
        with pytest.raises(ValueError, match=cause):
            read_scan(path)
    else:
        image, values = every_value(path)
        np.testing.assert_allclose(values, by_pydicom(path, data).squeeze(), rtol=1e-6, atol=1e-3)
        if data.get("PixelSpacing"):
            assert image.GetSpacing()[1::-1] == pytest.approx(list(data.PixelSpacing))
        if data.get("ImagePositionPatient") and data.get("ImageOrientationPatient"):
            assert image.GetOrigin() == pytest.approx(list(data.ImagePositionPatient))
            axes = np.reshape(image.GetDirection(), (3, 3)).T[:2].ravel()
            assert axes == pytest.approx(list(data.ImageOrientationPatient), abs=1e-4)


def test_each_series_of_pydicoms_disc_holds_the_pixels_of_its_files():
    folder = FILES / "dicomdirtests/98892003"
    sources = list_series(folder)
    totals = [
        array(image).sum()
        for series in range(len(sources))
        for image in Scan(folder, series=series, every_phase=True, among=sources).read()
    ]
    files = [path for path in folder.rglob("*") if path.is_file()]
    assert sum(totals) == sum(pydicom.dcmread(path).pixel_array.sum() for path in files)


@pytest.mark.parametrize("name", ["siemens_dwi_1000", "philips_mprage"])
def test_a_mosaic_and_an_enhanced_file_lie_where_nibabel_puts_them(tmp_path, name):
    with warnings.catch_warnings(action="ignore"):
        from nibabel.nicom import dicomwrappers
    packed = NIBABEL / f"nicom/tests/data/{name}.dcm.gz"
    with pytest.raises(ValueError, match="gzipped DICOM"):
        read_scan(packed)
    data = pydicom.dcmread(gzip.open(packed))  # noqa: SIM115
    # Their pixels were blanked, so they are given some that tell the voxels apart.
    data.PixelData = (np.arange(len(data.PixelData) // 2) % 4093).astype("<u2").tobytes()
    data.save_as(tmp_path / "a.dcm")
    image, theirs = read_scan(tmp_path / "a.dcm"), dicomwrappers.wrapper_from_data(data)
    values = theirs.get_unscaled_data()  # nibabel prefers Philips's own scale to the standard's
    for group in data.get("PerFrameFunctionalGroupsSequence", [])[:1]:
        values = values * float(group.PixelValueTransformationSequence[0].RescaleSlope)
    assert image.GetNumberOfPixels() == values.size
    for index in np.random.default_rng(0).integers(0, values.shape, (50, 3)):
        point = nibabel.affines.apply_affine(theirs.affine, index)
        ours = image.TransformPhysicalPointToContinuousIndex(point.tolist())
        assert ours == pytest.approx(np.round(ours), abs=0.02)
        assert image[[round(n) for n in ours]] == pytest.approx(values[tuple(index)], rel=1e-6)


@pytest.mark.parametrize("path", OTHERS, ids=lambda path: path.name)
def test_a_volume_is_read_as_nibabel_reads_it(path):
    if cause := next((CAUSES[end] for end in CAUSES if path.name.endswith(end)), None):
        with pytest.raises(ValueError, match=cause):
            read_scan(path)
        return
    image, values = every_value(path)
    if path.read_bytes().startswith(b"\x89HDF"):  # nibabel needs h5py for MINC 2
        twin = path.with_name(path.name.replace("minc2_", "minc1_"))
        if twin == path or not twin.exists():
            theirs = sitk.ReadImage(path)
            assert np.multiply(image.GetOrigin(), (-1, -1, 1)) == pytest.approx(theirs.GetOrigin())
            assert values.sum(dtype=float) == pytest.approx(array(theirs).sum(dtype=float))
            return
        path = twin
    theirs = nibabel.load(path)
    expected, affine = theirs.get_fdata().T, theirs.affine
    if path.suffix == ".mnc":
        expected, affine = expected.T, affine[:, [2, 1, 0, 3]]
    if path.name == "test.mgz":  # its axes are far from right angles, so it is resampled
        assert "sheared" in image.GetMetaData("stmorph_notes")
        image, *_ = volumes = Scan(path, phase=0).source.volumes([0, 1], labels=False)
        values = list(map(array, volumes))
    np.testing.assert_allclose(values, expected.squeeze(), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(scans.nifti_affine(image), affine, atol=1e-3)
