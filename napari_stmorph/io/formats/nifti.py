"""NIfTI-1, NIfTI-2 and Analyze. nibabel reads the header, and ITK's rule places the image.

ITK itself completes a short file, turns NaN to 0, drops a shear, and corrupts memory on a scaled
vector image.
"""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.formats.itk_file import ItkFile
from napari_stmorph.io.formats.raw_volume import open_unzipped, read_volumes
from napari_stmorph.io.geometry import RAS_TO_LPS, Geometry
from napari_stmorph.io.images import is_colour, with_place
from napari_stmorph.io.refusals import damaged, damaged_grid, lacks_half, not_read, reading
from napari_stmorph.io.sform import with_sform
from napari_stmorph.io.source import Source
from napari_stmorph.io.units import rescaled

_MILLIMETRES = {1: 1000.0, 3: 0.001}  # by NIfTI's codes for metres and microns
_SCANNER_FORM = 1
_VECTOR_INTENT, _COLOUR_INTENTS, _CIFTI_INTENTS = 1007, (2003, 2004), range(3000, 3100)
_QUIET = logging.Logger("nibabel's repairs", logging.CRITICAL + 1)


class NiftiFile(Source):
    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path):
            header = _header(path, _half(path, ".hdr"))
            self._pixels = _half(path, ".img")
            intent = int(header["intent_code"]) if "intent_code" in header else 0
            if intent in _CIFTI_INTENTS:
                raise not_read(path, "a CIFTI file of values on a surface")
            shape = tuple(map(int, header.get_data_shape()))
            self._dtype = header.get_data_dtype()
            if min(shape) < 1 or not self._dtype.itemsize:
                raise damaged(path, "its header states no possible size")
            self._offset = int(header["vox_offset"])
            if self._pixels == _half(path, ".hdr"):
                self._offset = max(self._offset, header.single_vox_offset)
            slope, intercept = header.get_slope_inter()
            self._rescale = (slope or 1.0, intercept or 0.0)
            self._geometry, self._is_placed = _geometry(path, header, shape)
        self.size, self._count = tuple(self._geometry.size), math.prod(shape[3:])
        self._is_colour = self._count in (3, 4) and intent in _COLOUR_INTENTS
        if intent == _VECTOR_INTENT and shape[3:4] == (1,):  # as ITK writes any colour
            is_bytes = self._dtype == np.uint8 and self._rescale == (1, 0)
            self._is_colour = is_colour(self.size, self._count, is_bytes, self._channels)
        self.phases = 1 if self._is_colour else self._count

    def volumes(self, phases: Sequence[int], *, labels: bool) -> list[sitk.Image]:
        arrays = [np.stack(self._channels(), axis=-1)] if self._is_colour else self._stored(phases)
        images = []
        while arrays:  # each array is let go once ITK has its copy
            values = arrays.pop(0)
            if self._dtype.names:  # red, green, blue and perhaps alpha
                values = values.view(np.uint8).reshape(*values.shape, -1)
            else:
                values = rescaled(values, *self._rescale)
            if values.dtype.kind == "f":
                values[np.isinf(values)] = np.nan
            image = self._geometry.image(values, vector=values.ndim > len(self.size))
            images.append(image if self._is_placed else with_place(image, False))
        return images

    def _stored(self, wanted: Sequence[int]) -> list[np.ndarray]:
        return read_volumes(self._pixels, self._offset, self._dtype, self.size, self._count, wanted)

    def _channels(self) -> list[np.ndarray]:
        return self._stored(range(self._count))


def _header(path: Path, file: Path) -> Any:
    with open_unzipped(file) as stream:
        block = stream.read(nibabel.Nifti2Header.sizeof_hdr)
    kinds: list[Any] = [nibabel.Nifti2Header, nibabel.Nifti1Header]
    if file != _half(path, ".img"):
        kinds = [nibabel.nifti2.Nifti2PairHeader, nibabel.nifti1.Nifti1PairHeader]
        kinds.append(nibabel.Spm2AnalyzeHeader)
    kind = next((kind for kind in kinds if kind.may_contain_header(block)), None)
    if kind is None:
        raise damaged(path)
    header = kind(block[: kind.sizeof_hdr], check=False)
    if "scl_inter" in header and not np.isfinite(header["scl_inter"]):
        header["scl_inter"] = 0
    # Mends such things as a spacing of 0. What cannot be mended fails where it is used.
    header.check_fix(logger=_QUIET, error_level=logging.CRITICAL)
    return header


def _geometry(path: Path, header: Any, shape: tuple[int, ...]) -> tuple[Geometry, bool]:
    """The grid, and whether the file says where it lies."""
    # ITK writes a 2D vector image with a third axis of length 1.
    is_flat = len(shape) < 3 or (len(shape) > 4 and shape[2:4] == (1, 1))
    size = (*shape, 1, 1)[:3]
    spacing = header["pixdim"][1:4].astype(float)
    if "sform_code" not in header:  # Analyze has no one convention, so ITK's is kept
        stated = ItkFile(_half(path, ".hdr"), "NiftiImageIO").header
        count = min(3, dimension := stated.GetDimension())
        directions = np.reshape(stated.GetDirection(), (dimension, -1))[:count, :count]
        return Geometry.of_steps(size[:count], directions * spacing[:count], [0] * count), False
    # ITK's own rule. An sform of another code leads to an atlas, and yields to a qform.
    code, has_qform = header["sform_code"], header["qform_code"] > 0
    sform = header.get_sform()
    is_usable = np.isfinite(sform).all() and sform[:3, :2].any(axis=0).all()
    if code > 0 and (not has_qform or (code == _SCANNER_FORM and is_usable)):
        affine = RAS_TO_LPS @ sform[:3]
    elif has_qform:
        affine = RAS_TO_LPS @ header.get_qform()[:3]
    else:
        affine = np.diag(spacing) @ np.eye(3, 4)
    grid = _grid(header, affine, size, is_flat)
    if not grid.is_sound:
        raise damaged_grid(path)
    if code > _SCANNER_FORM and is_usable:
        by_sform = _grid(header, RAS_TO_LPS @ sform[:3], size, is_flat)
        grid = with_sform(grid, by_sform) if by_sform.is_sound else grid
    return grid, bool(code > 0 or has_qform)


def _grid(header: Any, affine: np.ndarray, size: tuple[int, ...], is_flat: bool) -> Geometry:
    unit = _MILLIMETRES.get(int(header["xyzt_units"]) & 7, 1.0)
    steps, origin = unit * affine[:, :3], unit * affine[:, 3]
    if size[2] == 1 and not steps[:, 2].any():  # a slice needs no third axis
        normal = np.cross(steps[:, 0], steps[:, 1])
        steps[:, 2] = normal / np.linalg.norm(normal)
    count = 2 if is_flat and np.abs(steps[2, :2]).max() <= 1e-6 * np.abs(steps).max() else 3
    steps, origin = steps[:count, :count], origin[:count]
    spacing = unit * header["pixdim"][1 : 1 + count].astype(float)
    return Geometry.of_steps(size[:count], steps, origin, spacing)


def _half(path: Path, suffix: str) -> Path:
    """The half of a .hdr and .img pair that has `suffix`. A file that is no half is itself."""
    stem = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    if stem.suffix.lower() not in {".hdr", ".img"} - {suffix}:
        return path
    for ending in (suffix, suffix.upper(), f"{suffix}.gz", f"{suffix}.gz".upper()):
        if (half := stem.with_name(stem.stem + ending)).is_file():
            return half
    raise lacks_half(path, f"its {suffix} file")
