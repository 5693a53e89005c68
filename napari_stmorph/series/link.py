"""One pair of a series, seen from the last scan: on that scan's grid, and in its units."""

import functools
from dataclasses import dataclass, field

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
    Where the fixed scan has no data, the film shows the start of the `later` link.
    """

    solution: Solution
    shape: tuple[int, ...]
    placing: np.ndarray
    gain: float = 1.0
    offset: float = 0.0
    later: "Link | None" = None
    _opening: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def last(cls, solution: Solution) -> "Link":
        return cls(solution, solution.fixed.values.shape, np.eye(solution.ndim + 1))

    def preceded_by(self, earlier: Solution) -> "Link":
        placing = self.solution.prealignment @ self.placing
        return Link(earlier, self.shape, placing, *self._start, later=self)

    def frame(self, time: float, part: str, window: Window) -> np.ndarray:
        """The pair's film at `time`, from 0 to 1, in a window of the last scan."""
        solution = self.solution
        is_placed = solution.fixed.values.shape == self.shape and np.array_equal(
            self.placing, np.eye(solution.ndim + 1)
        )
        if is_placed and (solution.fixed.valid is None or self.later is None):
            return self._in_last_units(self._film.frame(time, part, window), time)
        points = self._points(window)
        box, inside = self._box_round(points)
        lacking = ~solution.holds(solution.fixed, points)

        def resampled(moment: float) -> np.ndarray:
            frame = Linear(self._film.frame(moment, part, box), solution.ndim)(inside)
            frame = self._in_last_units(frame, moment)
            if self.later and lacking.any():
                np.copyto(frame, self.later.opening(window), where=lacking)
            return frame

        frame = resampled(time)
        if part != "change" and time < 1:
            # The pair before ends on our moving scan, resampled once. Our film starts on it
            # resampled twice, and cropped to our fixed scan. Fading that difference out joins them.
            starts = transformed(solution.prealignment, points)
            gain, offset = self._start
            start = gain * solution.reader(solution.moving.values)(starts) + offset
            frame += (1 - time) * solution.holds(solution.moving, starts) * (start - resampled(0))
        return frame

    def opening(self, window: Window) -> np.ndarray:
        """The first frame. That of the last window is kept, since every earlier link may ask."""
        if (frame := self._opening.get(str(window))) is None:
            frame = self.frame(0, "both", window)
            self._opening.clear()
            self._opening[str(window)] = frame
        return frame

    def origins(self, time: float, window: Window) -> np.ndarray:
        """Where the tissue in a window of the frame at `time` lay, as indices of moving."""
        flow, points = self.solution.flow, self._points(window)
        box, inside = self._box_round(points)
        moves = flow.on_pixels(flow.between(time, 0, box)[0], box)
        points = points + Linear(moves, self.solution.ndim)(inside)
        return transformed(self.solution.prealignment, points)

    def _in_last_units(self, frame: np.ndarray, time: float) -> np.ndarray:
        at_end = self.gain * frame + self.offset
        gain, offset = self._start
        at_start = gain * (frame - self.solution.offset) / self.solution.gain + offset
        return at_start + time * (at_end - at_start)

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
