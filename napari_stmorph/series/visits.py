"""The visits of a series, all read and checked before any pair is solved."""

from collections.abc import Mapping, Sequence
from typing import Any

from napari_stmorph.inputs import checks
from napari_stmorph.inputs.given import array_visits
from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.task import Task
from napari_stmorph.inputs.times import Times, header_times, visit_times
from napari_stmorph.physical.pair import physical_task
from napari_stmorph.physical.visits import checked_visits, read_masks, read_visit

Masks = Mapping[str, Any]


class ArrayVisits:
    """`given` holds the visits, earliest first, and `masks` those that lie on the last."""

    def __init__(
        self,
        labels: Sequence[str],
        scans: Sequence[Any],
        times: Times | None,
        masks: Masks,
        options: Options,
        channel_axis: int | None,
    ) -> None:
        self._options = options
        visits = array_visits(labels, scans, options.spacing, channel_axis)
        values, in_days = times or visit_times(None, len(visits))
        self.given: list[Any] = [v.at(t, in_days) for v, t in zip(visits, values, strict=True)]
        self.masks: Masks = {name: mask for name, mask in masks.items() if mask is not None}

    def task(self, interval: int, masks: Masks) -> Task:
        return Task.of(self.given[interval + 1], self.given[interval], self._options, **masks)


class PhysicalVisits:
    """The same, of images and files."""

    def __init__(
        self,
        labels: Sequence[str],
        scans: Sequence[Any],
        times: Times | None,
        masks: Masks,
        options: Options,
    ) -> None:
        self._options = options
        sequences = checked_visits(labels, scans)
        visits = [read_visit(*each) for each in zip(labels, sequences, strict=True)]
        for label, visit in zip(labels, visits, strict=True):
            checks.check_same_kind(visit.shape, visits[0].shape, (label, labels[0]))
        self._dates = [visit.date for visit in visits]
        values, in_days = times or header_times(self._dates)
        self.given: list[Any] = [v.at(t, in_days) for v, t in zip(visits, values, strict=True)]
        self.masks: Masks = read_masks(masks, sequences[-1], visits[-1].grid, labels[-1])

    def task(self, interval: int, masks: Masks) -> Task:
        later, earlier = self.given[interval + 1], self.given[interval]
        return physical_task(later, earlier, self._options, masks, self._dates[: interval + 2])


Visits = ArrayVisits | PhysicalVisits
