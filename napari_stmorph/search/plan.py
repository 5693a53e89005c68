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
from napari_stmorph.search.schedule import Level, Schedule
from napari_stmorph.search.tuning import SEARCH, SearchTuning


@dataclass(frozen=True)
class Plan:
    """`schedule` is fitted to the image, and `wavenumber` is the largest that `space` holds.

    The fine velocity's knots are `fine_stretch` times further apart under a long `length_scale`,
    and its levels are no finer than the `resolved_cells` that the image's detail warrants.
    `hounsfield` says that the leading sequence is CT.
    """

    space: VelocitySpace
    wavenumber: float
    schedule: Schedule
    options: Options
    tuning: SearchTuning
    fine_stretch: float
    resolved_cells: float = math.inf
    hounsfield: bool = False

    @property
    def prealign(self) -> str | None:
        """A boundary condition says that the caller has placed the images."""
        placed = self.options.prealign == "auto" and self.options.boundary != "free"
        return None if placed else self.options.prealign

    @property
    def meets_halfway(self) -> bool:
        return not keeps_to_paper(self.options, self.space.grid.ndim)

    @property
    def chooses_appearance(self) -> bool:
        """Whether the search may go beyond intensities."""
        return self.meets_halfway and self.options.appearance != "intensity"

    @property
    def correlates(self) -> bool:
        """A given penalty prices intensities, and under "auto" correlation must not overrule it."""
        priced = self.options.appearance == "auto" and self.options.change_penalty
        return self.chooses_appearance and not priced

    @property
    def levels(self) -> tuple[Level, ...]:
        return self.schedule.opening + self.schedule.closing

    @property
    def fine_cells(self) -> tuple[float, ...]:
        """The resolution of each level of the fine velocity. Each has twice that of the last."""
        if not self.correlates:
            return ()
        grid, tuning = self.space.grid, self.tuning
        most, least = tuning.fine_cells / (grid.ndim - 1), tuning.coarsest_fine_cells
        cells = [_fitted_cells(min(most, max(self.resolved_cells, least)), grid, tuning)]
        while len(cells) < 2 or cells[0] / 2 >= least:
            cells.insert(0, cells[0] / 2)
        return tuple(cells)

    def fine_iterations(self, cells: float) -> int:
        return self.tuning.fine_iterations * (1 if cells == self.fine_cells[-1] else 2)

    def knots(self, grid: Grid) -> Grid:
        """The fine velocity's mesh on a level: every other pixel, or fewer in a large volume."""
        finest = self.fine_cells[-1] if self.fine_cells and grid.ndim > 2 else 0
        pixels = max(2, finest / self.tuning.most_knots) * self.fine_stretch
        return grid.coarsened(pixels * min(grid.spacing), fewest_cells=2)

    def windows(self, grid: Grid) -> Grid:
        """The mesh of the correlation's windows. A slice's are wider, to hold as many pixels."""
        pixels = 2 if grid.ndim > 2 else self.tuning.slice_window
        return grid.coarsened(pixels * min(grid.spacing))

    def work(self, levels: Iterable[Level]) -> float:
        """Roughly the running time of these levels, for the progress."""
        return sum(self._work(level.iterations, level.cells) for level in levels)

    def fine_work(self, resolutions: Iterable[float]) -> float:
        return sum(self._work(self.fine_iterations(cells), cells) for cells in resolutions)

    def _work(self, iterations: int, cells: float) -> float:
        return iterations * cells ** (self.space.grid.ndim / 2)

    @property
    def no_motion(self) -> Flow:
        return Flow(self.space, np.zeros(self.space.shape), self.mesh(1), 1)

    def mesh(self, band: float) -> Grid:
        """Two particles to the shortest half wave of that share, and at both ends of each axis."""
        grid, spacing = self.space.grid, math.pi / (2 * self.wavenumber * band)
        cells = grid.coarsened(spacing, self.tuning.fewest_cells).cells
        return Grid(tuple(count + 1 for count in cells), grid.lengths)

    def with_particles(self, flow: Flow, level: Level) -> Flow:
        """The flow on the level's mesh, in enough steps for its strain."""
        flow = replace(flow, mesh=self.mesh(level.band * level.particles))
        # For finite elements `time_steps` counts their cells instead.
        if self.options.time_steps and not self.schedule.closing[-1].finite_elements:
            return replace(flow, steps=self.options.time_steps)
        steps = math.ceil(2 * flow.strain)  # the midpoint rule cannot fold at half a strain a step
        return replace(
            flow, steps=min(max(steps, self.schedule.fewest_steps), self.tuning.most_steps)
        )


