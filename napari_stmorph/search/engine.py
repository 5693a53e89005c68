"""From two visits' scans to the motion between them.

The scans meet halfway, so the energy prefers neither. The search still needs one scan's grid to
work on, and takes it by what the scans are, never by which came first. A swap therefore repeats
the same computation, and gives the inverse map.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_stmorph.appearance.contrast import (
    are_hounsfield,
    ct_images,
    saturated_images,
    within_circle,
)
from napari_stmorph.appearance.scale import spans
from napari_stmorph.appearance.tuning import EPSILON
from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.model.affine import scaling
from napari_stmorph.model.fine import FineVelocity
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.halfway import HalfwayFlow, Reversal
from napari_stmorph.model.motion import Motion
from napari_stmorph.model.outer import Energy, Step
from napari_stmorph.search import warnings
from napari_stmorph.search.candidate import Candidate
from napari_stmorph.search.detail import resolved_cells
from napari_stmorph.search.energy import change_energy
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.plan import Plan, keeps_to_paper, plan_search
from napari_stmorph.search.prealign import are_apart
from napari_stmorph.search.progress import Progress
from napari_stmorph.search.pyramid import Pyramid
from napari_stmorph.search.search import Search
from napari_stmorph.search.tuning import SEARCH, SearchTuning
from napari_stmorph.search.unfolding import unfolded


@dataclass(frozen=True, eq=False)
class Found:
    """A fixed index x matches the moving index `prealignment(motion.to_template(x))`.

    The last step of a finished `history` holds the paper's energy of that map. `judged_locally`
    says that the warnings already cover a poor match.
    """

    motion: Motion
    prealignment: np.ndarray
    chosen: dict[str, Any]
    fem_steps: int | None
    history: tuple[Step, ...]
    warnings: tuple[CodedWarning, ...]
    judged_locally: bool


@dataclass(frozen=True, eq=False)
class _Visit:
    """A visit's sequences, and its grid, whose longest side is `unit` long."""

    scans: Sequence[Scan]
    grid: Grid
    unit: float

    @classmethod
    def of(cls, scans: Sequence[Scan], spacing: np.ndarray, periodic: bool) -> "_Visit":
        shape = scans[0].values.shape
        lengths = (np.array(shape) - (not periodic)) * spacing
        # Rounded, so that a spacing that went through a matrix gives the same grid.
        shares = (lengths / lengths.max()).astype(np.float32)
        return cls(scans, Grid(shape, tuple(shares.tolist()), periodic), float(lengths.max()))

    @property
    def volume(self) -> float:
        return math.prod(self.grid.lengths) * self.unit**self.grid.ndim

    def detail(self, tuning: SearchTuning) -> float:
        return resolved_cells(self.scans[0].values, self.grid, tuning) / self.unit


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
    tuning, periodic, back = SEARCH, options.boundary == "periodic", np.linalg.inv(start)
    later = _Visit.of(fixed, spacing, periodic)
    earlier = _Visit.of(moving, np.linalg.norm(spacing[:, None] * back[:-1, :-1], axis=0), periodic)
    # A mask lies on the fixed grid, and the paper's solvers work there.
    may_turn = weight is None and not keeps_to_paper(options, later.grid.ndim)
    is_reversed = may_turn and _suits_better(earlier, later, tuning)
    target, template = (earlier, later) if is_reversed else (later, earlier)

    plan = plan_search(target.grid, target.unit, options, tuning)
    placement = back if is_reversed else start
    pairs = [
        _pair(scans, target.grid, placement, weight, plan)
        for scans in zip(target.scans, template.scans, strict=True)
    ]
    if pairs[0].target_weight is not None and not pairs[0].target_weight.any():
        raise ValueError(
            "mask is empty, or covers no pixel that holds data. Mark those that count."
        )
    plan = replace(
        plan,
        resolved_cells=resolved_cells(pairs[0].target, target.grid, tuning),
        hounsfield=are_hounsfield(fixed[0], moving[0]),
    )
    notes = [warnings.APART] * are_apart(pairs[0], plan.prealign, tuning)
    cells = {level.cells for level in plan.levels} | set(plan.fine_cells[:-1])
    pyramids = [Pyramid(pairs[0], cells | set(plan.fine_cells[-1:]))]
    pyramids += [Pyramid(pair, cells) for pair in pairs[1:]]
    record = Progress(progress)
    search = Search(pyramids, plan, record)
    found = search.run()

    prealignment, pose = start, found.pyramid.pose
    if (pose != np.eye(len(pose))).any():
        prealignment = found.pyramid.original.to_template @ scaling(target.grid.spacing)
        prealignment = np.linalg.inv(prealignment) if is_reversed else prealignment
    motion, has_failed = _motion(
        found, Reversal(later.grid, prealignment) if is_reversed else None, plan
    )
    if has_failed:
        found = replace(found, fine=None, amounts=None)
        notes.append(warnings.NO_FINE_VELOCITY)
    if record.stopped:
        notes.append(warnings.stopped_at(record.history[-1].fraction))
    else:
        energy = None  # the plain energy's last step has it, and across contrasts there is none
        if options.robust and found.penalty is not None:
            scans = list(zip(fixed, moving, strict=True))
            change = change_energy(scans, motion, prealignment, weight, options.match_intensity)
            change *= (later.unit / target.unit) ** later.grid.ndim
            fine = found.fine.energy if found.fine else 0.0
            energy = Energy(found.flow.energy + fine, found.penalty * change)
        record.finish(energy)
        notes += [warnings.STALLED] * found.stalled + warnings.about_pose(pose, tuning)
    if search.opened is not None and search.is_mirrored:
        notes.append(warnings.MIRRORED)
    elif search.opened is not None:
        notes += warnings.about_anatomy(found, motion, search.opened, tuning)
    chosen = _chosen(found, target.unit)
    history = tuple(record.history)
    return Found(
        motion,
        prealignment,
        chosen,
        found.fem_steps,
        history,
        tuple(notes),
        plan.chooses_appearance,
    )


