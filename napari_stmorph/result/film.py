"""The film from the aligned moving image to the fixed one, on the fixed grid and scale."""

import functools

import numpy as np

from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.affine import scaling, transformed
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.slabs import slabs
from napari_stmorph.model.velocity import Smoother
from napari_stmorph.result.solution import Solution
from napari_stmorph.search.elements import element_solver
from napari_stmorph.search.pair import Pair

PARTS = ("both", "motion", "change")


class Film:
    """Makes frames one at a time, and only in the window asked for.

    Tissue that either scan lacks is shown as it is in the later one, so that it neither fades
    in nor out.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution, self._flow = solution, solution.flow
        self._read_fixed = solution.reader(solution.fixed.values)
        self._read_moving = solution.reader(solution.moving.values)

    def frame(self, time: float, part: str, window: tuple[slice, ...]) -> np.ndarray:
        solution = self._solution
        if part == "change":
            return solution.fixed.values[window] - (1 - time) * solution.change[window]
        if part == "both" and solution.fem_steps is not None:
            step = min(int(time * solution.fem_steps), solution.fem_steps - 1)
            before, after = self._finite_elements[(slice(step, step + 2), *window)]
            later = time * solution.fem_steps - step
            return self._along_streamlines(time, True, window, (1 - later) * before + later * after)
        return self._along_streamlines(time, part == "both", window)

    def _along_streamlines(
        self, time: float, change: bool, window: tuple[slice, ...], solved: np.ndarray | None = None
    ) -> np.ndarray:
        """I = template + (gamma_t / gamma_1) (target - template), each at its end of the line.

        A frame that finite elements have `solved` takes the place of that formula.
        """
        solution, flow = self._solution, self._flow
        to_template, to_target, share = flow.ends(time, window)
        ranges = [range(size)[rows] for size, rows in zip(flow.grid.shape, window, strict=True)]
        frame = np.empty([len(along) for along in ranges], np.float32)

        def fill(rows: slice) -> None:
            some = ranges[0][rows]
            part = (slice(some.start, some.stop, some.step), *window[1:])
            axes = (np.array(along, np.float32) for along in (some, *ranges[1:]))
            points = np.array(np.meshgrid(*axes, indexing="ij", copy=False))
            starts = transformed(solution.prealignment, points + flow.on_pixels(to_template, part))
            held = solution.holds(solution.moving, starts) | solution.extends_moving
            frame[rows] = solution.gain * self._read_moving(starts) + solution.offset
            if not change and held.all():
                return
            ends = points + flow.on_pixels(to_target, part)
            target = self._read_fixed(ends)
            if solved is not None:
                frame[rows] = solved[rows]
            elif change:
                frame[rows] += flow.on_pixels(share, part).clip(0, 1) * (target - frame[rows])
            if change and solution.fixed.valid is not None and not solution.extends_moving:
                held &= solution.fixed.valid.take(solution.nearest(solution.fixed, ends))
            np.copyto(frame[rows], target, where=~held)

        map_pieces(fill, slabs(frame.shape))
        return frame

    @functools.cached_property
    def _finite_elements(self) -> np.ndarray:
        """The paper's film for the velocity found: the two scans as they are, with no weights."""
        solution, flow = self._solution, self._flow
        assert isinstance(flow, Flow)  # finite elements never have a fine velocity
        template = solution.gain * solution.moving.values + solution.offset
        # Single precision needs values near 1; the problem is linear, so the film scales back.
        low, span = float(template.min()), float(np.ptp(template))
        placement = solution.prealignment @ scaling(1 / np.array(flow.grid.spacing))
        pair = Pair(
            (solution.fixed.values - low) / span, (template - low) / span, flow.grid, placement
        )
        solver = element_solver(pair, flow, solution.fem_steps or 1, solution.options)
        velocity = Smoother(flow.space, solver.times, solver.points)(flow.control)
        return low + span * solver.solve(velocity)
