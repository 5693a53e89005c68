"""What changed and what grew, as tables."""

from dataclasses import dataclass

import numpy as np

from napari_stmorph.findings.regions import changed_regions
from napari_stmorph.inputs import checks
from napari_stmorph.result.solution import Solution


@dataclass(frozen=True, eq=False)
class Findings:
    """The regions whose change stands out from the noise, strongest first.

    Attributes
    ----------
    labels : ndarray
        int32 on the fixed grid: each region's number from 1, and 0 elsewhere.
    table : dict of ndarray
        One row a region, in columns that `pandas.DataFrame` accepts: ``label``; ``position_0``
        and so on, the array index of its centre; ``size``, in the unit of `spacing` to the power
        of the dimension; ``kind``, "brighter" or "darker" in `fixed`; ``mean_change``, in the
        units of `fixed`; and ``strength``, that change as a multiple of the noise.
    """

    labels: np.ndarray
    table: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.table["label"])


def find_changes(solution: Solution) -> Findings:
    regions, noise = changed_regions(solution)
    count = int(regions.max())
    inside = np.nonzero(regions)
    numbers = regions[inside] - 1
    pixels = np.bincount(numbers, minlength=count)
    means = np.bincount(numbers, solution.change[inside], count) / pixels
    order = np.argsort(-np.abs(means), kind="stable")
    rank = np.zeros(count + 1, np.int32)
    rank[order + 1] = np.arange(1, count + 1)
    positions = np.zeros((len(solution.fixed_shape), count))
    for axis, index in zip(checks.long_axes(solution.fixed_shape), inside, strict=True):
        positions[axis] = np.bincount(numbers, index, count) / pixels
    table = {
        "label": np.arange(1, count + 1),
        **{f"position_{axis}": position[order] for axis, position in enumerate(positions)},
        "size": pixels[order] * _pixel_size(solution),
        "kind": np.where(means[order] > 0, "brighter", "darker"),
        "mean_change": means[order],
        "strength": np.abs(means[order]) / noise,
    }
    return Findings(rank[regions].reshape(solution.fixed_shape), table)


def growth_by_label(solution: Solution, labels: np.ndarray) -> dict[str, np.ndarray]:
    """Sum the Jacobian over each structure, which sees growth of far less than a pixel."""
    inside = np.nonzero(labels)
    names, numbers, pixels = np.unique(labels[inside], return_inverse=True, return_counts=True)
    landed = np.array(inside, np.float32) + solution.inverse_displacement[:, labels != 0]
    growth = 1 / solution.reader(solution.shrinkage)(landed)
    moving_pixel = _pixel_size(solution) / abs(np.linalg.det(solution.placement))
    before, after = pixels * moving_pixel, np.bincount(numbers, growth, len(names)) * moving_pixel
    return {
        "label": names.astype(np.int64),
        "size_before": before,
        "size_after": after,
        "ratio": after / before,
    }


def _pixel_size(solution: Solution) -> float:
    return float(checks.solved_spacing(solution.options.spacing, solution.fixed_shape).prod())
