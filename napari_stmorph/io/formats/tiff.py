"""TIFF in any layout and type, by tifffile, with the axes that ImageJ or OME give its pages."""

import math
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
import tifffile
from tifffile import PHOTOMETRIC

from napari_stmorph.io.formats.tiff_calibration import calibrated, scale_of
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import add_notes, with_place
from napari_stmorph.io.layers import through_palette
from napari_stmorph.io.refusals import damaged, damaged_grid, lacks_half, not_read, reading
from napari_stmorph.io.source import Source

_COLOURS = (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR, PHOTOMETRIC.SEPARATED)
_GREYS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE, PHOTOMETRIC.MASK)
_JPEG = (6, 7, 33007, 34892)  # the compressions from which tifffile gives YCbCr as RGB
# By the Orientation tag: whether rows and columns change places, and then the step along each.
_ORIENTATIONS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def open_tiff(path: Path) -> list[Source]:
    """Each image in the file. Thumbnails and the coarser levels of a pyramid are left out."""
    with reading(path), tifffile.TiffFile(path) as tiff:
        _check_last_page(path, tiff)
        every = list(enumerate(tiff.series))
        found = [(n, series) for n, series in every if not series.keyframe.is_reduced] or every
        for _, series in found:
            _check_whole(path, tiff, series)
        # Pages that were appended one at a time each count as a series, but are one stack.
        kinds = {(series.shape, series.dtype, len(series)) for _, series in found}
        if not tiff.is_ome and len(kinds) == 1 and len(found[0][1]) == 1:
            return [TiffImage(path, tiff, [number for number, _ in found])]
        return [TiffImage(path, tiff, [number]) for number, _ in found]


class TiffImage(Source):
    """Pages are slices, unless the file calls them times, channels or something else."""

    def __init__(self, path: Path, tiff: tifffile.TiffFile, numbers: list[int]) -> None:
        self.path, self._numbers = path, numbers
        series = tiff.series[numbers[0]]
        page = series.keyframe
        self._photometric, self._bits = page.photometric, page.bitspersample
        if page.photometric not in (*_COLOURS, *_GREYS):
            space = getattr(page.photometric, "name", "unknown")
            raise not_read(path, f"a TIFF in the colour space {space}", "Save it as grey or RGB.")
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            method = getattr(page.compression, "name", "an unknown method")
            raise not_read(path, f"a TIFF compressed by {method}", "Save it uncompressed.")
        if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG:
            self._photometric = PHOTOMETRIC.RGB
        self._imagej = tiff.imagej_metadata or {}
        # In these a palette or an inversion is only for display. tifffile so marks any bool array.
        is_measured = tiff.is_imagej or tiff.is_ome or tiff.is_lsm
        if page.photometric in _GREYS and (is_measured or (tiff.is_shaped and self._bits == 1)):
            self._photometric = PHOTOMETRIC.MINISBLACK
        self._palette = page.colormap
        self._orientation = _ORIENTATIONS.get(page.tags.valueof("Orientation"), (False, 1, 1))

        self._shape = (len(numbers), *series.shape)
        axes = "I" + series.axes
        is_colour = page.photometric in _COLOURS and "S" in axes
        has_alpha = page.samplesperpixel == 2 and any(page.extrasamples)
        self._order, self._phase_axes, space = _arrange(axes, self._shape, is_colour or has_alpha)
        self.phases = math.prod(self._phase_axes)
        spacing, origin, self._notes = scale_of(tiff, numbers[0], is_volume=space[0] > 1)
        self._space = space
        size = [space[2], space[1], space[0]]
        if self._orientation[0]:
            size[:2], spacing[:2] = size[1::-1], spacing[1::-1]
        count = 3 if space[0] > 1 else 2
        self.size = tuple(size[:count])
        self._geometry = Geometry.of_steps(self.size, np.diag(spacing[:count]), origin[:count])
        if not self._geometry.is_sound:
            raise damaged_grid(path)

    def volumes(self, phases: Sequence[int], *, labels: bool) -> list[sitk.Image]:
        images = []
        with reading(self.path):
            stored = self._stored().reshape(self._shape).transpose(self._order)
            for phase in phases:
                samples = stored[np.unravel_index(phase, self._phase_axes)]
                values = self._shown(self._upright(samples.reshape(*self._space, -1)), labels)
                values, remarks = calibrated(values, self._imagej, labels=labels)
                image = self._geometry.image(values, vector=values.ndim == 4)
                images.append(add_notes(with_place(image, False), [*self._notes, *remarks]))
        return images

    def _stored(self) -> np.ndarray:
        with tifffile.TiffFile(self.path) as tiff:
            parts = [tiff.series[number] for number in self._numbers]
            if len(parts) > 1:
                return np.stack([series.asarray() for series in parts])
            # Mapped, one phase of a long film costs only its own memory.
            is_mappable = self.phases > 1 and parts[0].keyframe.is_memmappable
            if is_mappable and parts[0].dataoffset is not None and not parts[0].is_multifile:
                dtype = parts[0].dtype.newbyteorder(tiff.byteorder)
                return np.memmap(self.path, dtype, "c", parts[0].dataoffset, self._shape)
            return parts[0].asarray()

    def _upright(self, samples: np.ndarray) -> np.ndarray:
        is_swapped, down, across = self._orientation
        return (samples.swapaxes(1, 2) if is_swapped else samples)[:, ::down, ::across]

    def _shown(self, samples: np.ndarray, labels: bool) -> np.ndarray:
        """Grey or RGB values, from z, y, x and samples."""
        white = 2**self._bits - 1 if samples.dtype.kind in "ub" else 0
        if self._photometric == PHOTOMETRIC.RGB and samples.shape[-1] > 2:
            return samples[..., :4]
        if self._photometric == PHOTOMETRIC.SEPARATED and samples.shape[-1] > 3:
            light = 1 - samples / np.float32(white or 1)
            return light[..., :3] * light[..., 3:4] * np.float32(white or 1)
        first = samples[..., 0]  # of YCbCr, that is the luminance
        first = first.astype(np.uint8) if first.dtype == bool else first
        if self._photometric == PHOTOMETRIC.PALETTE and self._palette is not None:
            return through_palette(first, self._palette.T, labels=labels)
        if self._photometric == PHOTOMETRIC.MINISWHITE and (self._bits == 1 or not labels):
            return ~first if first.dtype.kind == "i" else white - first
        return first


