"""The plan of a search: its velocity space, and its levels from coarse to fine."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from napari_stmorph.inputs.options import Options
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.velocity import VelocitySpace
from napari_stmorph.search.elements import check_element_memory
from napari_stmorph.search.recipes import FineLevel, Recipes, Refinement
from napari_stmorph.search.schedule import Level, Schedule
from napari_stmorph.search.tuning import SEARCH, SearchTuning


@dataclass(frozen=True)
class Plan:
    """`schedule` is fitted to the image, and `wavenumber` is the largest that `space` holds.

    The fine velocity's knots are `fine_stretch` times further apart under a long `length_scale`,
    and its levels are no finer than the `resolved_cells` that the image's detail warrants.
    """

    space: VelocitySpace
    wavenumber: float
    schedule: Schedule
    options: Options
    tuning: SearchTuning
    fine_stretch: float
    resolved_cells: float = math.inf

    @property
    def prealign(self) -> str | None:
        """A boundary condition says that the caller has placed the images."""
        placed = self.options.prealign == "auto" and self.options.boundary != "free"
        return None if placed else self.options.prealign

    @property
    def chooses_appearance(self) -> bool:
        """Whether the search may go beyond intensities, and add the fine velocity."""
        return self.options.appearance != "intensity" and not _keeps_to_paper(
            self.options, self.space.grid
        )

    @property
    def cells(self) -> set[float]:
        """The resolutions that nearly every search needs."""
        return {level.cells for level in self.schedule.opening + self.schedule.closing}

    @property
    def survey(self) -> Level:
        """The level at which the opening's result is examined."""
        first = self.schedule.closing[0]
        probe = self.recipes.probe
        cells = self.fine_cells(probe, probe.levels[0])
        return first if self.space.grid.ndim < 3 else replace(first, cells=cells)

    @property
    def recipes(self) -> Recipes:
        return self.tuning.slices if self.space.grid.ndim < 3 else self.tuning.volumes

    def fitted(self, levels: Iterable[Level], most: float = math.inf) -> tuple[Level, ...]:
        """The levels, none of them finer than the image, nor than `most` cells."""
        return tuple(replace(level, cells=self._fit(min(level.cells, most))) for level in levels)

    def fine_cells(self, recipe: Refinement, level: FineLevel) -> float:
        return self._fit(min(recipe.cells, self.resolved_cells)) / level.shrink

    def _fit(self, cells: float) -> float:
        return _fitted_cells(cells, self.space.grid, self.tuning)

    @property
    def across_contrasts(self) -> tuple[Level, ...]:
        most = self.tuning.descriptor_cells[self.space.grid.ndim - 1]
        return self.fitted(self.tuning.across_contrasts, most)

    def work(self, levels: Iterable[Level], recipe: Refinement | None = None) -> float:
        """Roughly the running time of these levels and of a refinement, for the progress."""
        fine = sum(self.fine_work(recipe, level) for level in recipe.levels) if recipe else 0
        return fine + sum(self._work(level.iterations, level.cells) for level in levels)

    def fine_work(self, recipe: Refinement, level: FineLevel) -> float:
        return self._work(level.iterations, self.fine_cells(recipe, level))

    def _work(self, iterations: int, cells: float) -> float:
        return iterations * cells ** (self.space.grid.ndim / 2)

    @property
    def cautious_opening(self) -> tuple[Level, ...]:
        """It starts from the broad motion, which is all that the first level finds."""
        levels = self.schedule.opening[1:] if self.options.robust else ()
        return tuple(replace(level, weighting="cautious") for level in levels)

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
    if options.appearance not in ("auto", "intensity") and _keeps_to_paper(options, grid):
        raise ValueError(
            f"appearance={options.appearance!r} needs a slice or a volume, robust=True, "
            "boundary='free' and a solver other than 'fem'. Those others compare intensities."
        )
    schedule = _fitted(tuning.robust if options.robust else tuning.plain, grid, options, tuning)
    alpha = usual_alpha = max(tuning.length_scale, tuning.fewest_pixels * min(grid.spacing))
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
    return Plan(space, wavenumber, schedule, options, tuning, max(alpha / usual_alpha, 1))


def _fitted_cells(cells: float, grid: Grid, tuning: SearchTuning) -> float:
    """That many cells along the longest side, or the image's own where it has hardly more."""
    native = 1 / min(grid.spacing)
    return native if native < tuning.least_shrink * cells else cells


def _keeps_to_paper(options: Options, grid: Grid) -> bool:
    """The paper's energy, elements and boundaries have one velocity, and compare intensities."""
    return (
        not options.robust
        or options.solver == "fem"
        or options.boundary != "free"
        or grid.ndim == 1
    )


def _fitted(schedule: Schedule, grid: Grid, options: Options, tuning: SearchTuning) -> Schedule:
    """The schedule with no level finer than the image, and with the solver that was asked for."""
    fem = options.solver == "fem" or (options.solver == "auto" and grid.ndim == 1)
    if fem and grid.ndim == 3:
        raise ValueError("solver='fem' takes signals and slices. For a volume use 'streamline'.")
    if fem:
        check_element_memory(grid, options, tuning)
    native = 1 / min(grid.spacing)
    *closing, last = schedule.closing
    large_volume = (
        grid.ndim == 3 and options.robust and closing[-1].cells >= tuning.most_volume_cells
    )
    if large_volume or native < tuning.least_shrink * closing[-1].cells:
        last = closing.pop()
    last = replace(last, swelling_limit=tuning.swelling_limit)
    if not options.robust and grid.ndim == 1:
        last = replace(last, iterations=tuning.signal_iterations)

    def fitted(level: Level) -> Level:
        cells = _fitted_cells(level.cells, grid, tuning)
        return replace(level, cells=cells, finite_elements=fem and not options.robust)

    closing = [*map(fitted, [*closing, last])]
    if options.robust and not fem and len(closing) > 1 and closing[-2].cells == closing[-1].cells:
        # The image is no finer than the level before, so the last one only finishes its work.
        before, last = closing[-2:]
        last = replace(last, iterations=tuning.repeat_iterations)
        whole = replace(last, iterations=before.iterations + last.iterations)
        closing[-2:] = [whole] if grid.ndim == 3 else [before, last]  # a volume is slow to weigh
    if fem and options.robust:
        # On coarse levels finite elements cannot tell a lesion from motion, so they only finish.
        closing.append(replace(closing[-1], iterations=tuning.fem_iterations, finite_elements=True))
    share = tuning.volume_opening if grid.ndim == 3 and options.robust else 1
    opening = [fitted(replace(level, cells=share * level.cells)) for level in schedule.opening]
    return replace(schedule, opening=tuple(opening), closing=tuple(closing))
