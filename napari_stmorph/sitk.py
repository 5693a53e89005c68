"""Register SimpleITK images, files and DICOM folders, in millimetres and x, y, z."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph import loading
from napari_stmorph.inputs.checks import check_progress
from napari_stmorph.io.reader import ImageLike, PathLike
from napari_stmorph.io.reader import read_scan as read
from napari_stmorph.physical.pair import read_pair
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.physical.visits import VisitLike

if TYPE_CHECKING:
    from napari_stmorph.model.outer import Step

__all__ = ["PhysicalResult", "load", "read", "register"]


def register(
    fixed: VisitLike,
    moving: VisitLike,
    *,
    times: Sequence[Any] | None = None,
    initial_transform: sitk.Transform | PathLike | None = None,
    mask: ImageLike | np.ndarray | None = None,
    change_mask: ImageLike | np.ndarray | None = None,
    progress: "Callable[[Step], object] | None" = None,
    **options: Any,
) -> PhysicalResult:
    """Find the motion and the change that take the moving scan to the fixed one.

    Parameters
    ----------
    fixed, moving : SimpleITK.Image or path, or a list or a dict of them
        The later and the earlier scan: two slices or two volumes, on any grids. To pick a series,
        a phase or a slice, pass what `read` returns. A list holds one visit's sequences, and a dict
        names them. The first leads, and gives the result its grid. One flow serves them all. One
        that a visit lacks is None there, or absent, and is left out with a warning.
    times : (earlier, later), optional
        When the visits took place: numbers in any unit, or dates or timedeltas, which become days.
        By default they come from the dates in DICOM headers, and are otherwise 0 and 1.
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
    check_progress(progress)
    task = read_pair(
        fixed,
        moving,
        times=times,
        initial_transform=initial_transform,
        mask=mask,
        change_mask=change_mask,
        **options,
    )

    # Imported last, so that bad input is refused without the wait for Numba.
    from napari_stmorph.registration import solve

    return PhysicalResult(solve(task, progress))


def load(path: PathLike) -> Any:
    """Restore a saved result. One made from arrays lies at the origin, with its spacing.

    Returns
    -------
    PhysicalResult or Series
        Whichever was saved.

    Examples
    --------
    >>> import pathlib, tempfile, SimpleITK, napari_stmorph
    >>> scan = SimpleITK.GaussianSource(size=[32, 32], mean=[16, 16], spacing=[0.5, 0.8])
    >>> path = pathlib.Path(tempfile.mkdtemp(), "result.stmorph")
    >>> napari_stmorph.sitk.register(scan, scan).save(path)
    >>> napari_stmorph.sitk.load(path).warped.GetSpacing()
    (0.5, 0.8)
    """
    found = loading.load(path)

    from napari_stmorph.result.result import Result  # loads Numba

    return PhysicalResult(found) if isinstance(found, Result) else found
