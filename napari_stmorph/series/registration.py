"""Register each scan of a series to the next."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from napari_stmorph.aligned.sequences import joined
from napari_stmorph.inputs import checks
from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.task import Task
from napari_stmorph.inputs.times import visit_times
from napari_stmorph.io.reader import ImageLike, Scan, read_phases
from napari_stmorph.model.outer import Step
from napari_stmorph.physical.pair import physical_options
from napari_stmorph.physical.visits import VisitLike
from napari_stmorph.registration import solve
from napari_stmorph.result.result import Result
from napari_stmorph.series.chain import Series, is_physical
from napari_stmorph.series.intervals import Report, Watch, one_by_one, room_for, side_by_side
from napari_stmorph.series.previous import lesions_from, pair_from, visit_from
from napari_stmorph.series.visits import ArrayVisits, PhysicalVisits, Visits

__all__ = ["Series", "register_series"]


def register_series(
    scans: Iterable[ArrayLike | Mapping[str, ArrayLike] | VisitLike] | ImageLike,
    times: Sequence[Any] | np.ndarray | None = None,
    *,
    names: Sequence[str] | None = None,
    previous: Series | None = None,
    channel_axis: int | None = None,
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
        4D image or path is taken as a cine; an array has time first. A visit may be a list or a
        dict of its sequences, as in `sitk.register`. The first that all visits have leads.
    times : sequence of float or of date, optional
        When each was taken, in any unit. Dates and timedeltas become days. By default they come
        from the dates in DICOM headers, and are otherwise 0, 1, 2...
    names : sequence of str, optional
        What errors call the visits. By default the names of their files.
    previous : Series, optional
        An earlier run, such as one without the newest visit. Each of its intervals that has the
        same scans, masks and options is kept with its review, and only the others are registered.
    channel_axis : int, optional
        The axis of each visit's array that holds its channels.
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
    checks.check_progress(progress)
    if not isinstance(previous, Series | None):
        raise TypeError(f"previous must be a Series, not {type(previous).__name__}.")
    listed = _listed(scans)
    labels, masks = _labels(listed, names), {"mask": mask, "change_mask": change_mask}
    given_times = None if times is None else visit_times(times, len(listed))
    if _is_in_space(listed[0]):
        options |= {} if channel_axis is None else {"channel_axis": channel_axis}
        visits: Visits = PhysicalVisits(
            labels, listed, given_times, masks, physical_options(options)
        )
    else:
        visits = ArrayVisits(labels, listed, given_times, masks, Options(**options), channel_axis)
    pairs = _registered(visits, labels, previous.pairs if previous else (), progress)
    every = [given.visit for given in visits.given]
    lesions = lesions_from(previous, every) if previous else None
    series = Series(pairs, np.array([visit.time for visit in every]), lesions)
    if previous:
        series.display |= previous.display
    return series


def _registered(
    visits: Visits, labels: Sequence[str], previous: Sequence[Result], progress: Report | None
) -> list[Result]:
    """The pairs, earliest first. They are solved from the last, since the masks lie there."""
    for number, given in enumerate(visits.given):
        visits.given[number] = visit_from(previous, given) or joined(given)
    intervals, masks = range(len(labels) - 2, -1, -1), visits.masks

    def task_of(number: int) -> Task:
        with _naming(labels, number):
            return visits.task(number, masks)

    def solve_interval(number: int, report: Report) -> Result:
        task = task_of(number)
        with _naming(labels, number):
            return solve(task, report)

    pairs: dict[int, Result] = {}
    if masks:  # each interval needs the one after it
        watch = Watch(progress, intervals)
        for number in intervals:
            if pairs:
                masks = {name: _carried_back(masks[name], pairs[number + 1]) for name in masks}
            kept = pair_from(previous, task_of(number))
            pairs[number] = kept or one_by_one(solve_interval, number, watch)
            watch.finish(number)
    else:
        pairs = {n: kept for n in intervals if (kept := pair_from(previous, task_of(n)))}
        new = [number for number in intervals if number not in pairs]
        count = room_for([given.visit for given in visits.given])
        solved = side_by_side(solve_interval, new, Watch(progress, new), count)
        pairs.update(zip(new, solved, strict=True))
    return [pairs[number] for number in sorted(pairs)]


@contextlib.contextmanager
def _naming(labels: Sequence[str], interval: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        roles = f"{labels[interval]} as moving and {labels[interval + 1]} as fixed"
        raise ValueError(f"With {roles}: {error}") from error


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
    if len(set(map(_is_in_space, listed))) > 1:
        raise TypeError("scans mixes arrays with images or paths. Give all one way or the other.")
    return listed


def _first_scan(visit: Any) -> Any:
    """The first of a list or a mapping of sequences; anything else itself."""
    if isinstance(visit, Mapping | list | tuple):
        scans = visit.values() if isinstance(visit, Mapping) else visit
        return next((scan for scan in scans if scan is not None), None)
    return visit


def _is_in_space(visit: Any) -> bool:
    return is_physical(scan := _first_scan(visit)) or isinstance(scan, Scan)


def _labels(visits: Sequence[Any], names: Sequence[str] | None) -> list[str]:
    if names is None:
        return [
            os.fspath(scan) if isinstance(scan, str | os.PathLike) else f"scans[{number}]"
            for number, scan in enumerate(map(_first_scan, visits))
        ]
    if isinstance(names, str) or len(names) != len(visits):
        raise ValueError(f"names must be a list with one name for each of {len(visits)} scans.")
    return [str(name) for name in names]


def _carried_back(mask: ArrayLike, pair: Result) -> np.ndarray:
    carried = pair.warp(np.nan_to_num(np.asarray(mask)) != 0, inverse=True).squeeze()
    pair._solution.forget_maps()
    return carried
