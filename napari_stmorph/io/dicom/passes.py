"""Untangle a series whose acquisitions overlap.

A CT series often holds several passes of the table. Two that share a few slices are one volume,
and two that cover much the same range are contrast phases, even if one reaches farther than the
other or its slices fall between the other's.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import combinations

import numpy as np

from napari_stmorph.io.dicom.headers import Frame, depths_of
from napari_stmorph.io.dicom.planes import SAME_PLACE_MM

FEWEST_SLICES = 3  # of a pass
JOINED = "It was scanned in passes that overlap. They were joined, so it may show a step there."

Pass = list[Frame]  # in order of depth


def phases_of_passes(frames: Sequence[Frame]) -> list[list[Pass]]:
    """For each phase, in order of time, the passes that make it up. Empty if none overlap."""
    for passes in _partitions(frames):
        if all(map(_is_stack, passes)) and any(
            _overlap(*two) > 0 for two in combinations(passes, 2)
        ):
            break
    else:
        return []
    phases: list[list[Pass]] = []
    for one in passes:
        if phases and all(_overlap(one, other) < 0.5 for other in phases[-1]):
            phases[-1].append(one)
        else:
            phases.append([one])
    return phases


def joined(passes: Sequence[Pass]) -> Pass:
    """One stack. Where passes overlap, the earlier one's slices are kept."""
    stack = list(passes[0])
    for later in passes[1:]:
        taken, own = depths_of(stack), depths_of(later)
        margin = np.median(np.diff(own)) / 2
        is_beyond = (own < taken.min() - margin) | (own > taken.max() + margin)
        stack += [frame for frame, keep in zip(later, is_beyond, strict=True) if keep]
    return _by_depth(stack)


def _partitions(frames: Sequence[Frame]) -> Iterator[list[Pass]]:
    """The ways to tell passes apart, since an anonymiser may have removed any of them."""
    keys: tuple[Callable[[Frame], Hashable], ...] = (
        lambda frame: frame.acquisition,
        lambda frame: frame.rank.time,
    )
    in_time = sorted(frames, key=lambda f: (f.rank.time, f.acquisition, f.rank.serial))
    for key in keys:
        groups: dict[Hashable, Pass] = {}
        for frame in in_time:
            groups.setdefault(key(frame), []).append(frame)
        yield [_by_depth(group) for group in groups.values()]
    if not _is_stack(_by_depth(frames)):  # else shuffled instance numbers could split a volume
        yield _runs(sorted(frames, key=lambda frame: frame.rank.serial))


def _runs(frames: list[Frame]) -> list[Pass]:
    """A pass ends where the table stops or turns back."""
    runs, way = [[frames[0]]], 0.0
    for frame, step in zip(frames[1:], np.diff(depths_of(frames)), strict=True):
        if abs(step) <= SAME_PLACE_MM or step * way < 0:
            runs.append([frame])
            way = 0.0
        else:
            runs[-1].append(frame)
            way = step
    return [_by_depth(run) for run in runs]


def _is_stack(frames: Pass) -> bool:
    return len(frames) >= FEWEST_SLICES and bool(np.diff(depths_of(frames)).min() > SAME_PLACE_MM)


def _overlap(one: Pass, other: Pass) -> float:
    """The share of the shorter one's range that both cover. One slice in common counts."""
    (low, high), (start, stop) = (depths_of([each[0], each[-1]]) for each in (one, other))
    return (min(high, stop) - max(low, start) + SAME_PLACE_MM) / min(high - low, stop - start)


def _by_depth(frames: Sequence[Frame]) -> Pass:
    return [frames[index] for index in np.argsort(depths_of(frames), kind="stable")]
