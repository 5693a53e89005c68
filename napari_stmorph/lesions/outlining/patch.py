"""A box of one visit's own voxels round a lesion, and the operations on masks in it."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.boxes import Box, flat_indices
from napari_stmorph.aligned.lattice import interpolated
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.lesions.outlining.tuning import MOST_NODES, PIXELS, SPECK

_NEIGHBOURS = slice(1, None), slice(None, -1)


def indices_of(pixels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Flat indices as `(ndim, n)` points."""
    return np.array(np.unravel_index(pixels, shape), np.float32)


def unit_length(visit: Visit) -> float:
    """The length in which the numbers of `tuning` are given."""
    return float(max(visit.spacing.min(), (visit.spacing * visit.shape).max() / PIXELS))


def slice_axis(visit: Visit) -> int | None:
    """The array axis across the slices that a volume was scanned in."""
    if len(visit.shape) == 3 and visit.spacing.max() > 1.5 * np.median(visit.spacing):
        return int(visit.spacing.argmax())
    return visit.axial_axis


@dataclass(frozen=True, eq=False)
class Patch:
    """Its nodes are the voxels of `box`, which may have steps. `normal` crosses its slices."""

    visit: Visit
    box: Box
    normal: int | None

    @classmethod
    def around(cls, visit: Visit, points: np.ndarray, margin: float | np.ndarray) -> "Patch":
        """With a margin, in the unit of the spacing, round `(ndim, n)` indices."""
        reach, last = np.ceil(margin / visit.spacing), np.array(visit.shape) - 1
        starts = (np.rint(points.min(axis=1)) - reach).clip(0, last).astype(int)
        stops = (np.rint(points.max(axis=1)) + reach).clip(0, last).astype(int) + 1
        steps = np.ones(len(starts), int)
        while np.prod((stops - starts) / steps) > MOST_NODES:
            steps[np.argmin(np.where(stops - starts > steps, steps * visit.spacing, np.inf))] += 1
        box = tuple(map(slice, starts.tolist(), stops.tolist(), steps.tolist()))
        return cls(visit, box, slice_axis(visit))

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(range(rows.start, rows.stop, rows.step)) for rows in self.box)

    @functools.cached_property
    def spacing(self) -> np.ndarray:
        return self.visit.spacing * [rows.step for rows in self.box]

    @functools.cached_property
    def unit(self) -> float:
        return max(unit_length(self.visit), float(self.spacing.min()))

    @functools.cached_property
    def points(self) -> np.ndarray:
        """The index in the scan of each node, `(ndim, *shape)`."""
        return np.mgrid[self.box].astype(np.float32)

    @functools.cached_property
    def valid(self) -> np.ndarray:
        valid = self.visit.leading.valid
        return np.ones(self.shape, bool) if valid is None else valid[self.box]

    @functools.cached_property
    def sides(self) -> np.ndarray:
        """The outermost nodes, where the scan goes on beyond them."""
        sides = np.zeros(self.shape, bool)
        for axis, (rows, size) in enumerate(zip(self.box, self.visit.shape, strict=True)):
            along = np.moveaxis(sides, axis, 0)
            if len(along) > 1:
                along[0] |= rows.start > 0
                along[-1] |= rows.stop < size
        return sides

    def size(self, mask: np.ndarray) -> float:
        return float(np.count_nonzero(mask) * self.spacing.prod())

    def width(self, mask: np.ndarray) -> float:
        """The side of a square, or a cube, of the same size."""
        spread = self.spacing[np.array(self.shape) > 1]
        return float((np.count_nonzero(mask) * spread.prod()) ** (1 / max(len(spread), 1)))

    def distance_to(self, point: np.ndarray) -> np.ndarray:
        sides = zip(np.ogrid[self.box], point, self.visit.spacing, strict=True)
        return np.sqrt(sum(((nodes - at) * step) ** 2 for nodes, at, step in sides))

    def at(self, points: np.ndarray) -> np.ndarray:
        """A mask of the nodes nearest to those of the `(ndim, n)` indices that lie in the box."""
        sides = zip(points, self.box, strict=True)
        nodes = np.array([np.rint((at - rows.start) / rows.step) for at, rows in sides], int)
        mask = np.zeros(self.shape, bool)
        mask[tuple(nodes[:, ((nodes.T >= 0) & (self.shape > nodes.T)).all(axis=1)])] = True
        return mask

    def pixels(self, mask: np.ndarray) -> np.ndarray:
        """The scan's flat indices within a mask on the nodes."""
        if any(rows.step > 1 for rows in self.box):
            places = [np.arange(rows.stop - rows.start) / rows.step for rows in self.box]
            share = interpolated(self.smooth(mask, self.spacing.min() / 2), places)
            # At the level that keeps its size, since smoothing shrinks what is convex.
            filled = min(1, self.size(mask) / self.visit.pixel_size / share.size)
            mask = share > np.quantile(share, 1 - filled)
        return flat_indices(mask, self.box, self.visit.shape)

    def smooth(self, values: np.ndarray, width: float) -> np.ndarray:
        """Thick slices are blurred enough across themselves already."""
        widths = np.where((width > self.spacing / 3) & (np.array(self.shape) > 1), width, 0)
        values = values.astype(np.float32, copy=False)
        return ndimage.gaussian_filter(values, widths / self.spacing, mode="nearest", truncate=3)

    def grown(self, mask: np.ndarray, reach: float) -> np.ndarray:
        """Dilated by about `reach` in every direction, to the nearest node."""
        counts = np.minimum(np.rint(reach / self.spacing), np.array(self.shape) - 1).astype(int)
        for turn in range(counts.max()):
            # Steps along the axes and along the diagonals take turns, which keeps it round.
            source, mask = mask, mask.copy()
            for axis, count in enumerate(counts.tolist()):
                if count > turn:
                    source = mask.copy() if turn % 2 else source
                    ahead, behind = ((*[slice(None)] * axis, part) for part in _NEIGHBOURS)
                    mask[ahead] |= source[behind]
                    mask[behind] |= source[ahead]
        return mask

    def opened(self, mask: np.ndarray, reach: float) -> np.ndarray:
        """Without the parts that are thinner than twice `reach`, such as vessels."""
        return self.grown(~self.grown(~mask, reach), reach)

    def ring(self, mask: np.ndarray, width: float) -> np.ndarray:
        """The surroundings, beyond the blur of the edge."""
        near = self.grown(mask, self.unit)
        return self.grown(near, width) & ~near & self.valid

    def filled(self, mask: np.ndarray, outside: np.ndarray | None = None) -> np.ndarray:
        """With the holes that it has in each slice, but for those that reach `outside`."""
        if mask.ndim == 1:  # in a signal, a hole cannot be told from a gap between two lesions
            return mask
        border = np.zeros_like(mask) if outside is None else outside.copy()
        for axis in set(range(mask.ndim)) - {self.normal}:
            np.moveaxis(border, axis, 0)[[0, -1]] = True
        return ~touching(~mask, border, self.in_plane)

    def specks(self, mask: np.ndarray) -> np.ndarray:
        """The parts of each slice that are tiny beside the largest part of that slice."""
        parts, count = ndimage.label(mask, self.in_plane)
        sizes, slices = np.bincount(parts[mask], minlength=count + 1), np.zeros(count + 1, int)
        if self.normal is not None:
            slices[parts[mask]] = np.nonzero(mask)[self.normal]
        largest = np.zeros(slices.max() + 1, int)
        np.maximum.at(largest, slices, sizes)
        return (sizes < SPECK * largest[slices])[parts] & mask

    @functools.cached_property
    def in_plane(self) -> np.ndarray:
        """A node's neighbours within its slice."""
        cross = ndimage.generate_binary_structure(len(self.box), 1)
        if self.normal is not None:
            np.moveaxis(cross, self.normal, 0)[[0, 2]] = False
        return cross


def touching(mask: np.ndarray, seeds: np.ndarray, cross: np.ndarray | None = None) -> np.ndarray:
    """The connected parts of a mask that hold a seed."""
    parts, count = ndimage.label(mask, cross)
    is_seeded = np.zeros(count + 1, bool)
    is_seeded[parts[seeds]] = True
    is_seeded[0] = False
    return is_seeded[parts]
