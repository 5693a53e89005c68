"""Label maps: structures that overlap, kept in layers, and labels that were saved as colours."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import add_notes, grey, inherit, with_place

OVERLAP = "Its structures overlap, and one label map shows only the smaller where they do."
MOST_COLOURS = 255  # a picture with more is shaded or lossy, and its colours are no labels


def pack(
    structures: Iterable[tuple[int, Mapping[int, np.ndarray]]],
    shape: Sequence[int],
    highest_label: int,
) -> list[np.ndarray]:
    """Put each label, given by its mask in each slice, in the first layer that has room for it."""
    layers = [np.zeros(shape, np.min_scalar_type(highest_label))]
    for label, masks in structures:
        is_free = (
            not any(layer[index][mask].any() for index, mask in masks.items()) for layer in layers
        )
        number = next((number for number, free in enumerate(is_free) if free), len(layers))
        if number == len(layers):
            layers.append(np.zeros_like(layers[0]))
        for index, mask in masks.items():
            layers[number][index][mask] = label
    return layers


def flatten(layers: Sequence[sitk.Image]) -> sitk.Image:
    """One label map. The smaller of two structures lies on top, as a lesion does on its organ."""
    if len(layers) == 1:
        return layers[0]
    arrays = [sitk.GetArrayViewFromImage(layer) for layer in layers]
    labels, sizes = np.unique(np.concatenate([a[a != 0] for a in arrays]), return_counts=True)
    flat, overlaps = arrays[0].copy(), False
    for array in arrays[1:]:
        marked = array != 0
        new, old = array[marked], flat[marked]
        taken = old != 0
        overlaps |= bool(taken.any())
        stays = taken & (sizes[labels.searchsorted(old)] < sizes[labels.searchsorted(new)])
        flat[marked] = np.where(stays, old, new)
    image = inherit(Geometry.of(layers[0]).image(flat), layers[0])
    return add_notes(image, [OVERLAP] * overlaps)


def is_segmentation(image: sitk.Image | sitk.ImageFileReader) -> bool:
    """Whether this has the header of a segmentation from 3D Slicer."""
    return any(re.match(r"Segment(\d+|ation)_", key) for key in image.GetMetaDataKeys())


def segment_layers(image: sitk.Image) -> list[sitk.Image]:
    """The layers of a segmentation from 3D Slicer, which are the values of each voxel.

    Slicer numbers the segments of each layer from 1. If two share a number, all are numbered
    anew, in the order of Slicer's list.
    """
    grid, count = Geometry.of(image), image.GetNumberOfComponentsPerPixel()
    values = sitk.GetArrayViewFromImage(image).reshape(*reversed(grid.size), count)
    arrays = [values[..., layer] for layer in range(count)]
    found = [(n, value) for n, a in enumerate(arrays) for value in np.unique(a[a != 0]).tolist()]
    if len({value for _, value in found}) < len(found):
        segments = list(dict.fromkeys([*_listed_segments(image), *found]))
        numbered = [np.zeros(array.shape, np.min_scalar_type(len(segments))) for array in arrays]
        for layer, value in found:
            numbered[layer][arrays[layer] == value] = segments.index((layer, value)) + 1
        arrays = numbered
    return [with_place(grid.image(array), True) for array in arrays]


def _listed_segments(image: sitk.Image) -> list[tuple[int, int]]:
    """The layer and the value of each segment. Old files state neither, and have a layer each."""

    def stated(segment: str, field: str, default: int) -> int:
        key = f"Segment{segment}_{field}"
        text = image.GetMetaData(key).strip() if image.HasMetaDataKey(key) else ""
        return int(text) if text.isdecimal() else default

    matches = (re.match(r"Segment(\d+)_", key) for key in image.GetMetaDataKeys())
    segments = sorted({match[1] for match in matches if match}, key=int)
    return [(stated(n, "Layer", int(n)), stated(n, "LabelValue", 1)) for n in segments]


def label_image(name: str, image: sitk.Image, *, is_read: bool = False) -> sitk.Image:
    """One label for each voxel. Colours are numbered from 1; black and transparent are 0."""
    count = image.GetNumberOfComponentsPerPixel()
    if count > 1 and is_segmentation(image):
        return flatten(segment_layers(image))
    if image.GetPixelID() != sitk.sitkVectorUInt8 or count not in (3, 4):
        return grey(name, image, is_read=is_read)
    values = sitk.GetArrayViewFromImage(image)
    clear = (values[..., 3:] == 0).any(axis=-1)
    if clear.all():  # an alpha channel that nobody filled in
        clear[:] = False
    if not clear.any() and (values[..., :3] == values[..., :1]).all():
        return grey(name, image)
    codes = values[..., :3] @ np.array([1, 1 << 8, 1 << 16], np.int32)
    if not codes[~clear].any():  # black paint on a transparent ground
        codes[:] = 1
    codes[clear] = 0
    colours = np.union1d(codes, [0])
    if len(colours) > MOST_COLOURS + 1:
        return grey(name, image)
    is_grey = not (colours % 0x010101).any()
    labels = codes & 0xFF if is_grey else colours.searchsorted(codes)
    return inherit(Geometry.of(image).image(labels.astype(np.uint8)), image)


def through_palette(indices: np.ndarray, palette: np.ndarray, *, labels: bool) -> np.ndarray:
    """The colours that `indices` stand for, with a last axis of 3. Labels are the indices.

    A program that packs a grey label map may give black, the background, another index than 0.
    Then the greys are the labels.
    """
    if not labels:
        return palette.take(indices, axis=0, mode="clip")
    used = palette.take(np.unique(indices), axis=0, mode="clip")
    if (used == used[:, :1]).all() and palette[0, 0] != 0 and (used == 0).any():
        return palette[:, 0].take(indices, mode="clip")
    return indices
