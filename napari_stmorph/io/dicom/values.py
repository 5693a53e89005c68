"""From the stored values of DICOM frames to true ones: tables, palettes, rescales and inversion."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from pydicom import Dataset, pixels

from napari_stmorph.io.dicom.decoders import stored_planes
from napari_stmorph.io.dicom.elements import Elements, read_dataset
from napari_stmorph.io.dicom.headers import Frame
from napari_stmorph.io.refusals import reading
from napari_stmorph.io.units import rescaled


def planes_of(frames: Sequence[Frame]) -> Iterator[tuple[int, np.ndarray, Elements]]:
    """The number in `frames` of each, its stored values and its elements. A file is read once."""
    by_file: dict[Path, dict[int, list[int]]] = {}
    for number, frame in enumerate(frames):
        by_file.setdefault(frame.path, {}).setdefault(frame.index, []).append(number)
    for path, by_index in by_file.items():
        with reading(path):
            dataset = read_dataset(path, pixels=True)
            planes = stored_planes(path, dataset, list(by_index))
        for index, numbers in by_index.items():
            with reading(path):
                plane, elements = next(planes), Elements(dataset, index)
            for number in numbers:  # several, in a mosaic
                (left, top), (width, height) = frames[number].corner, frames[number].size
                yield number, plane[top : top + height, left : left + width], elements


def true_values(frames: Sequence[Frame], *, labels: bool) -> np.ndarray:
    """The frames as one array, in the narrowest type that holds them."""
    values = np.empty(0)
    slopes, intercepts = np.ones(len(frames)), np.zeros(len(frames))
    mirrors: dict[int, float] = {}
    for number, plane, elements in planes_of(frames):
        with reading(frames[number].path):
            photometric = elements.get("PhotometricInterpretation")
            white = -1 if plane.dtype.kind == "i" else 2 ** elements.get("BitsStored") - 1
            if photometric == "PALETTE COLOR":
                plane = plane if labels else pixels.apply_color_lut(plane, elements.dataset)
            elif tables := elements.get("ModalityLUTSequence"):
                plane, white = _looked_up(plane, tables[0], elements)
            elif plane.ndim == 2:
                slopes[number] = float(elements.get("RescaleSlope", 1)) or 1.0
                intercepts[number] = float(elements.get("RescaleIntercept", 0))
                if not np.isfinite([slopes[number], intercepts[number]]).all():
                    raise ValueError("The rescale is no number.")
            if photometric == "MONOCHROME1":
                mirrors[number] = slopes[number] * white + 2 * intercepts[number]
            if not values.size:
                values = np.empty((len(frames), *plane.shape), plane.dtype.newbyteorder("="))
            values = values.astype(np.promote_types(values.dtype, plane.dtype), copy=False)
            values[number] = plane
    if mirrors:  # all about one value, or each slice would shift by its own amount
        inverted = list(mirrors)
        slopes[inverted] *= -1
        intercepts[inverted] = mirrors[min(mirrors)] - intercepts[inverted]
    return rescaled(values, slopes, intercepts)


def _looked_up(plane: np.ndarray, table: Dataset, elements: Elements) -> tuple[np.ndarray, int]:
    """The values through a modality table (PS3.3 C.11.1), and the highest that it could give."""
    count, first, bits = table.LUTDescriptor
    count, entries = count % 2**16 or 2**16, table.LUTData
    if isinstance(entries, bytes):
        order = "<" if elements.dataset.file_meta.TransferSyntaxUID.is_little_endian else ">"
        entries = np.frombuffer(entries, f"{order}u2" if len(entries) >= 2 * count else "u1")
    if plane.dtype.kind == "i" and first >= 2**15:
        first -= 2**16
    entries = np.atleast_1d(entries)[:count].astype(np.uint16)
    return entries.take(plane.astype(np.intp) - first, mode="clip"), 2**bits - 1
