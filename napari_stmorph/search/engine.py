"""From two visits' scans to the motion between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_stmorph.appearance.scale import spans
from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.model.affine import scaling
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.motion import Motion
from napari_stmorph.model.outer import Step
from napari_stmorph.search.chosen import chosen_values
from napari_stmorph.search.detail import resolved_cells
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.plan import plan_search
from napari_stmorph.search.prealign import APART, are_apart
from napari_stmorph.search.progress import Progress
from napari_stmorph.search.search import Search


@dataclass(frozen=True, eq=False)
class Found:
    """A fixed index x matches the moving index `prealignment(motion.to_template(x))`.

    `judged_locally` says that the warnings already cover a poor match.
    """

    motion: Motion
    prealignment: np.ndarray
    chosen: dict[str, Any]
    fem_steps: int | None
    history: tuple[Step, ...]
    warnings: tuple[str, ...]
    judged_locally: bool


def find_motion(
    fixed: Sequence[Scan],
    moving: Sequence[Scan],
    spacing: np.ndarray,
    start: np.ndarray,
    options: Options,
    *,
    weight: np.ndarray | None = None,
    progress: Callable[[Step], object] | None = None,
) -> Found:
    """Each visit's sequences lie on one grid, the leading one first.

    `spacing` is that of the fixed grid, and `weight` says how much each of its pixels counts.
    `start` is the homogeneous matrix from a fixed to a moving index, before any pre-alignment.
    """
    periodic, shape = options.boundary == "periodic", fixed[0].values.shape
    lengths = (np.array(shape) - (not periodic)) * spacing
    grid = Grid(shape, tuple((lengths / lengths.max()).tolist()), periodic)
    plan = plan_search(grid, float(lengths.max()), options)
    ranges = spans(fixed[0], moving[0], options.match_intensity)
    factors = [factor for factor in (fixed[0].valid, weight) if factor is not None]
    given = Pair(
        fixed[0].scaled(*ranges[0], clip=options.robust),
        moving[0].scaled(*ranges[1], clip=options.robust),
        grid,
        start @ scaling(1 / np.array(grid.spacing)),
        np.prod(factors, axis=0, dtype=np.float32) if factors else None,
        None if moving[0].valid is None else moving[0].valid.astype(np.float32),
    )
    if given.target_weight is not None and not given.target_weight.any():
        raise ValueError(
            "mask is empty, or covers no pixel that holds data. Mark those that count."
        )
    plan = replace(plan, resolved_cells=resolved_cells(given.target, grid, plan.tuning))
    notes = [APART] * are_apart(given, plan.prealign)
    record = Progress(progress)
    search = Search(plan, record)
    found = search.run(given)
    pair, posed = found.pyramid.original, (found.pyramid.pose != np.eye(grid.ndim + 1)).any()
    if (done := record.history[-1].fraction) < 1:
        notes.append(f"The search was stopped at {done:.0%}, so this is its best so far.")
    elif found.stalled:
        notes.append(
            "The optimiser stalled before it reached a minimum. "
            "Lower change_penalty, or raise length_scale."
        )
    return Found(
        found.motion,
        pair.to_template @ scaling(grid.spacing) if posed else start,
        chosen_values(found, float(lengths.max())),
        found.fem_steps,
        tuple(record.history),
        (*notes, *search.warnings),
        plan.chooses_appearance,
    )