def _arrange(
    axes: str, shape: Sequence[int], samples: bool
) -> tuple[list[int], tuple[int, ...], tuple[int, ...]]:
    """The order of axes that gives phases, z, y, x and perhaps samples, with time slowest.

    Then the lengths of the axes of phases, and those of z, y and x.
    """
    wide = [axis for axis, length in enumerate(shape) if length > 1]
    unnamed = [axis for axis in wide if axes[axis] in "IQ"]
    depth = [axes.index("Z")] if "Z" in axes else unnamed[-1:]
    plane = [axes.index("Y"), axes.index("X")]
    last = [*depth, *plane, *([axes.index("S")] if samples else [])]
    others = sorted(set(range(len(axes))) - set(last), key=lambda axis: (axes[axis] != "T", axis))
    space = (math.prod(shape[axis] for axis in depth), *(shape[axis] for axis in plane))
    return [*others, *last], tuple(shape[axis] for axis in others), space


def _check_last_page(path: Path, tiff: Any) -> None:
    """tifffile stops at a page that it cannot reach, as if the file ended there."""
    if not len(tiff.pages):
        raise damaged(path)
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    (following,) = struct.unpack(tiff.tiff.offsetformat, tiff.filehandle.read(tiff.tiff.offsetsize))
    if following:
        raise damaged(path, "its last pages are missing")


def _check_whole(path: Path, tiff: Any, series: Any) -> None:
    """tifffile fills in with zeros what it does not find."""
    planes = series.size // max(1, series.keyframe.size)
    if not planes or planes < int((tiff.imagej_metadata or {}).get("images", 0)):
        raise damaged(path, "it holds fewer images than it says")
    if series.dataoffset is not None and not series.is_multifile:
        if series.dataoffset + series.nbytes > tiff.filehandle.size:
            raise damaged(path)
        return
    for page in series:
        if page is None:
            raise lacks_half(path, "a page or a file that it names")
        ends = np.add(page.dataoffsets, page.databytecounts, dtype=np.uint64, casting="unsafe")
        if page.parent is tiff and ends.max() > tiff.filehandle.size:
            raise damaged(path)
