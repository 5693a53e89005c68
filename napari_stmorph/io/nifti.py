"""NIfTI, and what ITK gets wrong in it without a word: short files, NaN, and an odd sform."""

import functools
import gzip
import math
import os
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import one_slice, straighten
from napari_stmorph.io.itk_file import ItkFile, damaged

_FLOAT_TYPES = {16: "f4", 64: "f8"}  # by NIfTI's datatype code
_MILLIMETRES = {1: 1000.0, 3: 0.001}  # by NIfTI's codes for metres and microns
_SCANNER_FORM = 1
_HEADER_BYTES = 348
_CHUNK_BYTES = 1 << 22
_PERMISSIVE = "ITK_NIFTI_SFORM_PERMISSIVE"
_settings_lock = threading.Lock()


class NiftiFile(ItkFile):
    def __init__(self, path: Path) -> None:
        with _itk_takes_sheared_sform(True):
            super().__init__(path, "NiftiImageIO")
        # ITK's own rule. An sform of another code leads to an atlas, and yields to a qform.
        code = self._field("sform_code")
        self._by_sform = code == _SCANNER_FORM or (code > 0 and self._field("qform_code") <= 0)

    def read(self, phase: int, slice_index: int | None, *, labels: bool) -> sitk.Image:
        unknown = self._unknown_voxels
        with _itk_takes_sheared_sform(self._by_sform):
            image = self._volume(phase)
        if unknown is not None and image.GetNumberOfComponentsPerPixel() == 1:
            values = sitk.GetArrayFromImage(image)
            values[unknown.reshape(-1, *values.shape)[phase]] = np.nan
            image = Geometry.of(image).image(values)
        if (steps := self._sform_steps(image)) is None:
            return one_slice(image, slice_index)
        spacing = np.linalg.norm(steps, axis=0)
        image.SetSpacing(spacing.tolist())
        image.SetDirection((steps / spacing).ravel().tolist())
        return straighten(one_slice(image, slice_index), labels=labels)

    @functools.cached_property
    def _unknown_voxels(self) -> np.ndarray | None:
        """Check that every voxel is there, and flag any that ITK turns from NaN or inf to 0."""
        rank, *lengths = (self._field(f"dim[{axis}]") for axis in range(8))
        remaining = math.prod(lengths[:rank]) * self._field("bitpix") // 8
        float_type = _FLOAT_TYPES.get(self._field("datatype"))
        flags = []
        try:
            with _open(_sibling(self.path, ".img", ".hdr")) as stream:
                byte_order = "<" if stream.read(4) == _HEADER_BYTES.to_bytes(4, "little") else ">"
            with _open(_sibling(self.path, ".hdr", ".img")) as stream:
                stream.seek(self._field("vox_offset"))
                while remaining:
                    wanted = min(remaining, _CHUNK_BYTES)
                    if len(chunk := stream.read(wanted)) < wanted:
                        raise EOFError
                    remaining -= wanted
                    if float_type:
                        flags.append(~np.isfinite(np.frombuffer(chunk, byte_order + float_type)))
                stream.read(1)  # reaches gzip's checksum
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise damaged(self.path) from error
        return np.concatenate(flags) if any(chunk.any() for chunk in flags) else None

    def _sform_steps(self, image: sitk.Image) -> np.ndarray | None:
        """The sform's voxel steps (mm, LPS), where ITK goes by it but drops its shear or scale."""
        if image.GetDimension() < 3 or not self._by_sform:
            return None
        rows = [self._header.GetMetaData(f"srow_{axis}").split()[:3] for axis in "xyz"]
        unit = _MILLIMETRES.get(self._field("xyzt_units") & 7, 1.0)
        steps = np.array(rows, float) * [[-1], [-1], [1]] * unit
        directions = np.reshape(image.GetDirection(), (3, 3))
        is_as_read = np.allclose(steps / image.GetSpacing(), directions, atol=1e-4)
        return None if is_as_read or np.linalg.matrix_rank(steps) < 3 else steps

    def _field(self, name: str) -> int:
        return int(float(self._header.GetMetaData(name)))


@contextmanager
def _itk_takes_sheared_sform(does: bool) -> Iterator[None]:
    """ITK has only global switches for this and for its warning, so they are put back after."""
    with _settings_lock:
        before, warns = os.environ.get(_PERMISSIVE), sitk.ProcessObject.GetGlobalWarningDisplay()
        os.environ[_PERMISSIVE] = "YES" if does else "NO"
        sitk.ProcessObject.SetGlobalWarningDisplay(False)
        try:
            yield
        finally:
            sitk.ProcessObject.SetGlobalWarningDisplay(warns)
            if before is None:
                del os.environ[_PERMISSIVE]
            else:
                os.environ[_PERMISSIVE] = before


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
