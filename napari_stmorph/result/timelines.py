"""Registered pairs as the timeline on which lesions are outlined."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from napari_stmorph.lesions.lesion import Record
from napari_stmorph.lesions.review import LesionReview
from napari_stmorph.lesions.timeline import Interval, Timeline
from napari_stmorph.result.solution import Solution

if TYPE_CHECKING:
    from napari_stmorph.result.result import Result


def lesion_review(
    pairs: "Sequence[Result]", record: Record | None = None, times: Sequence[float] | None = None
) -> LesionReview:
    """By default the times are those of the pairs' visits."""
    timeline = timeline_of([pair._solution for pair in pairs], times)
    return LesionReview(timeline, [pair._reading for pair in pairs], record)


def timeline_of(solutions: Sequence[Solution], times: Sequence[float] | None = None) -> Timeline:
    intervals = [
        Interval(
            solution.earlier,
            solution.later,
            solution.to_moving,
            solution.to_fixed,
            solution.matches,
            solution.comparable,
            calibrated=not solution.options.match_intensity,
        )
        for solution in solutions
    ]
    return Timeline(intervals, times)
