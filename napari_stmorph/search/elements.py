"""Finite elements for a placed pair, started from the film along the streamlines."""

import math

import numpy as np

from napari_stmorph.inputs.limits import check_memory
from napari_stmorph.inputs.options import Options
from napari_stmorph.model.affine import scaling, transformed
from napari_stmorph.model.fem.solver import FiniteElementSolver
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.slabs import indices
from napari_stmorph.model.splines import along_axes, raising_matrices
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.tuning import SEARCH, SearchTuning

BYTES_PER_NODE = {"reduced": 80, "full": 260}
PLAIN_STEPS = 15  # the paper's


def check_element_memory(grid: Grid, options: Options, tuning: SearchTuning = SEARCH) -> None:
    """Refuse at the start a film on `grid` that would not fit."""
    nodes = math.prod(grid.shape) * ((options.time_steps or tuning.element_steps[1]) + 1)
    remedy = "Lower time_steps, shrink the images, or use solver='streamline'."
    check_memory("solver='fem'", nodes * BYTES_PER_NODE[options.quadrature], remedy)


def element_steps(flow: Flow, grid: Grid, options: Options, tuning: SearchTuning = SEARCH) -> int:
    """The number of cells in time: the caller's, or enough for most of the motion so far."""
    if options.time_steps:
        return options.time_steps
    moves, _ = flow.between(1, 0)
    reach = max(
        np.quantile(np.abs(move), 0.95) * fine / coarse
        for move, fine, coarse in zip(moves, flow.grid.spacing, grid.spacing, strict=True)
    )
    # An edge that crosses more than a pixel in one step smears, and biases the motion.
    fewest = tuning.element_steps[0] if options.robust else PLAIN_STEPS
    return min(max(math.ceil(reach), fewest), tuning.element_steps[1])


def element_solver(
    pair: Pair, flow: Flow, steps: int, options: Options, tuning: SearchTuning = SEARCH
) -> FiniteElementSolver:
    """The solver on the pair's grid. The target's weights travel with the flow."""
    grid, nodes = pair.grid, indices(pair.grid.shape)
    raising = raising_matrices(flow.mesh, grid)
    to_cells = scaling(np.divide(flow.grid.spacing, grid.spacing))
    to_index = pair.to_template @ scaling(grid.spacing)
    weight = np.ones_like(pair.target) if pair.target_weight is None else pair.target_weight
    read_template = Linear(pair.template, grid.ndim, grid.periodic)
    read_target = Linear(np.stack([pair.target, weight]), grid.ndim, grid.periodic)
    film, weights = np.empty((2, steps + 1, *grid.shape), np.float32)
    for step, time in enumerate(np.linspace(0, 1, steps + 1).tolist()):
        to_template, to_target, share = flow.ends(time)
        starts, stops = (
            nodes + along_axes(raising, transformed(to_cells, moves))
            for moves in (to_template, to_target)
        )
        template = read_template(transformed(to_index, starts))
        target, weights[step] = read_target(stops)
        film[step] = template + along_axes(raising, share) * (target - template)
    solver = FiniteElementSolver(
        film[0], film[-1], grid, steps, weight=weights, quadrature=options.quadrature, guess=film
    )
    if not options.robust:
        solver.tolerance = tuning.plain_tolerance[grid.ndim - 1]
    return solver
