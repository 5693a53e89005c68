"""ITK's writers, made safe: they do not raise on a full disk, and its NIfTI drops a shear."""

import struct
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_stmorph.atomic import NoRoomError
from napari_stmorph.io.geometry import RAS_TO_LPS, Geometry
from napari_stmorph.io.itk_paths import itk_target

NIFTI_HEADER_BYTES = 352
_QFORM_CODE_OFFSET, _SFORM_OFFSET = 252, 280
_ROUNDING = 1e-3  # of the cosine between two axes: headers state directions to a few digits
_PNG_END = b"IEND\xaeB`\x82"
_LONGEST_HEADER = 1 << 14


def write_with_itk(image: sitk.Image, path: Path) -> None:
    """Write a .nii, .mha, .mhd, .nrrd or .png file at a scratch `path`: whole, or raise."""
    try:
        with itk_target(path) as name:
            sitk.WriteImage(image, name)
    except RuntimeError as error:
        raise OSError(f"Cannot write {path.name}. Check that the disk has room.") from error
    if not _is_whole(path, sitk.GetArrayViewFromImage(image).nbytes):
        raise NoRoomError(f"Cannot write {path.name}: there is no room. Free some space.")
    if path.suffix == ".nii":
        _restore_shear(path, image)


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


def _restore_shear(path: Path, image: sitk.Image) -> None:
    """ITK writes the nearest grid with right angles. Only the sform can hold the true one.

    The qform is withdrawn, so that a reader which needs right angles refuses and does not misplace.
    """
    count, dimension = min(3, image.GetDimension()), image.GetDimension()
    directions = np.reshape(image.GetDirection(), (dimension, dimension))[:count, :count]
    if np.allclose(directions.T @ directions, np.eye(count), rtol=0, atol=_ROUNDING):
        return
    size, spacing, origin = image.GetSize(), image.GetSpacing(), image.GetOrigin()
    grid = Geometry(size[:count], spacing[:count], origin[:count], directions.ravel().tolist())
    grid = grid.lifted(3)
    steps = np.reshape(grid.direction, (3, 3)) * grid.spacing
    sform = RAS_TO_LPS @ np.column_stack([steps, grid.origin])
    with path.open("r+b") as file:
        file.seek(_QFORM_CODE_OFFSET)
        file.write(struct.pack("=h", 0))
        file.seek(_SFORM_OFFSET)
        file.write(struct.pack("=12f", *sform.ravel()))
