"""Register SimpleITK images, files and DICOM folders, in millimetres and x, y, z."""

import os
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs.options import Options
from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.io.images import check_shows_something, notes
from napari_stmorph.io.patients import patient_warnings
from napari_stmorph.io.reader import (
    ImageLike,
    PathLike,
    Scan,
    checked_input,
    read_images,
    read_transform,
)
from napari_stmorph.io.reader import read_scan as read
from napari_stmorph.physical.placement import place, place_pictures
from napari_stmorph.physical.resample import Drawn, read_on_grid
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.result import storage

if TYPE_CHECKING:
    from napari_stmorph.model.outer import Step

__all__ = ["PhysicalResult", "load", "read", "register"]


def register(
    fixed: ImageLike,
    moving: ImageLike,
    *,
    initial_transform: sitk.Transform | PathLike | None = None,
    mask: ImageLike | np.ndarray | None = None,
    change_mask: ImageLike | np.ndarray | None = None,
    progress: "Callable[[Step], object] | None" = None,
    **options: Any,
) -> PhysicalResult:
    """Find the motion and the change that take the moving scan to the fixed one.

    Parameters
    ----------
    fixed, moving : SimpleITK.Image or path
        The later and the earlier scan: two slices or two volumes, on any grids. To pick a series,
        a phase or a slice, pass what `read` returns.
    initial_transform : SimpleITK.Transform or path, optional
        A linear transform to start from, as `SimpleITK.Resample(moving, fixed, ...)` takes it.
        The result includes it.
    mask, change_mask : SimpleITK.Image, path or array, optional
        The voxels of fixed that count, and those where change is expected. An image or a file of
        outlines may lie on any grid, and an array must have the fixed shape.
    progress : callable, optional
        Called with each `Step`. Raising StopIteration keeps the best result so far.
    **options
        Those of `napari_stmorph.register`, except `spacing`. `length_scale` is in millimetres.

    Returns
    -------
    PhysicalResult
        Transforms both ways, and images with the fixed geometry.

    Examples
    --------
    >>> import SimpleITK, napari_stmorph
    >>> fixed = SimpleITK.GaussianSource(size=[48, 48], sigma=[6, 6], mean=[25, 24])
    >>> moving = SimpleITK.GaussianSource(size=[48, 48], sigma=[6, 6], mean=[22, 24])
    >>> found = napari_stmorph.sitk.register(fixed, moving)
    >>> [round(mm) for mm in found.transform.TransformPoint((25, 24))]
    [22, 24]
    """
    if options.get("spacing") is not None:
        raise TypeError("spacing comes from the images here. Set it with Image.SetSpacing.")
    checked = Options(**options)
    if isinstance(initial_transform, str | os.PathLike):
        initial_transform = read_transform(initial_transform)
    elif not isinstance(initial_transform, sitk.Transform | None):
        raise TypeError(
            "initial_transform must be a SimpleITK transform or a path, "
            f"not {type(initial_transform).__name__}."
        )
    later = checked_input("fixed", fixed)
    images = dict(zip(("fixed", "moving"), read_images(fixed=later, moving=moving), strict=True))
    grids = {name: Geometry.of(image) for name, image in images.items()}
    placement = place(
        grids["fixed"], grids["moving"], initial_transform, may_prealign=bool(checked.prealign)
    )
    if initial_transform is None:
        placement = place_pictures(images) or placement
    masks = {
        name: read_on_grid(name, _drawn_on(later, given), grids["fixed"], "fixed")
        for name, given in (("mask", mask), ("change_mask", change_mask))
        if given is not None
    }
    warnings = [f"{name}: {note}" for name, image in images.items() for note in notes(image)]
    warnings += patient_warnings(*images.values())
    arrays = {name: pixels(images.pop(name)) for name in grids}
    for name, values in arrays.items():
        check_shows_something(name, values)

    # Imported last, so that bad input is refused without the wait for Numba.
    from napari_stmorph.registration import register_placed

    result = register_placed(
        arrays["fixed"],
        arrays["moving"],
        replace(checked, spacing=grids["fixed"].upright_spacing),
        placement=placement.matrix,
        start=placement.start,
        progress=progress,
        geometry={name: asdict(grid) for name, grid in grids.items()},
        warnings=(*warnings, *placement.warnings),
        **masks,
    )
    return PhysicalResult(result)


def _drawn_on(scan: sitk.Image | Scan, given: Drawn) -> Drawn:
    """Two files can be checked against each other, as an image and a file cannot."""
    if isinstance(scan, Scan) and isinstance(given, str | os.PathLike):
        return Scan.like(given, scan)
    return given


def load(path: PathLike) -> PhysicalResult:
    """Restore a saved result. One made from arrays lies at the origin, with its spacing.

    Examples
    --------
    >>> import pathlib, tempfile, SimpleITK, napari_stmorph
    >>> scan = SimpleITK.GaussianSource(size=[32, 32], mean=[16, 16], spacing=[0.5, 0.8])
    >>> path = pathlib.Path(tempfile.mkdtemp(), "result.stmorph")
    >>> napari_stmorph.sitk.register(scan, scan).save(path)
    >>> napari_stmorph.sitk.load(path).warped.GetSpacing()
    (0.5, 0.8)
    """
    solution = storage.read(path)

    from napari_stmorph.result.result import Result  # loads Numba

    return PhysicalResult(Result(solution))
