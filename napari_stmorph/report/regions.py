"""Outlines on one grid, each kept in its own box, so that a plane cuts only those that it meets."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from napari_stmorph.aligned.boxes import Box, box_around
from napari_stmorph.report.planes import Plane, box_from, widest_at


class Regions:
    """Masks by name, each within its box. Those `rejected` are drawn only when they are chosen."""

    def __init__(
        self,
        masks: Mapping[str, tuple[Box, np.ndarray]],
        colour: tuple[int, int, int],
        rejected: Collection[str] = (),
    ) -> None:
        self.masks, self.colour, self.rejected = masks, colour, frozenset(rejected)
        self._names = list(masks)
        self._ends = np.array([_ends_of(box) for box, _ in masks.values()])

    @classmethod
    def of_pixels(
        cls,
        pixels: Mapping[str, np.ndarray],
        shape: tuple[int, ...],
        colour: tuple[int, int, int],
        rejected: Collection[str] = (),
    ) -> "Regions":
        """From flat indices. A name without any is left out."""
        tight = np.zeros(len(shape))
        masks = {name: box_around(own, shape, tight) for name, own in pixels.items() if len(own)}
        return cls(masks, colour, rejected)

    def placed(self, window: Box) -> "Regions":
        """On the whole grid, if they were given within this window of it."""
        corner = _ends_of(window)[0]
        masks = {
            name: (box_from(*(_ends_of(box) + corner)), mask)
            for name, (box, mask) in self.masks.items()
        }
        return Regions(masks, self.colour, self.rejected)

    def widest(self, name: str) -> np.ndarray:
        box, mask = self.masks[name]
        return widest_at(mask, box)

    def cut(self, plane: Plane) -> Iterator[tuple[str, int, int, np.ndarray]]:
        """The name, top, left and mask of each region in a plane, as the screen shows it."""
        if not self._names:
            return
        window = _ends_of(plane.window)
        starts, stops = self._ends[:, 0], self._ends[:, 1]
        firsts, lasts = np.maximum(starts, window[0]), np.minimum(stops, window[1])
        for k in np.flatnonzero((firsts < lasts).all(axis=1)):
            name = self._names[k]
            mask = self.masks[name][1][box_from(firsts[k] - starts[k], lasts[k] - starts[k])]
            if mask.any():
                before, after = firsts[k] - window[0], window[1] - lasts[k]
                runs = zip(plane.axes, plane.signs, strict=True)
                top, left = (0, *(int((before if s > 0 else after)[a]) for a, s in runs))[-2:]
                yield name, top, left, plane.upright(mask)

    def painted(self, plane: Plane) -> np.ndarray:
        """Rows and columns, with a different number in each region that was not rejected."""
        labels = np.zeros((1, *plane.counts)[-2:], np.int32)
        for number, (name, top, left, mask) in enumerate(self.cut(plane), start=1):
            if name not in self.rejected:
                labels[top : top + mask.shape[0], left : left + mask.shape[1]][mask] = number
        return labels


def _ends_of(box: Box) -> np.ndarray:
    return np.array([[side.start for side in box], [side.stop for side in box]])
