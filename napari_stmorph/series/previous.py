"""Take over the visits and intervals of an earlier run, so that only what is new is registered."""

from collections.abc import Sequence
from dataclasses import replace

from napari_stmorph.inputs.given import GivenVisit
from napari_stmorph.inputs.task import Task
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.lesions.lesion import Record
from napari_stmorph.result.result import Result, stored, visits_of
from napari_stmorph.result.reuse import holds_same_leader, holds_same_scans, is_solved_by
from napari_stmorph.series.chain import Series


def visit_from(pairs: Sequence[Result], given: GivenVisit) -> GivenVisit | None:
    """`given`, with the arrays of the same visit in `pairs`, whose sequences are aligned."""
    known = (
        visit for pair in pairs for visit in visits_of(pair) if visit.digests == given.visit.digests
    )
    if not (old := next((each for each in known if holds_same_scans(given.visit, each)), None)):
        return None
    leading = replace(given.visit.leading, values=old.leading.values)
    scans = {next(iter(given.visit.sequences)): leading, **dict(list(old.sequences.items())[1:])}
    return replace(given, visit=replace(given.visit, sequences=scans), apart={})


def pair_from(pairs: Sequence[Result], task: Task) -> Result | None:
    """The finished pair that answers `task`. It is a copy if its times or names have changed."""
    new = task.earlier.visit, task.later.visit
    finished = (
        pair
        for pair in pairs
        if pair.history[-1].fraction == 1
        and [visit.digests for visit in visits_of(pair)] == [visit.digests for visit in new]
    )
    if not (pair := next((each for each in finished if is_solved_by(task, each._solution)), None)):
        return None
    old = visits_of(pair)
    if list(map(_labelling, old)) == list(map(_labelling, new)):
        return pair
    solution = stored(pair)
    earlier, later = map(_relabelled, old, new)
    names = [next(iter(later.sequences)), *list(solution.matches)[1:]]
    matches = dict(zip(names, solution.matches.values(), strict=True))
    return Result(replace(solution, later=later, earlier=earlier, matches=matches))


def lesions_from(previous: Series, visits: Sequence[Visit]) -> Record | None:
    """Its lesions as reviewed, if its leading scans are those of the first of these visits."""
    old = previous.visits
    begins_alike = len(old) <= len(visits) and all(map(holds_same_leader, old, visits))
    return previous._lesions.record if begins_alike else None


def _labelling(visit: Visit) -> tuple[object, ...]:
    return visit.time, visit.in_days, next(iter(visit.sequences))


def _relabelled(old: Visit, new: Visit) -> Visit:
    names = [next(iter(new.sequences)), *list(old.sequences)[1:]]
    scans = dict(zip(names, old.sequences.values(), strict=True))
    return replace(old, sequences=scans, time=new.time, in_days=new.in_days)
