"""The plan of a search: its velocity space, and its levels from coarse to fine."""

import math
from dataclasses import dataclass, replace

from napari_stmorph.appearance.weights import BOLD, CAUTIOUS, Temper
from napari_stmorph.inputs.options import Options
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.velocity import VelocitySpace
from napari_stmorph.search.elements import check_element_memory

LENGTH_SCALE = 0.033  # alpha as a share of the longest side: fine detail against steadiness
FEWEST_PIXELS = 3  # in alpha, or a small image's flow would fit its interpolation error
MOST_MODES = 100_000  # bounds memory under a tiny length scale
FEWEST_HALF_WAVES = 5  # a very stiff velocity can still turn and stretch
MESH_CELLS = {1: 2.2, 2: 2.2, 3: 1.8}  # to the shortest half wave, by dimension: accuracy or time
# The plain energy ends on at least this many along the longest side, by dimension. Otherwise the
# particles, and not the image, would limit its accuracy under a large alpha.
PLAIN_PARTICLES = {1: 512, 2: 64, 3: 24}
OPENING_LEVELS = 4  # the coarse levels, which decide what moves and what changes
EASY_ITERATIONS = 7  # on a fine level, where motion explains everything
FEM_ITERATIONS = 4  # once the streamlines have found the motion
SIGNAL_ITERATIONS = 300  # on the last level of the plain energy; signals are cheap
# Change is cheap in tissue that swells later, so the exact energy favours making a hole smaller
# than a pixel and inflating it. Only the last level gives that credit, and up to this log det J.
SWELLING_LIMIT = 0.9


@dataclass(frozen=True)
class Level:
    """One descent, on images with at most `cells` cells along their longest side.

    `band` is the share of the wavenumbers that it may change, and `particles` scales their mesh.
    `blur`, in domain lengths, lets distant shapes feel each other. Blurred images cannot match
    exactly, and a high penalty would contort the flow to make them, hence `most_penalty`.
    `shading_restraint` stiffens the shading, so that motion has the first chance to explain a
    difference.
    """

    cells: float
    iterations: int
    band: float = 1.0
    particles: float = 1.0
    blur: float = 0.0
    most_penalty: float = math.inf
    shading_restraint: float = 1.0
    swelling_limit: float = 0.01
    finite_elements: bool = False
    temper: Temper = BOLD

    @property
    def work(self) -> float:
        """A rough measure of its running time, for the progress."""
        return self.iterations * math.sqrt(self.cells)


@dataclass(frozen=True)
class Effort:
    """How thorough a search is.

    `cutoff` is alpha times the largest wavenumber kept. A descent ends once an iteration gains
    under `tolerance` of the energy. The velocity is smooth, so levels finer than the last would
    add time and no accuracy.
    """

    cutoff: float
    time_modes: int
    fewest_steps: int
    tolerance: float
    levels: tuple[Level, ...]


# The robust weights are renewed at each level, so many short levels serve them best.
ROBUST = Effort(
    cutoff=2.3,
    time_modes=1,
    fewest_steps=2,
    tolerance=1e-3,
    levels=(
        Level(32, 5, band=0.6, particles=0.85, most_penalty=40, shading_restraint=1e4),
        Level(32, 5, particles=0.65, most_penalty=40, shading_restraint=30),
        Level(64, 7, particles=0.65, most_penalty=160),
        Level(64, 7, particles=0.65, most_penalty=160),
        Level(128, 10, particles=0.65),
        Level(256, 10),
        Level(512, 4),
    ),
)
PLAIN = Effort(
    cutoff=3.0,
    time_modes=5,
    fewest_steps=8,
    tolerance=1e-5,
    levels=(
        Level(16, 30, band=0.08, blur=0.1, most_penalty=1),
        Level(32, 40, band=0.3, most_penalty=10),
        Level(32, 40, band=0.6, most_penalty=40),
        Level(64, 40, most_penalty=300),
        Level(128, 20, most_penalty=1e4),
        Level(256, 60),
        Level(512, 60),
    ),
)


@dataclass(frozen=True)
class Plan:
    space: VelocitySpace
    wavenumber: float
    effort: Effort
    opening: tuple[Level, ...]
    second_opening: tuple[Level, ...]
    closing: tuple[Level, ...]

    def shortened(self) -> "Plan":
        """The plan for a pair that the first opening explains, and that so converges sooner."""
        closing = (
            replace(level, iterations=min(level.iterations, EASY_ITERATIONS))
            for level in self.closing
        )
        return replace(self, second_opening=(), closing=tuple(closing))

    @property
    def levels(self) -> tuple[Level, ...]:
        return self.opening + self.second_opening + self.closing

    def mesh(self, band: float) -> Grid:
        """Particles enough for that share of the wavenumbers, at both ends of every axis."""
        spacing = math.pi / (MESH_CELLS[self.space.grid.ndim] * self.wavenumber * band)
        cells = self.space.grid.coarsened(spacing, fewest_cells=8).cells
        return Grid(tuple(count + 1 for count in cells), self.space.grid.lengths)


def plan_search(grid: Grid, unit: float, options: Options) -> Plan:
    """Plan for an image on `grid`, whose longest side is `unit` long in the unit of the spacing."""
    effort = ROBUST if options.robust else PLAIN
    alpha = max(LENGTH_SCALE, FEWEST_PIXELS * min(grid.spacing))
    if options.length_scale:
        alpha = options.length_scale / unit
    wavenumber = max(effort.cutoff / alpha, FEWEST_HALF_WAVES * math.pi)
    wavenumber = min(wavenumber, math.pi * math.sqrt(grid.ndim) / min(grid.spacing))
    while True:
        space = VelocitySpace.up_to(wavenumber, grid, options.boundary, alpha, effort.time_modes)
        if math.prod(space.modes) <= MOST_MODES:
            break
        wavenumber *= 0.9
    levels = _levels(effort, grid, options)
    opening, closing = levels[:OPENING_LEVELS], levels[OPENING_LEVELS:]
    if not options.robust:
        factor = PLAIN_PARTICLES[grid.ndim] * math.pi / (MESH_CELLS[grid.ndim] * wavenumber)
        closing = (*closing[:-1], replace(closing[-1], particles=max(factor, 1)))
    second = tuple(replace(level, temper=CAUTIOUS) for level in opening if options.robust)
    return Plan(space, wavenumber, effort, opening, second, closing)


def _levels(effort: Effort, grid: Grid, options: Options) -> tuple[Level, ...]:
    fem = options.solver == "fem" or (options.solver == "auto" and grid.ndim == 1)
    if fem and grid.ndim == 3:
        raise ValueError("solver='fem' takes signals and slices. For a volume use 'streamline'.")
    if fem:
        check_element_memory(grid, options)
    native = 1 / min(grid.spacing)
    *levels, last = effort.levels
    if native < 1.3 * levels[-1].cells:
        last = levels.pop()
    last = replace(last, swelling_limit=SWELLING_LIMIT)
    if not options.robust and grid.ndim == 1:
        last = replace(last, iterations=SIGNAL_ITERATIONS)
    # Resampling is not worth its blur for a slightly smaller image.
    levels = [
        replace(level, cells=native) if native < 1.3 * level.cells else level
        for level in (*levels, last)
    ]
    if not fem:
        return tuple(levels)
    if options.robust:
        # On coarse levels finite elements cannot tell a lesion from motion, so they only finish.
        return (*levels, replace(levels[-1], iterations=FEM_ITERATIONS, finite_elements=True))
    return tuple(replace(level, finite_elements=True) for level in levels)
