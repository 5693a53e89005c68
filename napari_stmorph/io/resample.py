"""Move images between grids: a mask onto its scan, or any image along a transform."""

import numbers
from dataclasses import replace

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.geometry import Geometry, describe_size, pixels

_INTERPOLATORS = {0: sitk.sitkNearestNeighbor, 1: sitk.sitkLinear, 3: sitk.sitkBSpline}


def on_grid(name: str, image: sitk.Image | np.ndarray, grid: Geometry, owner: str) -> np.ndarray:
    """The values of a mask or label map that has the voxels of `grid`, in any order of axes."""
    if isinstance(image, np.ndarray):
        if image.squeeze().shape != grid.shape:
            raise ValueError(
                f"{name} has the wrong shape: {image.shape}, where the array of {owner} has "
                f"{grid.shape}. Give one value for each voxel of {owner}."
            )
        return image.squeeze()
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
    return pixels(_resample(own.image(pixels(image)), grid, sitk.Transform(), 0, None))


def carry(
    image: sitk.Image,
    transform: sitk.Transform,
    source: Geometry,
    target: Geometry,
    *,
    labels: bool,
    order: int,
    fill: float | None,
) -> sitk.Image:
    """Resample an image that lies with `source` onto `target`, keeping its pixel type."""
    if isinstance(order, bool) or order not in _INTERPOLATORS:
        raise ValueError(f"order must be 0 (nearest), 1 (linear) or 3 (cubic), not {order!r}.")
    if fill is not None and not isinstance(fill, numbers.Real):
        raise TypeError(f"fill must be a number or None, not {fill!r}.")
    dimension = transform.GetDimension()
    own = _located(image, source)
    _check_overlap(own, source)
    own = own.lifted(dimension)
    values = pixels(image)
    is_vector = values.ndim > len(own.shape)
    if labels:
        order = 0
        if fill is None and (values == 0).any():
            fill = 0
    elif order == 3 and not np.isfinite(values).all():
        raise ValueError("image holds NaN or infinity, which order=3 would spread. Use order=1.")
    is_whole = values.dtype.kind in "iu"
    if is_whole and fill is not None and not np.isfinite(fill):
        raise ValueError(f"fill must be finite for an image of whole numbers, not {fill}.")
    # ITK truncates towards zero, which would darken an image of whole numbers by half a level.
    working = values.astype(float) if is_whole and order else values
    channels = np.moveaxis(working, -1, 0) if is_vector else [working]
    grid = target.lifted(dimension)
    carried = [pixels(_resample(own.image(c), grid, transform, order, fill)) for c in channels]
    result = np.stack(carried, axis=-1) if is_vector else carried[0]
    if is_whole and order:
        limits = np.iinfo(values.dtype)
        highest = np.nextafter(limits.max + 1.0, 0)  # 64-bit limits round upwards as floats
        result = result.round().clip(limits.min, highest).astype(values.dtype)
    return target.image(result, vector=is_vector)


def _located(image: sitk.Image, scan: Geometry) -> Geometry:
    """An image without geometry, such as a PNG mask, lies on a scan of its shape."""
    own = Geometry.of(image)
    if own.shape != scan.shape:
        return own
    if own.is_bare:
        return scan
    flat = replace(scan.lifted(3), origin=(*scan.origin[:2], 0))
    return scan if own.dimension == 2 and own.matches(flat) else own


def _check_overlap(own: Geometry, scan: Geometry) -> None:
    """Refuse an image of which nothing would arrive but its edge."""
    fits = len(own.shape) >= len(scan.shape) and own.dimension <= scan.dimension
    if fits:
        own = own.lifted(scan.dimension)
        basis = np.reshape(own.direction, (own.dimension, -1)) * own.spacing
        reach = np.linalg.solve(basis, (scan.to_world(scan.corners) - own.origin).T)
        fits = (reach.max(axis=1) >= -0.5).all() and (reach.min(axis=1) + 0.5 <= own.size).all()
    if not fits:
        raise ValueError(
            f"image ({describe_size(own.size)}) does not cover the scan that it is carried from "
            f"({describe_size(scan.size)}) in physical space. Give one that lies on the moving "
            "scan, or for the inverse on the fixed scan."
        )


def _resample(
    image: sitk.Image, grid: Geometry, transform: sitk.Transform, order: int, fill: float | None
) -> sitk.Image:
    return sitk.Resample(
        image,
        grid.size,
        transform,
        _INTERPOLATORS[order],
        grid.origin,
        grid.spacing,
        grid.direction,
        float(fill or 0),
        useNearestNeighborExtrapolator=fill is None,
    )
