"""Small sound files of each format, to damage. Run this to fuzz the reader with atheris:

python tests/headers.py CORPUS_FOLDER -max_total_time=300
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import scans
import SimpleITK as sitk
import tifffile
from PIL import Image
from pydicom import uid
from scans import item

SUFFIXES = (".dcm", ".nii", ".mgh", ".nrrd", ".mha", ".tif", ".png", ".jpg", ".npy")
SCAN = sitk.Cast(scans.pair(scans.grid((4, 3, 2), (9, 9, 9), scans.OBLIQUE))[0], sitk.sitkUInt16)
VALUES = scans.array(SCAN)


def sound_files(folder):
    """The suffix and the content of each."""
    plane = scans.plane_elements(SCAN, 0)
    region = {f"Physical{what}": 3 for what in ("UnitsXDirection", "UnitsYDirection")}
    region |= {"PhysicalDeltaX": 0.1, "PhysicalDeltaY": 0.1}
    nuclear = {"SliceVector": [1, 2], "DetectorInformationSequence": item(**plane)}
    dicom = {
        "ct": (VALUES[0], {**plane, "RescaleSlope": 2, "RescaleIntercept": -9, "EchoTime": 5}),
        "us": (VALUES, {"FrameTime": 40, "SequenceOfUltrasoundRegions": item(**region)}),
        "nm": (VALUES, {**nuclear, "SpacingBetweenSlices": 4}),
        "seg": (VALUES[0], {**plane, "SpacingBetweenSlices": 4, "SegmentSequence": item()}),
    }
    for name, (values, elements) in dicom.items():
        scans.one_file(folder / f"{name}.dcm", values, SOPInstanceUID="1.2.4", **elements)
    enhanced = pydicom.dcmread(
        scans.enhanced([sitk.Cast(SCAN, sitk.sitkFloat32)] * 2, folder / "mr.dcm")
    )
    enhanced.SOPInstanceUID = "1.2.4"  # so that its bytes are the same each time
    enhanced.save_as(folder / "mr.dcm", enforce_file_format=True)
    packed = pydicom.dcmread(folder / "ct.dcm")
    packed.compress(uid.RLELossless, generate_instance_uid=False)
    packed.save_as(folder / "rle.dcm")
    for syntax, code in {
        uid.JPEGLosslessSV1: imagecodecs.jpeg8_encode(VALUES[0], lossless=True, bitspersample=16),
        uid.JPEGLSLossless: imagecodecs.jpegls_encode(VALUES[0]),
        uid.JPEG2000Lossless: imagecodecs.jpeg2k_encode(VALUES[0], codecformat="j2k"),
    }.items():
        packed.file_meta.TransferSyntaxUID = syntax
        packed.PixelData = pydicom.encaps.encapsulate([code])
        packed.save_as(folder / f"{syntax.keyword}.dcm")
    scans.structure_set(folder / "rt.dcm", {1: scans.box_contours(SCAN, *[range(2)] * 3)})

    for kind, name in ("Nifti1", "1.nii"), ("Nifti2", "2.nii"), ("MGH", "a.mgh"):
        image = getattr(nibabel, f"{kind}Image")(VALUES.T.astype("i2"), scans.nifti_affine(SCAN))
        nibabel.save(image, folder / name)
    layers = sitk.Compose(SCAN > 500, SCAN > 600)
    layers.SetMetaData("Segment0_Layer", "1")
    for image, name in (
        (SCAN, "a.nrrd"),
        (layers, "b.nrrd"),
        (SCAN, "a.mha"),
        (SCAN[..., 0], "a.png"),
    ):
        scans.write(image, folder / name)
    fields = ["space: RAS", "space directions: (1,0,0) (0,0,2) none", 'space units: "m" "m" "m"']
    scans.nrrd(folder / "c.nrrd", VALUES.astype("i2"), *fields)
    stated = {"axes": "ZYX", "unit": "um", "spacing": 2, "cf": 0, "c0": 1, "c1": 2}
    tifffile.imwrite(folder / "a.tif", VALUES, imagej=True, metadata=stated)
    tifffile.imwrite(folder / "b.tif", VALUES[0], tile=(16, 16), compression="lzw")
    ome = {"axes": "TYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1, "UUID": "1"}
    tifffile.imwrite(folder / "c.tif", VALUES, ome=True, photometric="minisblack", metadata=ome)
    picture = Image.fromarray(VALUES[0].astype(np.uint8))
    picture.convert("P").save(folder / "b.png", dpi=(99, 99), bits=2)
    picture.save(folder / "a.jpg", dpi=(99, 99))
    np.save(folder / "a.npy", VALUES)
    return [(path.suffix, path.read_bytes()) for path in sorted(folder.iterdir())]


def read_or_refuse(path):
    """Whether every image in a file is read. Any failure but our own refusal is raised."""
    from napari_stmorph.io.geometry import Geometry
    from napari_stmorph.io.reader import Scan, list_series

    try:
        sources = list_series(path)
        for series, source in enumerate(sources):
            scan = Scan(path, series=series, phase=source.phases - 1, among=sources)
            if np.prod(source.size, dtype=float) < 1e6:  # more would only be slow
                for labels in (False, True):
                    assert Geometry.of(next(scan.read(labels=labels))).is_sound
    except (ValueError, TypeError) as error:
        if str(path.parent) not in str(error):
            raise
        return False
    return True


def fuzz():
    import logging

    import atheris

    with atheris.instrument_imports(include=["napari_stmorph"]):
        pass

    def one_input(data):
        if data:  # the first byte picks the name, and the rest is the file
            path = Path(folder, "a").with_suffix(SUFFIXES[data[0] % len(SUFFIXES)])
            path.write_bytes(data[1:])
            with contextlib.redirect_stderr(io.StringIO()):
                read_or_refuse(path)

    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        for number, (suffix, content) in enumerate(sound_files(Path(folder))):
            Path(sys.argv[1], f"sound-{number}").write_bytes(
                bytes([SUFFIXES.index(suffix)]) + content
            )
        atheris.Setup(sys.argv, one_input)
        atheris.Fuzz()


if __name__ == "__main__":
    fuzz()
