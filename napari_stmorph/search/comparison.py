"""One channel's images at one level under the smooth flow, and the inner problem that they pose.

By default both move to the middle time, so that neither is the one that is resampled. The paper's
solvers and self-similarity carry the template to the target.
"""

import functools
import itertools
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from napari_stmorph.appearance.agreement import Agreement
from napari_stmorph.appearance.intensity import IntensityMatch
from napari_stmorph.appearance.protocol import Aligned, Match, Source
from napari_stmorph.appearance.tuning import EPSILON
from napari_stmorph.appearance.weights import outside_air
from napari_stmorph.kernels.lanes import interleaved
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.affine import scaling, transformed
from napari_stmorph.model.correlation import HalfwayMismatch, HalfwayWindows
from napari_stmorph.model.filters import blurred, resampled, sharpened
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.inner import InnerSolver
from napari_stmorph.model.knots import fitting_matrix
from napari_stmorph.model.measure import Template, as_spline
from napari_stmorph.model.meeting import HalfwaySolver
from napari_stmorph.model.particles import Particles
from napari_stmorph.model.slabs import by_slabs, indices
from napari_stmorph.model.splines import along_axes
from napari_stmorph.model.streamline import StreamlineSolver, template_field
from napari_stmorph.model.velocity import smoother_on
from napari_stmorph.search.candidate import Channel
from napari_stmorph.search.elements import element_solver, element_steps
from napari_stmorph.search.pair import FEWEST_CELLS, Pair
from napari_stmorph.search.plan import Plan
from napari_stmorph.search.schedule import Level


class Comparison(ABC):
    aligned: Aligned

    def __init__(self, channel: Channel, flow: Flow, level: Level, plan: Plan) -> None:
        self._channel, self._flow, self._level, self._plan = channel, flow, level, plan
        self._pair = channel.pyramid[level.cells].softened(level.blur)

    @functools.cached_property
    def match(self) -> Match:
        return self._channel.appearance.match(self.aligned, self._level.shading_restraint)

    @functools.cached_property
    def agreement(self) -> Agreement:
        return Agreement(self.aligned, self._plan.tuning.appearance)

    @functools.cached_property
    def tissue(self) -> np.ndarray | None:
        """False in the air; None if there is none."""
        return outside_air(self.aligned, self._plan.tuning.appearance)

    @functools.cached_property
    def penalty(self) -> float:
        return min(self._wanted_penalty, self._level.most_penalty)

    @property
    def _wanted_penalty(self) -> float:
        by_intensity = isinstance(self.match, IntensityMatch)  # other measures have other units
        return (by_intensity and self._plan.options.change_penalty) or self.match.penalty()

    def _weight(self) -> np.ndarray:
        weight = self.match.weights(self._level.slip, self._wanted_penalty)
        # On a rough level, tissue may yet move into the air.
        if self._level.is_rough or not self._plan.options.robust or self.tissue is None:
            return weight
        return weight * self.tissue

    @abstractmethod
    def inner_problem(self) -> tuple[InnerSolver, np.ndarray]:
        """The solver, and half the Gauss-Newton Hessian of its energy on the flow's mesh."""


class OnTarget(Comparison):
    def __init__(self, channel: Channel, flow: Flow, level: Level, plan: Plan) -> None:
        super().__init__(channel, flow, level, plan)
        pair, mesh, grid = self._pair, flow.mesh, self._pair.grid
        self._particles = Particles(
            mesh, grid.periodic, flow.steps, swelling_limit=level.swelling_limit
        )
        self._to_template = pair.to_template @ scaling(mesh.spacing)
        velocity = smoother_on(flow.space, tuple(self._particles.times), mesh)(flow.control)
        field = template_field(self._particles.trace(velocity), self._to_template)

        def carry(image: np.ndarray) -> np.ndarray:
            return Template(image, mesh, grid).carried(field)

        weight = _posed_weight(pair)
        if pair.template_weight is not None:
            weight = weight * np.square(np.square(carry(pair.template_weight)))
        images = carry(pair.template), as_spline(pair.target, grid.periodic)
        source = Source(pair.template_grid, pair.to_template[:-1, :-1], carry)
        self.aligned = Aligned(images, grid, weight, pair.template, pair.target, source)

    def inner_problem(self) -> tuple[InnerSolver, np.ndarray]:
        flow, plan, match, weight = self._flow, self._plan, self.match, self._weight()
        curvature = match.curvature(weight, flow.mesh)
        if not self._level.finite_elements:
            measure = match.measure(weight, flow.mesh)
            return StreamlineSolver(measure, self._particles, self._to_template), curvature
        assert isinstance(match, IntensityMatch)  # the plan refuses other models
        template, target = match.corrected()
        pair = replace(self._pair, target=target, template=template, target_weight=weight)
        steps = element_steps(flow, pair.grid, plan.options, plan.tuning)
        return element_solver(pair, flow, steps, plan.options, plan.tuning), curvature


def _posed_corners(pair: Pair) -> np.ndarray:
    """The template indices of the target's corners, `(ndim, corners)`."""
    corners = np.array(list(itertools.product(*((0, side) for side in pair.grid.lengths))), float)
    return transformed(pair.to_template, corners.T)


