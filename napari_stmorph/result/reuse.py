"""Tell whether a result answers a task: the same pixels, geometry, masks and options."""

from dataclasses import replace

import numpy as np

from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.task import Task
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.result.solution import Solution
from napari_stmorph.search.preset import paper_options

ROUNDING = 1e-4  # formats store a geometry to different precisions


def applied_options(task: Task) -> Options:
    """The task's options, with those that its preset sets."""
    later, earlier = task.later.visit, task.earlier.visit
    if task.options.preset == "paper":
        return paper_options(task.options, later.shape, earlier.shape, later.spacing)
    return task.options


def is_solved_by(task: Task, solution: Solution) -> bool:
    """Times and names do not count."""
    options, saved = applied_options(task), solution.options
    masks = (task.mask, solution.mask), (task.change_mask, solution.change_mask)
    return (
        holds_same_scans(task.later.visit, solution.later)
        and holds_same_scans(task.earlier.visit, solution.earlier)
        and replace(options, spacing=None) == replace(saved, spacing=None)
        and np.allclose(task.later.visit.spacing, solution.later.spacing, rtol=ROUNDING, atol=0)
        and np.allclose(task.start, solution.start, rtol=ROUNDING, atol=10 * ROUNDING)
        and all(np.array_equal(np.asarray(given), np.asarray(kept)) for given, kept in masks)
    )


def holds_same_scans(visit: Visit, other: Visit) -> bool:
    further = [list(each.digests.values()) for each in (visit, other)]
    return further[0] == further[1] and holds_same_leader(visit, other)


def holds_same_leader(visit: Visit, other: Visit) -> bool:
    if visit.geometry and other.geometry:
        lie_alike = visit.geometry.matches(other.geometry)
    else:
        lie_alike = visit.geometry is other.geometry
    return lie_alike and np.array_equal(visit.leading.values, other.leading.values)
