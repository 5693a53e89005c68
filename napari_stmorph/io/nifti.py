"""What ITK's NIfTI reader gets wrong without a word: short files, NaN, and a sheared sform."""

import gzip
import math
import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np
import SimpleITK as sitk

_FLOAT_TYPES = {16: "f4", 64: "f8"}  # by NIfTI's datatype code
_MILLIMETRES = {1: 1000.0, 3: 0.001}  # by NIfTI's code for metres and for microns
_CHUNK_BYTES = 1 << 22


def unknown_voxels(path: Path, header: sitk.ImageFileReader) -> np.ndarray | None:
    """Check that every voxel is in the file, and flag those that ITK turns from NaN or inf to 0.

    The flags are in the order of the file. None stands for no such voxel.
    """
    rank, *lengths = (int(header.GetMetaData(f"dim[{axis}]")) for axis in range(8))
    remaining = math.prod(lengths[:rank]) * int(header.GetMetaData("bitpix")) // 8
    float_type = _FLOAT_TYPES.get(int(header.GetMetaData("datatype")))
    flags = []
    try:
        with _open(_sibling(path, ".img", ".hdr")) as stream:
            byte_order = "<" if stream.read(4) == (348).to_bytes(4, "little") else ">"
        with _open(_sibling(path, ".hdr", ".img")) as stream:
            stream.seek(int(float(header.GetMetaData("vox_offset"))))
            while remaining:
                wanted = min(remaining, _CHUNK_BYTES)
                if len(chunk := stream.read(wanted)) < wanted:
                    raise EOFError
                remaining -= wanted
                if float_type:
                    flags.append(~np.isfinite(np.frombuffer(chunk, byte_order + float_type)))
            stream.read(1)  # reaches gzip's checksum
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(
            f"{path} is truncated or damaged: it lacks voxels that its header promises. "
            "Copy or export it again."
        ) from error
    return np.concatenate(flags) if any(chunk.any() for chunk in flags) else None


def sheared_steps(header: sitk.ImageFileReader) -> np.ndarray | None:
    """The sform's voxel steps as columns (mm, LPS), if ITK forced them to right angles."""
    flag = "ITK_sform_corrected"
    if not header.HasMetaDataKey(flag) or header.GetMetaData(flag) != "YES":
        return None
    rows = np.array([header.GetMetaData(f"srow_{axis}").split()[:3] for axis in "xyz"], float)
    unit = _MILLIMETRES.get(int(header.GetMetaData("xyzt_units")) & 7, 1.0)
    return rows * [[-1], [-1], [1]] * unit


def _sibling(path: Path, suffix: str, other: str) -> Path:
    """The other half of a .hdr and .img pair if `path` has `suffix`, else `path`."""
    stem = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    if stem.suffix.lower() != suffix:
        return path
    plain = stem.with_suffix(other.upper() if stem.suffix.isupper() else other)
    zipped = plain.with_name(f"{plain.name}.gz")
    return zipped if zipped.exists() and not plain.exists() else plain


def _open(path: Path) -> gzip.GzipFile | BinaryIO:
    with path.open("rb") as stream:
        is_zipped = stream.read(2) == b"\x1f\x8b"
    return gzip.GzipFile(path) if is_zipped else path.open("rb")
