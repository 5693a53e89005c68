"""From the arguments of `sitk.register` to the task that they set."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.task import Task
from napari_stmorph.inputs.times import Dates, header_times, order_warnings, visit_times
from napari_stmorph.io.reader import read_transform
from napari_stmorph.physical.visits import (
    ReadVisit,
    checked_visits,
    placed,
    read_masks,
    read_visit,
)


def read_pair(
    fixed: Any,
    moving: Any,
    *,
    times: Any = None,
    initial_transform: Any = None,
    mask: Any = None,
    change_mask: Any = None,
    **options: Any,
) -> Task:
    """Every argument and header is checked before any pixel is read."""
    checked, initial = physical_options(options), _transform(initial_transform)
    given_times = None if times is None else visit_times(times, 2)
    sequences = checked_visits(("moving", "fixed"), (moving, fixed))
    later, earlier = read_visit("fixed", sequences[1]), read_visit("moving", sequences[0])
    dates = earlier.date, later.date
    (start, end), in_days = given_times or header_times(dates)
    given = {"mask": mask, "change_mask": change_mask}
    masks = read_masks(given, sequences[1], later.grid, "fixed")
    visits = later.at(end, in_days), earlier.at(start, in_days)
    return physical_task(*visits, checked, masks, dates, initial)


def physical_options(options: Mapping[str, Any]) -> Options:
    if options.get("spacing") is not None:
        raise TypeError("spacing comes from the images here. Set it with Image.SetSpacing.")
    if "channel_axis" in options:
        raise TypeError("channel_axis is for arrays. Give a visit's images as a list.")
    return Options(**options)


def physical_task(
    later: ReadVisit,
    earlier: ReadVisit,
    options: Options,
    masks: Mapping[str, np.ndarray],
    dates: Dates,
    initial: sitk.Transform | None = None,
) -> Task:
    """`dates` are those of all the visits up to the later one."""
    placement = placed(later, earlier, initial, may_prealign=bool(options.prealign))
    return Task.of(
        later,
        earlier,
        replace(options, spacing=later.grid.upright_spacing),
        placement=placement.matrix,
        start=placement.start,
        warnings=(*order_warnings(dates), *placement.warnings),
        **masks,
    )


def _transform(given: Any) -> sitk.Transform | None:
    if isinstance(given, str | os.PathLike):
        return read_transform(given)
    if not isinstance(given, sitk.Transform | None):
        raise TypeError(
            "initial_transform must be a SimpleITK transform or a path, "
            f"not {type(given).__name__}."
        )
    return given
