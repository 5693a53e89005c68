"""Relate a further image to a scan: a mask or labels drawn on it, or any image that covers it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs import checks
from napari_stmorph.io.geometry import Geometry, describe_size, pixels
from napari_stmorph.io.images import add_notes, has_place, notes
from napari_stmorph.io.layers import OVERLAP, flatten, is_segmentation, label_image, segment_layers
from napari_stmorph.io.reader import ImageLike, Scan, checked_input
from napari_stmorph.io.sform import in_form_of
from napari_stmorph.physical.placement import SAME_PLANE_DEGREES, lay

Drawn = ImageLike | Scan | np.ndarray
Table = dict[str, np.ndarray]


def read_on_grid(name: str, given: Drawn, grid: Geometry, owner: str) -> np.ndarray:
    """A mask or label map as an array on `grid`, which is that of the scan called `owner`.

    Where structures overlap, the smaller is kept. To measure them, use `layers_on_grid`.
    """
    if isinstance(given, np.ndarray):
        return checks.on_grid(name, given, grid.shape, owner)
    return _on_grid(name, [flatten(_layers(name, given, grid))], grid, owner)[0]


def on_grid(name: str, image: sitk.Image | np.ndarray, grid: Geometry, owner: str) -> np.ndarray:
    """The same, of what has been read already."""
    return read_on_grid(name, image, grid, owner)


def layers_on_grid(name: str, given: Drawn, grid: Geometry, owner: str) -> list[np.ndarray]:
    """Label maps on `grid`: one, or as many as it takes to hold overlapping structures whole."""
    if isinstance(given, np.ndarray):
        return [read_on_grid(name, given, grid, owner)]
    if isinstance(given, sitk.Image) and OVERLAP in notes(given):
        raise ValueError(
            f"The structures of {name} overlap, and one image has lost part of them. "
            "Give the path of their file."
        )
    arrays = _on_grid(name, _layers(name, given, grid), grid, owner)
    return [array for array in arrays if array.any()] or arrays[:1]


def measure_layers(measure: Callable[[np.ndarray], Table], layers: list[np.ndarray]) -> Table:
    """The tables that `measure` makes of each layer, as one, in order of label."""
    tables = [measure(layer) for layer in layers]
    joined = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    order = np.argsort(joined["label"], kind="stable")
    return {key: column[order] for key, column in joined.items()}


def read_to_carry(given: ImageLike | Scan, scan: Geometry, *, labels: bool) -> sitk.Image:
    """An image that lies where `scan` does, with its colours, for `reaching`.

    Outlines are drawn on the scan's grid, and so are labels that were cropped to one slice.
    """
    checked = checked_input("image", given)
    if isinstance(checked, Scan) and checked.is_outline:
        image = flatten(checked.layers(scan))
    elif isinstance(checked, Scan):
        image = next(checked.read(labels=labels, colour=True))
    else:
        image = label_image("image", checked) if labels and is_segmentation(checked) else checked
    is_outline = isinstance(checked, Scan) and checked.is_outline
    is_thinner = len(Geometry.of(image).shape) < len(scan.shape) == image.GetDimension()
    if is_outline or (labels and is_thinner):
        drawn = scan.image(read_on_grid("image", image, scan, "the scan that it is carried from"))
        return add_notes(drawn, notes(image))
    return image


def _layers(name: str, given: ImageLike | Scan, grid: Geometry) -> list[sitk.Image]:
    checked = checked_input(name, given, labels=True)
    if isinstance(checked, Scan):
        return checked.layers(grid)
    return segment_layers(checked) if is_segmentation(checked) else [label_image(name, checked)]


def _on_grid(name: str, layers: list[sitk.Image], grid: Geometry, owner: str) -> list[np.ndarray]:
    """Each voxel of `grid` takes the label at its centre, or 0 beyond the layers."""
    stated = _located(layers[0], grid)
    if stated.matches(grid) or _differs_in_calibration(stated, grid):
        return [pixels(layer) for layer in layers]
    own = _in_world_of(stated, grid) if has_place(layers[0]) else _stretched(stated, grid)
    if own is None:
        raise ValueError(
            f"{name} has the wrong shape: {describe_size(layers[0].GetSize())}, where {owner} has "
            f"{describe_size(grid.size)}, and nothing says where one lies on the other. Resample "
            f"it onto {owner} with nearest neighbours."
        )
    own, grid = own.lifted(3), grid.lifted(3)
    target = (grid.size, sitk.Transform(), sitk.sitkNearestNeighbor, grid.origin, grid.spacing)
    placed = (own.image(sitk.GetArrayViewFromImage(layer)) for layer in layers)
    arrays = [pixels(sitk.Resample(layer, *target, grid.direction)) for layer in placed]
    are_slices = len(own.shape) == len(grid.shape) == 2
    if are_slices and (degrees := lay(grid, own)[1]) > SAME_PLANE_DEGREES:
        raise ValueError(
            f"{name} lies elsewhere in space than {owner}: their planes cross at {degrees:.0f} "
            f"degrees. Give one that was drawn on {owner}."
        )
    if not any(array.any() for array in arrays) and not _has_same_corners(own, grid):
        raise ValueError(
            f"{name} lies elsewhere in space than {owner}: nothing that it marks is within that "
            f"scan. Give one that was drawn on {owner}."
        )
    return arrays


def _differs_in_calibration(own: Geometry, scan: Geometry) -> bool:
    """Whether these are one slice but for its pixel size, which programs take from other tags."""
    return (
        len(scan.shape) == 2 and own.shape == scan.shape and _unscaled(own).matches(_unscaled(scan))
    )


def _unscaled(grid: Geometry) -> Geometry:
    return replace(grid, spacing=(1.0,) * grid.dimension)


def _in_world_of(own: Geometry, scan: Geometry) -> Geometry | None:
    """A 2D image has no depth, so it takes that of an axial slice. It fits no other image."""
    if own.dimension == scan.dimension:
        return own
    own, scan = own.lifted(3), scan.lifted(3)
    if (
        3 in (len(own.shape), len(scan.shape))
        or max(abs(g.steps[2]).max() for g in (own, scan)) > 1e-4
    ):
        return None
    return replace(own, origin=(*own.origin[:2], scan.origin[2]))


def _stretched(picture: Geometry, scan: Geometry) -> Geometry | None:
    """A picture with other pixels than the scan's lies edge on edge, if it is as large in mm."""
    if len(picture.shape) != len(scan.shape) or np.allclose(picture.spacing, 1):
        return None
    extents = [np.multiply(grid.shape, grid.array_spacing) for grid in (picture, scan)]
    if (abs(extents[0] - extents[1]) > np.minimum(picture.array_spacing, scan.array_spacing)).any():
        return None
    lengths = iter(reversed(picture.shape))
    size = [next(lengths) if length > 1 else 1 for length in scan.size]
    factors = np.divide(scan.size, size)
    steps = np.reshape(scan.direction, (scan.dimension, -1)) * scan.spacing
    return Geometry.of_steps(size, steps * factors, scan.origin + steps @ (factors - 1) / 2)


