"""How the earlier scan's structures stand in the later one: their outlines and their sizes."""

from collections.abc import Sequence

import numpy as np

from napari_stmorph.aligned.boxes import pixels_by_label
from napari_stmorph.inputs import checks
from napari_stmorph.lesions.outlining import following
from napari_stmorph.lesions.outlining.tuning import RESCANNED
from napari_stmorph.result.solution import Solution
from napari_stmorph.result.timelines import timeline_of


def follow(solution: Solution, labels: np.ndarray) -> np.ndarray:
    """Carry labels to the fixed grid, and move their edges as those of lesions move.

    No structure takes a voxel from another.
    """
    carried, timeline = solution.carry(labels), timeline_of([solution])
    followed = carried.copy()
    for label, pixels in pixels_by_label(labels).items() if solution.comparable else ():
        found = following.follow(timeline, pixels, 0, 1)
        lost = np.setdiff1d(found.carried, found.pixels, assume_unique=True)
        free = (carried.take(found.pixels) == 0) & (followed.take(found.pixels) == 0)
        followed.put(found.pixels[free], label)
        followed.put(lost[carried.take(lost) == label], 0)
        if found.scanned and not found.pixels.size:
            followed[carried == label] = 0
    return followed


def sizes(solutions: Sequence[Solution], labels: np.ndarray) -> tuple[np.ndarray, ...]:
    """The labels, and `(label, scan)` sizes through a chain of pairs: by motion, and followed.

    Motion sums the Jacobian over each structure, which sees growth of far less than a pixel.
    From the first scan that misses a structure, its sizes are NaN.
    """
    inside = np.nonzero(labels)
    names, numbers, pixels = np.unique(labels[inside], return_inverse=True, return_counts=True)
    first = pixels * _pixel_size(solutions[0]) / abs(np.linalg.det(solutions[0].placement))
    points, stretch = np.array(inside, np.float32), np.ones(len(numbers))
    seen = np.ones(len(numbers), bool)
    by_motion, by_outline = [first], [first]
    for solution in solutions:
        points = solution.to_fixed(points) if names.size else points
        seen &= solution.holds(solution.fixed, points)
        stretch = stretch / solution.reader(solution.inverse_jacobian)(points)
        rescanned = np.bincount(numbers, seen, len(names))
        rescanned = np.where(rescanned >= RESCANNED * pixels, rescanned, np.nan)
        by_motion.append(first * np.bincount(numbers[seen], stretch[seen], len(names)) / rescanned)
        labels = follow(solution, labels)
        by_outline.append(_counts(labels, names) * _pixel_size(solution) * (rescanned / rescanned))
    return names.astype(np.int64), np.transpose(by_motion), np.transpose(by_outline)


def _counts(labels: np.ndarray, names: np.ndarray) -> np.ndarray:
    return np.bincount(np.searchsorted(names, labels[labels != 0]), minlength=len(names))


def _pixel_size(solution: Solution) -> float:
    return float(checks.solved_spacing(solution.options.spacing, solution.fixed_shape).prod())
