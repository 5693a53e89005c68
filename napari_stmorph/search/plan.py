"""The plan of a search: its velocity space, and its levels from coarse to fine."""

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_stmorph.inputs.options import Options
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.velocity import VelocitySpace
from napari_stmorph.search.elements import check_element_memory
from napari_stmorph.search.tuning import SEARCH, Level, Schedule, SearchTuning


@dataclass(frozen=True)
class Plan:
    """`schedule` is fitted to the image, and `wavenumber` is the largest that `space` holds."""

    space: VelocitySpace
    wavenumber: float
    schedule: Schedule
    options: Options
    tuning: SearchTuning

    @property
    def cautious_opening(self) -> tuple[Level, ...]:
        levels = self.schedule.opening if self.options.robust else ()
        return tuple(replace(level, cautious=True) for level in levels)

    @property
    def easy_closing(self) -> tuple[Level, ...]:
        """The closing levels for a pair that the opening explains, and that so converges sooner."""
        return tuple(
            replace(level, iterations=min(level.iterations, self.tuning.easy_iterations))
            for level in self.schedule.closing
        )

    @property
    def no_motion(self) -> Flow:
        return Flow(self.space, np.zeros(self.space.shape), self.mesh(1), 1)

    def mesh(self, band: float) -> Grid:
        """Particles enough for that share of the wavenumbers, at both ends of every axis."""
        grid = self.space.grid
        spacing = math.pi / (self.tuning.mesh_cells[grid.ndim - 1] * self.wavenumber * band)
        cells = grid.coarsened(spacing, fewest_cells=8).cells
        return Grid(tuple(count + 1 for count in cells), grid.lengths)

    def with_particles(self, flow: Flow, level: Level) -> Flow:
        """The flow on the level's mesh, in enough steps for its strain."""
        flow = replace(flow, mesh=self.mesh(level.band * level.particles))
        # For finite elements `time_steps` counts their cells instead.
        if self.options.time_steps and not self.schedule.closing[-1].finite_elements:
            return replace(flow, steps=self.options.time_steps)
        steps = math.ceil(flow.strain / self.tuning.strain_per_step)
        return replace(
            flow, steps=min(max(steps, self.schedule.fewest_steps), self.tuning.most_steps)
        )


def plan_search(grid: Grid, unit: float, options: Options, tuning: SearchTuning = SEARCH) -> Plan:
    """Plan for an image on `grid`, whose longest side is `unit` long in the unit of the spacing."""
    schedule = _fitted(tuning.robust if options.robust else tuning.plain, grid, options, tuning)
    alpha = max(tuning.length_scale, tuning.fewest_pixels * min(grid.spacing))
    if options.length_scale:
        alpha = options.length_scale / unit
    wavenumber = max(schedule.cutoff / alpha, tuning.fewest_half_waves * math.pi)
    wavenumber = min(wavenumber, math.pi * math.sqrt(grid.ndim) / min(grid.spacing))
    while True:
        space = VelocitySpace.up_to(wavenumber, grid, options.boundary, alpha, schedule.time_modes)
        if math.prod(space.modes) <= tuning.most_modes:
            break
        wavenumber *= 0.9
    if not options.robust:
        *levels, last = schedule.closing
        usual = tuning.mesh_cells[grid.ndim - 1] * wavenumber
        factor = tuning.plain_particles[grid.ndim - 1] * math.pi / usual
        schedule = replace(schedule, closing=(*levels, replace(last, particles=max(factor, 1))))
    return Plan(space, wavenumber, schedule, options, tuning)


def _fitted(schedule: Schedule, grid: Grid, options: Options, tuning: SearchTuning) -> Schedule:
    """The schedule with no level finer than the image, and with the solver that was asked for."""
    fem = options.solver == "fem" or (options.solver == "auto" and grid.ndim == 1)
    if fem and grid.ndim == 3:
        raise ValueError("solver='fem' takes signals and slices. For a volume use 'streamline'.")
    if fem:
        check_element_memory(grid, options, tuning)
    native = 1 / min(grid.spacing)
    *closing, last = schedule.closing
    if native < tuning.least_shrink * closing[-1].cells:
        last = closing.pop()
    last = replace(last, swelling_limit=tuning.swelling_limit)
    if not options.robust and grid.ndim == 1:
        last = replace(last, iterations=tuning.signal_iterations)

    def fitted(level: Level) -> Level:
        cells = native if native < tuning.least_shrink * level.cells else level.cells
        return replace(level, cells=cells, finite_elements=fem and not options.robust)

    closing = [*map(fitted, [*closing, last])]
    if fem and options.robust:
        # On coarse levels finite elements cannot tell a lesion from motion, so they only finish.
        closing.append(replace(closing[-1], iterations=tuning.fem_iterations, finite_elements=True))
    return replace(schedule, opening=tuple(map(fitted, schedule.opening)), closing=tuple(closing))