def _has_same_corners(one: Geometry, other: Geometry) -> bool:
    gaps = one.to_world(one.corners)[:, None] - other.to_world(other.corners)
    return np.linalg.norm(gaps, axis=-1).min(axis=0).max() <= min(other.array_spacing) / 2


def reaching(image: sitk.Image, displacement: np.ndarray, scan: Geometry) -> np.ndarray:
    """Make a displacement that arrives at indices of `scan` arrive at those of `image`."""
    own = _located(image, scan)
    if own.matches(scan):
        return displacement
    own, scan = own.lifted(scan.dimension), scan.lifted(own.dimension)
    if len(own.shape) == len(scan.shape):
        matrix, degrees, distance = lay(scan, own)
        reach = scan.corners @ matrix[:-1, :-1].T + matrix[:-1, -1]
        overlaps = (reach.max(axis=0) >= 0).all() and (reach.min(axis=0) < own.shape).all()
        is_off_plane = own.thickness and distance > max(own.thickness, scan.thickness) / 2
        if overlaps and degrees <= SAME_PLANE_DEGREES and not is_off_plane:
            start = np.indices(displacement.shape[1:], np.float32)
            arrival = np.moveaxis(start + displacement, 0, -1) @ matrix[:-1, :-1].T
            return np.moveaxis(arrival + matrix[:-1, -1], -1, 0) - start
    raise ValueError(
        f"image ({describe_size(own.size)}) does not lie where the scan that it is carried from "
        f"({describe_size(scan.size)}) does. Give a slice for a slice and a volume for a volume, "
        "which overlaps the moving scan in physical space, or for the inverse the fixed scan."
    )


def _located(image: sitk.Image, scan: Geometry) -> Geometry:
    """An image without a place, such as a PNG mask, lies on a scan of its shape.

    So does any image on a scan that has no geometry, unless it lies within it at the same scale.
    """
    own = in_form_of(Geometry.of(image), scan) if has_place(image) else Geometry.of(image)
    if own.shape != scan.shape:
        return own
    if not has_place(image):
        return scan
    if scan.is_bare:
        middle = scan.lifted(3).to_index(own.lifted(3).to_world(own.centre))
        is_within = (abs(middle - scan.centre) <= scan.centre).all()
        return own if is_within and np.allclose(own.array_spacing, 1) else scan
    flat = replace(scan.lifted(3), origin=(*scan.origin[:2], 0))
    return scan if own.dimension == 2 and own.matches(flat) else own
