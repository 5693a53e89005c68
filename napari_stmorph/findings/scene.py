"""The two scans as the detector sees them: cropped to the body, and no finer than it needs."""

from dataclasses import dataclass

import numpy as np

from napari_stmorph.findings.lattice import Lattice, interpolated
from napari_stmorph.findings.tuning import Tuning
from napari_stmorph.findings.visits import Box, Visits, flat_indices
from napari_stmorph.inputs.coverage import solid
from napari_stmorph.inputs.scan import TAIL
from napari_stmorph.inputs.statistics import sparse_window


@dataclass(frozen=True, eq=False)
class Scene:
    """Both scans slightly blurred, with air at 0 and usual tissue at 1. Lengths are in grains.

    `steps` are the scan's pixels to a cell, and `origin` is the index in the scan of node 0.
    `growth` is the logarithm of the Jacobian, on the `coarse` lattice.
    """

    lattice: Lattice
    later: np.ndarray
    earlier: np.ndarray
    covered: np.ndarray
    body: np.ndarray
    coarse: Lattice
    growth: np.ndarray
    origin: np.ndarray
    steps: np.ndarray
    scan_shape: tuple[int, ...]

    @classmethod
    def of(cls, visits: Visits, tuning: Tuning) -> "Scene":
        spacing = visits.spacing / visits.grain(tuning.grains)
        black, tissue = _levels(visits)
        box = _box_round_body(visits, black + tuning.body * (tissue - black), spacing, tuning)
        pixels = Lattice.of(visits.later[box].shape, spacing)
        cell = tuning.cell if spacing.min() < 1 else 1
        while np.prod((lattice := pixels.coarsened(cell)).shape) > tuning.most_voxels:
            cell *= 1.1
        blur = tuning.blur * max(1, cell / tuning.cell)
        later = pixels.smooth(visits.later[box], blur, lattice)
        change = pixels.smooth(visits.change[box] * visits.covered[box], blur, lattice)
        later = (later - black) / (tissue - black)
        earlier = later - change / (tissue - black)
        steps = lattice.spacing / spacing
        nodes = (
            np.rint(np.arange(n) * s).astype(int) for n, s in zip(lattice.shape, steps, strict=True)
        )
        covered = visits.covered[box][np.ix_(*nodes)]
        body = solid(np.minimum(later, earlier) > tuning.body, int(spacing.argmax()))
        origin = np.array([rows.start for rows in box])
        coarse = lattice.coarsened(2 * cell)
        growth = -np.log(pixels.smooth(visits.inverse_jacobian[box], cell, coarse).clip(0.01, 100))
        images = later, earlier, covered, body
        return cls(lattice, *images, coarse, growth, origin, steps, visits.shape)

    def growth_in(self, box: Box) -> np.ndarray:
        """`growth` in a box of the lattice."""
        sides = zip(box, self.lattice.spacing / self.coarse.spacing, strict=True)
        return interpolated(self.growth, [np.arange(s.start, s.stop) * step for s, step in sides])

    def pixels(self, inside: np.ndarray, box: Box) -> np.ndarray:
        """The scan's flat indices at which a field on a box of the lattice is above a half."""
        places, cut = [], []
        for rows, start, step, size in zip(
            box, self.origin, self.steps, self.scan_shape, strict=True
        ):
            first = int(np.ceil(rows.start * step - 1e-6))
            stop = min(int((rows.stop - 1) * step + 1e-6) + 1, size - start)
            places.append(np.arange(first, stop) / step - rows.start)
            cut.append(slice(start + first, start + stop))
        if (self.steps > 1 + 1e-6).any():
            inside = interpolated(inside, places)
        return flat_indices(inside > 0.5, tuple(cut), self.scan_shape)


def _levels(visits: Visits) -> tuple[float, float]:
    """The values of air and of usual tissue."""
    window = sparse_window(visits.shape)
    counts = visits.covered[window]
    later = visits.later[window][counts]
    values = np.concatenate([later, later - visits.change[window][counts]])
    if values.size and np.ptp(values):
        black, white = np.quantile(values, [0.01, 1 - TAIL]).tolist()
        values = np.minimum(values, white)  # hot pixels must not set the scale
        tissue = float(np.median(values[values >= values.mean(dtype=float)]))
        if tissue > black:
            # In a scan without air, black is still the zero of the scanner if that is near.
            return (0.0 if 0 < black < tissue / 2 else black), tissue
    black = float(visits.later.min())
    return black, max(float(visits.later.max()), black + float(np.abs(visits.change).max()))


def _box_round_body(visits: Visits, air: float, spacing: np.ndarray, tuning: Tuning) -> Box:
    strides = np.maximum(1, (2 / spacing).astype(int))
    window = tuple(slice(0, None, stride) for stride in strides)
    later = visits.later[window]
    body = (np.maximum(later, later - visits.change[window]) > air) & visits.covered[window]
    box = []
    for axis, (size, stride) in enumerate(zip(visits.shape, strides.tolist(), strict=True)):
        rows = np.flatnonzero(np.moveaxis(body, axis, 0).reshape(body.shape[axis], -1).any(axis=1))
        margin = int(tuning.ring / spacing[axis]) + stride
        first, last = (rows[[0, -1]] * stride).tolist() if rows.size else (0, size)
        box.append(slice(max(first - margin, 0), min(last + margin + 1, size)))
    return tuple(box)
