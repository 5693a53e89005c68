"""The visits in order, and the way from any of them to any other."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from napari_stmorph.aligned.body import is_hounsfield
from napari_stmorph.aligned.pair import AlignedPair, AlignedSequence, PointMap
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.motion import jacobian_determinant
from napari_stmorph.model.slabs import by_slabs, indices


@dataclass(frozen=True, eq=False)
class Interval:
    """What lesions need of a registered pair. It holds no map of the size of a scan.

    `matches` has, for each sequence of both visits, the gain and offset that take the earlier
    visit's values to the later one's units.
    """

    earlier: Visit
    later: Visit
    to_earlier: PointMap
    to_later: PointMap
    matches: Mapping[str, tuple[float, float]]
    comparable: bool
    calibrated: bool


def holds(scan: Scan, points: np.ndarray) -> np.ndarray:
    """Whether a scan has data at these `(ndim, ...)` indices, to the nearest pixel."""
    inside = np.ones(points.shape[1:], bool)
    for index, size in zip(points, scan.values.shape, strict=True):
        inside &= np.abs(index - (size - 1) / 2) <= size / 2
    if scan.valid is not None:
        nearest = tuple(np.rint(points).astype(np.intp))
        inside &= scan.valid.take(np.ravel_multi_index(nearest, scan.values.shape, mode="clip"))
    return inside


class Timeline:
    """Visits count from 0. `timed` tells whether `times` are known, and do not merely count."""

    def __init__(self, intervals: Sequence[Interval], times: Sequence[float] | None = None) -> None:
        self.intervals = tuple(intervals)
        self.visits = (intervals[0].earlier, *(interval.later for interval in intervals))
        self.times = np.array(
            [each.time for each in self.visits] if times is None else times, float
        )
        counts = np.array_equal(self.times, np.arange(len(self.times)))
        self.timed = self.visits[-1].in_days or not counts

    def __len__(self) -> int:
        return len(self.visits)

    def carry(self, points: np.ndarray, source: int, target: int) -> np.ndarray:
        """`(ndim, ...)` indices of one visit, at another."""
        points = np.asarray(points, np.float32)
        for interval in self.intervals[source:target]:
            points = interval.to_later(points)
        for interval in reversed(self.intervals[target:source]):
            points = interval.to_earlier(points)
        return points

    def matches(self, source: int, target: int) -> dict[str, tuple[float, float]]:
        """The gain and offset from one visit's units to another's, for the sequences that every
        visit between them has. There are none across a change of contrast."""
        first, last = sorted((source, target))
        found = dict.fromkeys(self.visits[first].sequences, (1.0, 0.0))
        for interval in self.intervals[first:last]:
            steps = interval.matches if interval.comparable else {}
            found = {
                name: (steps[name][0] * gain, steps[name][0] * offset + steps[name][1])
                for name, (gain, offset) in found.items()
                if name in steps and steps[name][0] > 0
            }
        if self.calibrated:
            return dict.fromkeys(found, (1.0, 0.0))
        if source > target:
            return {name: (1 / gain, -offset / gain) for name, (gain, offset) in found.items()}
        return found

    def read(self, source: int, target: int, origins: np.ndarray) -> dict[str, np.ndarray]:
        """Each comparable sequence of `source` at these indices of it, in the units of `target`."""
        scans = self.visits[source].sequences
        return {
            name: gain * Linear(scans[name].values, len(origins))(origins) + np.float32(offset)
            for name, (gain, offset) in self.matches(source, target).items()
        }

    @functools.cached_property
    def calibrated(self) -> bool:
        """Whether values mean the same at every visit."""
        return all(interval.calibrated for interval in self.intervals) or all(
            is_hounsfield(visit.leading.values) for visit in self.visits
        )

    def first_and_last(self) -> AlignedPair | None:
        """The two as one pair, through every interval's flow. None if they cannot be compared."""
        end, first, last = len(self) - 1, self.visits[0], self.visits[-1]
        if not (matches := self.matches(0, end)):
            return None
        to_first = functools.partial(self.carry, source=end, target=0)
        to_first(np.zeros((len(last.shape), 1)))  # traces the flows once, before threads share them
        origins = by_slabs(
            lambda rows: to_first(indices(last.shape, rows)), last.shape, len(last.shape)
        )
        sequences = []
        for name, earlier in self.read(0, end, origins).items():
            later = last.sequences[name]
            covered = holds(first.sequences[name], origins)
            if later.valid is not None:
                covered &= later.valid
            images = later.values, (later.values - earlier) * covered, covered
            sequences.append(
                AlignedSequence(name, *images, last.spacing, self.calibrated, *matches[name])
            )
        origins -= indices(last.shape)
        sizes = by_slabs(lambda rows: jacobian_determinant(origins, rows), last.shape)
        sizes *= math.copysign(first.pixel_size / last.pixel_size, float(sizes.mean()))
        to_last = functools.partial(self.carry, source=0, target=end)
        return AlignedPair(
            tuple(sequences), sizes, (first, last), np.eye(origins.ndim), to_first, to_last
        )
