"""Register each scan of a series to the next."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from napari_stmorph.inputs import checks
from napari_stmorph.inputs import scan as intensity
from napari_stmorph.inputs.options import Options
from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.io.reader import ImageLike, read_images, read_phases
from napari_stmorph.model.outer import Step
from napari_stmorph.physical.resample import read_on_grid
from napari_stmorph.registration import register
from napari_stmorph.result.result import Result
from napari_stmorph.series.chain import Series, is_physical
from napari_stmorph.series.times import scan_times
from napari_stmorph.sitk import register as register_images

__all__ = ["Series", "register_series"]


def register_series(
    scans: Iterable[ArrayLike | ImageLike] | ImageLike,
    times: Sequence[Any] | np.ndarray | None = None,
    *,
    mask: ArrayLike | ImageLike | None = None,
    change_mask: ArrayLike | ImageLike | None = None,
    progress: Callable[[Step], object] | None = None,
    **options: Any,
) -> Series:
    """Join several visits, or the phases of a cine, into one film through every scan.

    Parameters
    ----------
    scans : sequence of array_like, or of SimpleITK.Image or path
        Earliest first, on any grids. Images and paths are aligned in physical space. One array,
        4D image or path is taken as a cine; an array has time first.
    times : sequence of float or of date, optional
        When each was taken, in any unit. Dates become days from the first. By default 0, 1, 2...
    mask, change_mask : array_like, SimpleITK.Image or path, optional
        As in `register`, on the last scan's grid. They are carried back to the earlier scans.
    progress : callable, optional
        Called with each `Step`, whose `fraction` covers the whole series. Raising StopIteration
        keeps what is done, and leaves the other intervals unregistered, with a warning.
    **options
        Those of `register`, for every pair.

    Returns
    -------
    Series

    Examples
    --------
    >>> import numpy as np, napari_stmorph
    >>> radius = np.hypot(*np.mgrid[-32:32, -32:32])
    >>> scans = [np.tanh(size - radius) for size in (10, 10.5, 11.5)]
    >>> series = napari_stmorph.register_series(scans, times=[0, 3, 12])
    >>> series.frames([0, 1.5, 3, 12]).shape
    (4, 64, 64)
    >>> series.growth(radius < 10)["ratio"].round(1).tolist()
    [1.0, 1.1, 1.3]
    """
    spacing = Options(**options).spacing
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function that takes a Step, not {progress!r}.")
    listed = _listed(scans)
    visits = scan_times(times, len(listed))
    names = [f"scans[{number}]" for number in range(len(listed))]
    given = {"mask": mask, "change_mask": change_mask}
    masks: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    physical = is_physical(listed[0])
    if physical:
        listed = read_images(**dict(zip(names, listed, strict=True)))
        grid = Geometry.of(listed[-1])
        masks = {name: read_on_grid(name, masks[name], grid, names[-1]) for name in masks}
        _check_scans(names, map(pixels, listed), grid.array_spacing)
    else:
        _check_scans(names, listed, spacing)

    # From the last pair to the first, since the masks lie on the last scan.
    pairs: list[Result] = []
    watch = _Watch(progress, len(listed) - 1)
    for later in range(len(listed) - 1, 0, -1):
        if pairs:
            masks = {name: _carried_back(masks[name], pairs[0]) for name in masks}
        pair = listed[later], listed[later - 1]
        keywords = {**options, **masks, "progress": watch}
        try:
            found = (
                register_images(*pair, **keywords).arrays
                if physical
                else register(*pair, **keywords)
            )
        except ValueError as error:
            roles = f"{names[later - 1]} as moving and {names[later]} as fixed"
            raise ValueError(f"With {roles}: {error}") from error
        pairs.insert(0, found)
        watch.done += 1
    return Series(pairs, visits)


def _listed(scans: Any) -> list[Any]:
    if isinstance(scans, str | os.PathLike):
        scans = read_phases(scans)
    elif isinstance(scans, sitk.Image):
        phases = range(scans.GetSize()[3]) if scans.GetDimension() == 4 else ()
        scans = [scans[:, :, :, phase] for phase in phases] or [scans]
    elif not np.iterable(scans):
        raise TypeError(f"scans must be a list of scans, not {type(scans).__name__}.")
    listed = list(scans)
    if len(listed) < 2:
        raise ValueError(
            f"A series needs at least two scans, but has {len(listed)}. Give a list of them, "
            "earliest first, or one cine or 4D file."
        )
    if len({is_physical(scan) for scan in listed}) > 1:
        raise TypeError("scans mixes arrays with images or paths. Give all one way or the other.")
    return listed


def _check_scans(
    names: list[str], arrays: Iterable[Any], spacing: tuple[float, ...] | None
) -> None:
    """Refuse a bad scan by its own name, and before any pair is solved."""
    shapes = []
    for name, array in zip(names, arrays, strict=True):
        image = checks.grey_image(name, array, spacing)[0].squeeze()
        shapes.append(image.shape)
        if image.ndim != len(shapes[0]):
            raise ValueError(
                f"{name} has shape {image.shape}, but {names[0]} has {shapes[0]}. "
                "Give all slices or all volumes."
            )
        intensity.Scan.of(name, image)


def _carried_back(mask: ArrayLike, pair: Result) -> np.ndarray:
    return pair.warp(np.nan_to_num(np.asarray(mask)) != 0, inverse=True).squeeze()


@dataclasses.dataclass
class _Watch:
    """Passes on each pair's steps as those of the whole series. Once stopped, it stays so."""

    progress: Callable[[Step], object] | None
    count: int
    done: int = 0
    stopped: bool = False

    def __call__(self, step: Step) -> None:
        if self.progress and not self.stopped:
            fraction = (self.done + step.fraction) / self.count
            try:
                self.progress(dataclasses.replace(step, fraction=fraction))
            except StopIteration:
                self.stopped = True
        if self.stopped:
            raise StopIteration