def _suits_better(one: _Visit, other: _Visit, tuning: SearchTuning) -> bool:
    """Whether to work on its grid: its field of view is clearly smaller, or else it is sharper."""
    if max(one.volume, other.volume) > tuning.least_shrink * min(one.volume, other.volume):
        return one.volume < other.volume
    return one.detail(tuning) > other.detail(tuning)


def _pair(
    scans: tuple[Scan, Scan],
    grid: Grid,
    placement: np.ndarray,
    weight: np.ndarray | None,
    plan: Plan,
) -> Pair:
    """One sequence, as the target and the template."""
    options, tuning = plan.options, plan.tuning.appearance
    if not options.robust:
        ranges = spans(*scans, options.match_intensity)
        images = [scan.scaled(*span, clip=False) for scan, span in zip(scans, ranges, strict=True)]
    elif are_hounsfield(*scans):
        scans = within_circle(scans[0]), within_circle(scans[1])
        images = ct_images(scans, tuning)
    else:
        images = saturated_images(scans, options.match_intensity, tuning)
    target, template = (None if s.valid is None else s.valid.astype(np.float32) for s in scans)
    if weight is not None:
        target = weight if target is None else weight * target
    to_template = placement @ scaling(np.reciprocal(grid.spacing))
    return Pair(images[0], images[1], grid, to_template, target, template)


def _motion(found: Candidate, reversal: Reversal | None, plan: Plan) -> tuple[Motion, bool]:
    """The flow on the fixed grid, and whether its fine velocity had to be left out."""
    if found.fine is not None:
        return unfolded(HalfwayFlow(found.flow, found.fine, reversal), plan.tuning)
    if reversal is None:
        return found.flow, False
    grid = found.flow.grid
    mesh = grid.coarsened(min(found.flow.mesh.spacing) / 2, plan.tuning.fewest_cells)
    return HalfwayFlow(found.flow, FineVelocity.zero(mesh), reversal), False


def _chosen(found: Candidate, unit: float) -> dict[str, Any]:
    """What the search settled on and inferred, in the caller's terms."""
    pose, amounts = found.pyramid.pose, found.amounts
    linear, identity = pose[:-1, :-1], np.eye(len(pose) - 1)
    if np.allclose(linear, identity):
        prealign = "translation" if pose[:-1, -1].any() else None
    else:
        is_rigid = np.allclose(linear @ linear.T, identity, atol=EPSILON**0.5)
        prealign = "rigid" if is_rigid else "affine"
    appearance = "intensity" if found.fine is None else "correlation"
    return {
        "solver": "streamline" if found.fem_steps is None else "fem",
        "length_scale": found.flow.space.length_scale * unit,
        "change_penalty": found.penalty,
        "prealign": prealign,
        "time_steps": found.fem_steps or found.flow.steps,
        "appearance": "self-similarity" if found.across_contrasts else appearance,
        "fine_scale": None if found.fine is None else min(found.fine.mesh.spacing) * unit,
        "noise": found.noise,
        "stiffness": None if amounts is None else amounts.stiffness,
        "resistance": None if amounts is None else amounts.resistance,
    }
