"""Relate a further image to a scan: a mask that has its voxels, or any image that covers it."""

from dataclasses import replace

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs import checks
from napari_stmorph.io.geometry import Geometry, describe_size, pixels
from napari_stmorph.io.reader import ImageLike, Scan, read_images
from napari_stmorph.physical.placement import SAME_PLANE_DEGREES, lay


def read_on_grid(
    name: str, given: ImageLike | Scan | np.ndarray, grid: Geometry, owner: str
) -> np.ndarray:
    """A mask or label map as an array on `grid`, which is that of the scan called `owner`."""
    if not isinstance(given, np.ndarray):
        (given,) = read_images(True, **{name: given})
    return on_grid(name, given, grid, owner)


def on_grid(name: str, image: sitk.Image | np.ndarray, grid: Geometry, owner: str) -> np.ndarray:
    """The values of a mask or label map that has the voxels of `grid`, in any order of axes."""
    if isinstance(image, np.ndarray):
        return checks.on_grid(name, image, grid.shape, owner)
    own = _located(image, grid)
    if own.matches(grid):
        return pixels(image)
    remedy = f"Resample it onto {owner} with nearest neighbours."
    if sorted(own.shape) != sorted(grid.shape):
        raise ValueError(
            f"{name} has the wrong shape: {describe_size(own.size)}, where {owner} has "
            f"{describe_size(grid.size)}. {remedy}"
        )
    own, grid = own.lifted(3), grid.lifted(3)
    corners = own.to_world(own.corners)[:, None] - grid.to_world(grid.corners)
    if np.linalg.norm(corners, axis=-1).min(axis=1).max() > min(grid.array_spacing) / 2:
        raise ValueError(
            f"{name} lies elsewhere in space than {owner}: its origin, spacing or direction "
            f"differs. {remedy}"
        )
    reference = grid.image(np.zeros(grid.shape, np.uint8))
    nearest = sitk.sitkNearestNeighbor
    return pixels(sitk.Resample(own.image(pixels(image)), reference, interpolator=nearest))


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
    """An image without geometry, such as a PNG mask, lies on a scan of its shape."""
    own = Geometry.of(image)
    if own.shape != scan.shape:
        return own
    if own.is_bare:
        return scan
    flat = replace(scan.lifted(3), origin=(*scan.origin[:2], 0))
    return scan if own.dimension == 2 and own.matches(flat) else own
