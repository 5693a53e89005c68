"""ITK's writers, made safe: they do not raise on a full disk, and its NIfTI drops a shear."""

import struct
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_stmorph.atomic import NoRoomError
from napari_stmorph.io.geometry import RAS_TO_LPS, Geometry
from napari_stmorph.io.itk_paths import itk_target
from napari_stmorph.io.sform import affine_of, other_sform

NIFTI_HEADER_BYTES = 352
_CODES_OFFSET, _SFORM_OFFSET = 252, 280
_UNKNOWN, _SCANNER, _ALIGNED = range(3)  # the codes of a qform or an sform
_ROUNDING = 1e-3  # of the cosine between two axes: headers state directions to a few digits
_PNG_END = b"IEND\xaeB`\x82"
_LONGEST_HEADER = 1 << 14


def write_with_itk(image: sitk.Image, path: Path) -> None:
    """Write a .nii, .mha, .mhd, .nrrd or .png file at a scratch `path`: whole, or raise."""
    written = image
    if path.suffix == ".nii" and _is_sheared(image):  # spares ITK's warning of a lost shear
        written = sitk.Image(image)
        written.SetDirection(np.eye(image.GetDimension()).ravel().tolist())
    try:
        with itk_target(path) as name:
            sitk.WriteImage(written, name)
    except RuntimeError as error:
        raise OSError(f"Cannot write {path.name}. Check that the disk has room.") from error
    if not _is_whole(path, sitk.GetArrayViewFromImage(image).nbytes):
        raise NoRoomError(f"Cannot write {path.name}: there is no room. Free some space.")
    if path.suffix == ".nii":
        _mend_forms(path, image)


def _is_whole(path: Path, pixel_bytes: int) -> bool:
    size = path.stat().st_size
    if path.suffix == ".nii":
        return size == NIFTI_HEADER_BYTES + pixel_bytes
    if path.suffix == ".png":
        return path.read_bytes().endswith(_PNG_END)
    with path.open("rb") as file:
        start = file.read(_LONGEST_HEADER)
    if path.suffix == ".mhd":
        raw = path.with_suffix(".raw")
        return start.endswith(b".raw\n") and raw.exists() and raw.stat().st_size == pixel_bytes
    header, end, _ = start.partition(b"\n\n" if path.suffix == ".nrrd" else b"= LOCAL\n")
    return bool(end) and size == len(header + end) + pixel_bytes


def _is_sheared(image: sitk.Image) -> bool:
    directions = np.reshape(image.GetDirection(), (image.GetDimension(), -1))
    return not np.allclose(directions.T @ directions, np.eye(len(directions)), 0, _ROUNDING)


def _mend_forms(path: Path, image: sitk.Image) -> None:
    """ITK writes one grid, with right angles, as both the qform and the sform.

    Only the sform can hold a shear. The qform is then withdrawn, so that a reader which needs right
    angles refuses the file and does not misplace it. A scan that had two places passes both on.
    """
    whole, count = Geometry.of(image), min(3, image.GetDimension())
    directions = np.reshape(whole.direction, (whole.dimension, -1))[:count, :count]
    space = whole.size[:count], whole.spacing[:count], whole.origin[:count]
    grid = Geometry(*space, directions.ravel().tolist(), whole.to_sform)
    sform: np.ndarray | None
    if _is_sheared(image):
        codes, sform = (_UNKNOWN, _SCANNER), affine_of(grid)
    else:
        codes, sform = (_SCANNER, _ALIGNED), other_sform(grid)
    if sform is not None:
        with path.open("r+b") as file:
            file.seek(_CODES_OFFSET)
            file.write(struct.pack("=2h", *codes))
            file.seek(_SFORM_OFFSET)
            file.write(struct.pack("=12f", *(RAS_TO_LPS @ sform[:3]).ravel()))
