"""What is drawn over a scan: a region's outline in the slice on screen, and its diameters."""

from dataclasses import dataclass, replace

import numpy as np

from napari_stmorph.plugin.display.framing import Plane
from napari_stmorph.report.pictures import OUTLINE_COLOUR

VERDICT_COLOURS = {
    "unreviewed": "#" + bytes(OUTLINE_COLOUR).hex(),
    "accepted": "#2fe39a",
    "rejected": "#9aa0a6",
}


@dataclass(frozen=True, eq=False)
class Line:
    """A measured line. `ends` is `(2, ndim)`, and can be dragged if it `has_handles`."""

    ends: np.ndarray
    text: str = ""
    has_handles: bool = False

    def lies_in(self, plane: Plane) -> bool:
        slices = zip(plane, self.ends.T, strict=True)
        return all(at is None or (np.abs(ends - at) <= 0.5).all() for at, ends in slices)


@dataclass(frozen=True, eq=False)
class Mark:
    """A region of one visit: `mask`, whose first voxel is at the index `corner`.

    One that `is_elsewhere` belongs to another visit than the pane's, and only shows the place.
    """

    visit: int
    corner: np.ndarray
    mask: np.ndarray
    colour: str
    name: str = ""
    is_chosen: bool = False
    is_elsewhere: bool = False
    lines: tuple[Line, ...] = ()

    def outline_only(self, is_elsewhere: bool) -> "Mark":
        return replace(self, lines=(), is_elsewhere=is_elsewhere or self.is_elsewhere)

    def edges(self, plane: Plane) -> np.ndarray:
        """`(n, 2, ndim)`: the two ends of each side of a voxel that bounds it in a slice."""
        within = [axis for axis, at in enumerate(plane) if at is None]
        first = np.array([at or 0 for at in plane]) - self.corner
        first[within] = 0
        if ((first < 0) | (first >= self.mask.shape)).any():
            return np.empty((0, 2, len(plane)))
        cut = [slice(None) if axis in within else at for axis, at in enumerate(first)]
        flat = edges_of(self.mask[tuple(cut)])
        edges = np.tile(first.astype(float), (len(flat), 2, 1))
        edges[..., within] = flat
        return edges + self.corner


def edges_of(mask: np.ndarray) -> np.ndarray:
    """`(n, 2, 2)`: the two ends, in rows and columns, of each pixel side that bounds a mask."""
    padded, sides = np.pad(mask, 1), []
    for step in np.array([(1, 0), (-1, 0), (0, 1), (0, -1)]):
        bounded = np.argwhere(mask & ~np.roll(padded, -step, (0, 1))[1:-1, 1:-1])
        sides.append(bounded[:, None] + (step + np.outer((1, -1), step[::-1])) / 2)
    return np.concatenate(sides)


def cropped(pixels: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The `corner` and the `mask` of some flat indices."""
    index = np.array(np.unravel_index(pixels, shape))
    corner = index.min(axis=1)
    mask = np.zeros(index.max(axis=1) - corner + 1, bool)
    mask[tuple(index - corner[:, None])] = True
    return corner, mask