def _posed_weight(pair: Pair) -> np.ndarray:
    """The caller's weights, less the pixels that the posed template does not reach."""
    weight = np.ones_like(pair.target) if pair.target_weight is None else pair.target_weight
    matrix, shape = pair.to_template @ scaling(pair.grid.spacing), weight.shape
    if pair.inside(_posed_corners(pair)).min() > 1 - EPSILON:
        return weight
    return weight * by_slabs(
        lambda rows: pair.inside(transformed(matrix, indices(shape, rows))), shape
    )


class Meeting:
    """The pair's two sides at the middle time of the flow: the template, and then the target."""

    def __init__(self, pair: Pair, flow: Flow) -> None:
        self._pair, self._mesh = pair, flow.mesh
        to_indices = pair.to_template, scaling(np.reciprocal(pair.grid.spacing))
        self._ends = [transformed(*each) for each in zip(to_indices, flow.halves, strict=True)]
        fitting = [fitting_matrix(size) for size in flow.mesh.shape]
        self._fields = [interleaved(along_axes(fitting, ends)) for ends in self._ends]

    def images(self) -> tuple[np.ndarray, np.ndarray]:
        given = self._pair.template, self._pair.target
        earlier, later = map_pieces(lambda side: self._carried(given[side], side), (0, 1))
        return earlier, later

    def weight(self) -> np.ndarray:
        """The product of both sides' weights, which is zero where either has no data."""
        pair = self._pair
        # Blurring repeats a scan's border, and a slab's last slice is brighter. Where the other
        # scan goes on beyond that border, it would pass for motion.
        ends, last = _posed_corners(pair), np.array(pair.template.shape)[:, None] - 1
        margin = min(float(np.minimum(np.abs(ends), np.abs(ends - last)).max()), 2)
        depths = [
            (size + 1) / 2
            - np.abs(index - (size - 1) / 2)
            - min(max(size / FEWEST_CELLS - 1, 0), margin)
            for ends, image in zip(self._ends, (pair.template, pair.target), strict=True)
            for index, size in zip(ends, image.shape, strict=True)
        ]
        weight = np.ones_like(pair.target)
        for depth in map(np.minimum, depths[: pair.grid.ndim], depths[pair.grid.ndim :]):
            if depth.min() < 1:
                weight *= resampled(depth, pair.grid.shape).clip(0, 1)
        for side, given in enumerate((pair.template_weight, pair.target_weight)):
            if given is not None:
                weight *= np.square(np.square(self._carried(given, side)))
        return weight

    def _carried(self, image: np.ndarray, side: int) -> np.ndarray:
        return Template(image, self._mesh, self._pair.grid).carried(self._fields[side])


class Halfway(Comparison):
    def __init__(self, channel: Channel, flow: Flow, level: Level, plan: Plan) -> None:
        super().__init__(channel, flow, level, plan)
        meeting = Meeting(self._pair, flow)
        images = meeting.images()
        self.aligned = Aligned(images, self._pair.grid, meeting.weight(), *images)

    def inner_problem(self) -> tuple[InnerSolver, np.ndarray]:
        """Correlation has a fixed price, so it counts for more as the noise lowers the penalty."""
        flow, plan, match, weight = self._flow, self._plan, self.match, self._weight()
        assert isinstance(match, IntensityMatch)  # other models compare on the target
        grid, mesh, tuning = self._pair.grid, flow.mesh, plan.tuning
        windows = plan.windows(grid)
        earlier, later = map_pieces(
            lambda image: sharpened(image, tuning.sharpening / 2), match.images
        )
        both = HalfwayWindows(earlier, later, sparse_lines(weight, grid, plan), mesh, grid, windows)
        share = tuning.correlation_penalty / self.penalty if plan.correlates else 0.0

        mean, square = (
            blurred(image, grid, min(windows.spacing) / 2, windows) for image in (later, later**2)
        )
        variance = (square - mean**2).clip(0)
        counted = (mean > tuning.appearance.tissue) & (resampled(weight, windows.shape) > 0)
        floor = flat_variance(variance[counted], plan)
        gain = resampled(1 + np.float32(share) / (variance + np.float32(floor)), grid.shape)
        velocity = smoother_on(flow.space, (0.5,), mesh)(flow.control)
        solver = HalfwaySolver(HalfwayMismatch(both, share, 1.0, floor), velocity, mesh, grid)
        return solver, match.curvature(weight * gain, mesh)


def flat_variance(variances: np.ndarray, plan: Plan) -> float:
    """The variance below which a window is flat, given those of the windows in tissue."""
    usual = float(np.median(variances)) if variances.size else 0.0
    return max(plan.tuning.flat_share * usual, plan.tuning.appearance.least_noise**2)


def sparse_lines(weight: np.ndarray, grid: Grid, plan: Plan) -> np.ndarray:
    """Keep one line to a knot in a large volume. The splines have blurred the others into it."""
    if weight.ndim <= 2 or weight.size < plan.tuning.sparse_pixels:
        return weight
    diagonals = np.add.outer(*map(np.arange, weight.shape[:2]))
    step = round(min(plan.knots(grid).spacing) / min(grid.spacing))
    return weight * (step * (diagonals % step == 0)).astype(weight.dtype)[..., None]