def plan_search(grid: Grid, unit: float, options: Options, tuning: SearchTuning = SEARCH) -> Plan:
    """Plan for an image on `grid`, whose longest side is `unit` long in the unit of the spacing."""
    if options.appearance not in ("auto", "intensity") and keeps_to_paper(options, grid.ndim):
        raise ValueError(
            f"appearance={options.appearance!r} needs a slice or a volume, robust=True, "
            "boundary='free' and a solver other than 'fem'. Those others compare intensities."
        )
    schedule = _fitted(tuning.robust if options.robust else tuning.plain, grid, options, tuning)
    alpha = usual_alpha = max(tuning.length_scale, tuning.fewest_pixels * min(grid.spacing))
    if options.length_scale:
        alpha = options.length_scale / unit
    wavenumber = min(
        max(schedule.cutoff / alpha, tuning.fewest_half_waves * math.pi),
        math.pi * math.sqrt(grid.ndim) / min(grid.spacing),
        math.pi * (tuning.most_modes / math.prod(grid.lengths)) ** (1 / grid.ndim),
    )
    space = VelocitySpace.up_to(wavenumber, grid, options.boundary, alpha, schedule.time_modes)
    if not options.robust:
        *levels, last = schedule.closing
        factor = tuning.plain_particles ** (1 / grid.ndim) * math.pi / (2 * wavenumber)
        schedule = replace(schedule, closing=(*levels, replace(last, particles=max(factor, 1))))
    return Plan(space, wavenumber, schedule, options, tuning, max(alpha / usual_alpha, 1))


def keeps_to_paper(options: Options, ndim: int) -> bool:
    """The paper's energy, elements and boundaries have one velocity, and compare intensities."""
    return not options.robust or options.solver == "fem" or options.boundary != "free" or ndim == 1


def _fitted_cells(cells: float, grid: Grid, tuning: SearchTuning) -> float:
    """That many cells along the longest side, or the image's own where it has hardly more."""
    native = 1 / min(grid.spacing)
    return native if native < tuning.least_shrink * cells else cells


def _fitted(schedule: Schedule, grid: Grid, options: Options, tuning: SearchTuning) -> Schedule:
    """The schedule with no level finer than the image, and with the solver that was asked for."""
    fem = options.solver == "fem" or (options.solver == "auto" and grid.ndim == 1)
    if fem and grid.ndim > 2:
        raise ValueError("solver='fem' takes signals and slices. For a volume use 'streamline'.")
    if fem:
        check_element_memory(grid, options, tuning)
    # A volume has many more pixels to a mode, so its levels are coarser.
    share = 0.5 if grid.ndim > 2 and options.robust else 1

    def fitted(level: Level) -> Level:
        cells = _fitted_cells(share * level.cells, grid, tuning)
        return replace(level, cells=cells, finite_elements=fem and not options.robust)

    *closing, last = map(fitted, schedule.closing)
    if not options.robust and last.cells == closing[-1].cells:
        last = closing.pop()
    if not options.robust and grid.ndim == 1:
        last = replace(last, iterations=tuning.signal_iterations)
    closing.append(replace(last, swelling_limit=tuning.swelling_limit))
    if fem and options.robust:
        # On coarse levels finite elements cannot tell a lesion from motion, so they only finish.
        closing.append(replace(closing[-1], iterations=last.iterations // 2, finite_elements=True))
    return replace(schedule, opening=tuple(map(fitted, schedule.opening)), closing=tuple(closing))
