"""One pair of a series, seen from the last scan: on that scan's grid, and in its units."""

import functools
from dataclasses import dataclass

import numpy as np

from napari_stmorph.model.affine import transformed
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.result.film import Film
from napari_stmorph.result.solution import Solution

Window = tuple[slice, ...]

# A match of intensities that moves black and white by less than this share of their distance is
# within its own error, which would add up over a long series. Such scans keep their values.
SAME_SCALE = 0.02


@dataclass(frozen=True, eq=False)
class Link:
    """A pair, and what leads from the last scan, of `shape`, to the pair's fixed scan.

    `placing` takes an index of the last scan to one of the fixed scan, through every pre-alignment
    in between. `gain` and `offset` take the fixed scan's values to the last one's units.
    """

    solution: Solution
    shape: tuple[int, ...]
    placing: np.ndarray
    gain: float = 1.0
    offset: float = 0.0

    @classmethod
    def last(cls, solution: Solution) -> "Link":
        return cls(solution, solution.fixed.values.shape, np.eye(solution.ndim + 1))

    def preceded_by(self, earlier: Solution) -> "Link":
        return Link(earlier, self.shape, self.solution.prealignment @ self.placing, *self._start)

    def frame(self, time: float, part: str, window: Window) -> np.ndarray:
        """The pair's film at `time`, from 0 to 1, in a window of the last scan."""
        frame = self._placed_frame(time, part, window)
        at_end = self.gain * frame + self.offset
        gain, offset = self._start
        at_start = gain * (frame - self.solution.offset) / self.solution.gain + offset
        return at_start + time * (at_end - at_start)

    def origins(self, time: float, window: Window) -> np.ndarray:
        """Where the tissue in a window of the frame at `time` lay, as indices of moving."""
        flow, points = self.solution.flow, self._points(window)
        box, inside = self._box_round(points)
        moves = flow.on_pixels(flow.between(time, 0)[0], box)
        points = points + Linear(moves, self.solution.ndim)(inside)
        return transformed(self.solution.prealignment, points)

    def _placed_frame(self, time: float, part: str, window: Window) -> np.ndarray:
        solution = self.solution
        same_shape = solution.fixed.values.shape == self.shape
        if same_shape and np.array_equal(self.placing, np.eye(solution.ndim + 1)):
            return self._film.frame(time, part, window)
        points = self._points(window)
        box, inside = self._box_round(points)

        def resampled(moment: float) -> np.ndarray:
            return Linear(self._film.frame(moment, part, box), solution.ndim)(inside)

        frame = resampled(time)
        if part != "change" and time < 1:
            # The pair before ends on our moving scan, resampled once. Our film starts on it
            # resampled twice, and cropped to our fixed scan. Fading that difference out joins them.
            start = solution.reader(solution.moving.values)(
                transformed(solution.prealignment, points)
            )
            frame += (1 - time) * (solution.gain * start + solution.offset - resampled(0))
        return frame

    @functools.cached_property
    def _start(self) -> tuple[float, float]:
        """The gain and offset that take the moving scan's values to the last one's units."""
        own, ends = self.solution, np.array(self.solution.moving.span())
        if abs(own.gain * ends + own.offset - ends).max() <= SAME_SCALE * np.ptp(ends):
            return self.gain, self.offset
        return self.gain * own.gain, self.gain * own.offset + self.offset

    @functools.cached_property
    def _film(self) -> Film:
        return Film(self.solution)

    def _points(self, window: Window) -> np.ndarray:
        sides = zip(self.shape, window, strict=True)
        nodes = [np.arange(size, dtype=np.float32)[rows] for size, rows in sides]
        return transformed(self.placing, np.array(np.meshgrid(*nodes, indexing="ij", copy=False)))

    def _box_round(self, points: np.ndarray) -> tuple[Window, np.ndarray]:
        """The least window of the fixed scan that holds `points`, and their indices in it."""
        flat, shape = points.reshape(len(points), -1), np.array(self.solution.fixed.values.shape)
        first = np.floor(flat.min(axis=1)).clip(0, shape - 2).astype(int)
        stop = (np.floor(flat.max(axis=1)).astype(int) + 2).clip(first + 2, shape)
        inside = (flat - first[:, None].astype(np.float32)).reshape(points.shape)
        return tuple(map(slice, first.tolist(), stop.tolist())), inside
