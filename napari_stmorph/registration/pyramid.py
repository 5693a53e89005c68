"""The plan of a search: its velocity space, and its levels from coarse to fine."""

import math
from dataclasses import dataclass, replace

from napari_stmorph.model.grid import Grid
from napari_stmorph.model.velocity import VelocitySpace
from napari_stmorph.registration.options import Options

LENGTH_SCALE = 0.03  # alpha as a share of the longest side: fine detail against steadiness
FINEST_CELLS = 512  # the velocity is smooth, so more cells along a side add time and no accuracy
MOST_MODES = 100_000  # bounds memory under a tiny length scale
FEWEST_HALF_WAVES = 5  # a very stiff velocity can still turn and stretch
MESH_CELLS = 2.2  # particles to the shortest half wave: accuracy against time
PENALTY_PER_CELL = 0.04  # see `Level`
RESTRAINT = (1e4, 30, 1)
FEM_ITERATIONS = 4  # after the streamlines have found the motion
# Change is cheap in tissue that swells later, so the exact energy favours making a hole smaller
# than a pixel and inflating it. Only the last level gives that credit, and up to this log det J.
SWELLING_LIMIT = 1.5


@dataclass(frozen=True)
class Effort:
    """How thorough a search is.

    `cutoff` is alpha times the largest wavenumber kept, and modes that vary in time get
    `unsteady_share` of that. Each of `rounds` is a level: its cells along
    the longest side, its iterations, and the share of the wavenumbers that it may change.
    """

    cutoff: float
    time_modes: int
    unsteady_share: float
    fewest_steps: int
    tolerance: float
    rounds: tuple[tuple[int, int, float], ...]


# The robust weights are renewed at each level, so short levels serve them better than long ones.
ROBUST = Effort(
    1.9,
    2,
    0.5,
    2,
    1e-3,
    ((32, 8, 0.6), (32, 8, 1), (64, 10, 1), (64, 10, 1), (128, 10, 1), (256, 10, 1), (512, 4, 1)),
)
# The plain energy is the same at every level, and is minimised to convergence.
PLAIN = Effort(
    3.0,
    5,
    1.0,
    8,
    1e-5,
    ((16, 30, 0.3), (32, 60, 0.6), (64, 100, 1), (128, 100, 1), (256, 60, 1), (512, 30, 1)),
)


@dataclass(frozen=True)
class Level:
    """Cells about `spacing` wide, or the image's own if that is 0, and particles on `mesh`.

    Blurred images cannot match exactly, and a high penalty would contort the flow to make them.
    So all but the last level cap it at `most_penalty`.
    """

    spacing: float
    mesh: Grid
    wavenumber: float
    iterations: int
    finite_elements: bool
    most_penalty: float
    swelling_limit: float
    restraint: float


@dataclass(frozen=True)
class Plan:
    space: VelocitySpace
    effort: Effort
    levels: tuple[Level, ...]


def plan_search(grid: Grid, unit: float, options: Options) -> Plan:
    """Plan for an image on `grid`, whose longest side is `unit` long in the unit of the spacing."""
    fem = options.solver == "fem" or (options.solver == "auto" and grid.ndim == 1)
    if fem and grid.ndim == 3:
        raise ValueError("solver='fem' takes signals and slices. For a volume use 'streamline'.")
    effort = ROBUST if options.robust else PLAIN
    alpha = options.length_scale / unit if options.length_scale else LENGTH_SCALE
    wavenumber = max(effort.cutoff / alpha, FEWEST_HALF_WAVES * math.pi)
    while True:
        space = VelocitySpace.up_to(wavenumber, grid, options.boundary, alpha, effort.time_modes)
        if math.prod(space.modes) <= MOST_MODES:
            break
        wavenumber = 0.9 * min(wavenumber, math.pi / min(grid.spacing))

    native = min(grid.spacing)
    levels = []
    for cells, iterations, share in effort.rounds:
        if cells == FINEST_CELLS and native > 1.5 / FINEST_CELLS:
            break
        spacing = 1 / cells if 1 / cells > 1.3 * native else 0.0
        mesh = particle_mesh(grid, math.pi / (MESH_CELLS * wavenumber * share))
        elements, most_penalty = fem and not options.robust, PENALTY_PER_CELL * cells**2
        levels.append(
            Level(
                spacing,
                mesh,
                wavenumber * share,
                iterations,
                elements,
                most_penalty,
                0.01,
                RESTRAINT[min(len(levels), len(RESTRAINT) - 1)],
            )
        )
    levels[-1] = last = replace(levels[-1], most_penalty=math.inf, swelling_limit=SWELLING_LIMIT)
    if fem and options.robust:
        # Finite elements cannot tell a lesion from motion on coarse levels, so they only finish.
        levels.append(replace(last, iterations=FEM_ITERATIONS, finite_elements=True))
    return Plan(space, effort, tuple(levels))


def particle_mesh(grid: Grid, spacing: float) -> Grid:
    """Nodes about `spacing` apart, at both ends of every axis."""
    cells = grid.coarsened(spacing, fewest_cells=8).cells
    return Grid(tuple(count + 1 for count in cells), grid.lengths)
