"""An aligned pair at four scales, each twice as coarse as the last.

Every step treats the two visits alike, and each axis alike in both directions. Swapping the visits
only turns the sign of `change`, `swelling` and `growth`.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.boxes import Box
from napari_stmorph.aligned.lattice import Lattice
from napari_stmorph.aligned.pair import AlignedPair, AlignedSequence
from napari_stmorph.inputs.statistics import deviation, sparse_window
from napari_stmorph.model.filters import nearest_on
from napari_stmorph.model.slabs import slabs

SCALES = 4
CELLS = 200  # across the body, on the finest scale: 1 mm in a head
MOST_NODES = 5_000_000
BLUR = 0.8  # cells
WINDOW = 6  # cells: the deviation of the window in which a volume's noise is measured
LEAST_NOISE = 0.004  # of the brightness of tissue
SLIP = 0.25  # cells: the misalignment of an edge that is no evidence of change
TONES = 16  # pieces of the tone curve
LEAST_GROWTH = 0.12  # log of a ratio of sizes. Twice as much counts in full
MOST_RATIO = 20  # of sizes: beyond it the map has as good as folded
SOFT_TISSUE, SOFT_RANGE, AIR = 50, 100, -1000  # HU
LEAST_BODY = 0.1  # of the largest piece of the body, or of the scan


@dataclass(frozen=True, eq=False)
class Frame:
    """The box round the body in the later scan, and the lattice of each scale on it.

    `counts` is true where findings may lie, in the box.
    """

    box: Box
    counts: np.ndarray
    pixels: Lattice
    cells: tuple[float, ...]

    @classmethod
    def of(cls, pair: AlignedPair) -> "Frame":
        body = _searched(pair.body)
        (tight,) = ndimage.find_objects(body.view(np.uint8))
        sides = np.array([rows.stop - rows.start for rows in tight]) * pair.spacing
        cell = max(pair.spacing.min(), sides.max() / CELLS)
        for _ in sides:  # an axis of thick slices is not coarsened, so one step falls short
            excess = np.prod(sides / np.maximum(pair.spacing, cell)) / MOST_NODES
            cell *= max(excess, 1) ** (1 / len(sides))
        margins = np.ceil(WINDOW * cell / pair.spacing).astype(int).tolist()
        box = tuple(
            slice(max(rows.start - margin, 0), min(rows.stop + margin, size))
            for rows, margin, size in zip(tight, margins, pair.shape, strict=True)
        )
        pixels = Lattice.of(body[box].shape, pair.spacing)
        return cls(box, body[box], pixels, tuple(cell * 2**k for k in range(SCALES)))

    @functools.cached_property
    def lattices(self) -> list[Lattice]:
        return [self.pixels.coarsened(cell) for cell in self.cells]

    def pyramid(self, image: np.ndarray) -> list[np.ndarray]:
        """An image of the box, at each scale."""
        return self.reduced(self.finest(image))

    def finest(self, image: np.ndarray) -> np.ndarray:
        """An image of the box, at the finest scale."""
        return self.pixels.smooth(image, BLUR * self.cells[0], self.lattices[0])

    def reduced(self, finest: np.ndarray) -> list[np.ndarray]:
        """An image of the finest scale, at each scale."""
        images = [finest]
        for k in range(1, SCALES):
            width = BLUR * np.sqrt(self.cells[k] ** 2 - self.cells[k - 1] ** 2)
            images.append(self.lattices[k - 1].smooth(images[-1], width, self.lattices[k]))
        return images


def _searched(body: np.ndarray) -> np.ndarray:
    """The body, or everywhere in a scan of scattered objects, such as cells, which has none."""
    pieces, count = ndimage.label(body[sparse_window(body.shape, CELLS**2)])
    sizes = np.bincount(pieces.ravel())[1:]
    has_body = count and sizes.max() > LEAST_BODY * max(sizes.sum(), pieces.size / 2)
    return body if has_body else np.ones_like(body)


@dataclass(frozen=True, eq=False)
class Scale:
    """One sequence on one lattice, with air at 0 and usual tissue at 1.

    Attributes
    ----------
    mean, change
        Of the two scans; the later less the earlier.
    growth
        The log of the Jacobian, less that of the surroundings.
    swelling
        The contrast of whatever the flow swelled, and minus that of whatever it shrank.
    counts
        The share of each node that both scans cover, within the body.
    noise, clutter
        The usual size of the change nearby, with outliers left out and with them.
    edges
        The change that a slight shift would make, of the edges that both scans have.
    texture, unrest
        The size of the finest detail in `mean`, and of the finest `change`.
    """

    lattice: Lattice
    cell: float
    mean: np.ndarray
    change: np.ndarray
    growth: np.ndarray
    swelling: np.ndarray
    counts: np.ndarray
    noise: np.ndarray
    clutter: np.ndarray
    edges: np.ndarray
    texture: np.ndarray
    unrest: np.ndarray

    def signal(self, by_flow: bool) -> np.ndarray:
        return self.swelling if by_flow else self.change

    def evidence(self, by_flow: bool) -> np.ndarray:
        """The signal, over what its place explains."""
        return self._swelling_evidence if by_flow else self._change_evidence

    @functools.cached_property
    def _change_evidence(self) -> np.ndarray:
        return self.change / np.sqrt(self.noise**2 + self.edges**2) * (self.counts > 0.5)

    @functools.cached_property
    def _swelling_evidence(self) -> np.ndarray:
        return self.swelling / self.noise * (self.counts > 0.5)


def scales_of(pair: AlignedPair, frame: Frame) -> list[list[Scale]]:
    """For each sequence, its scales from the finest."""
    sizes = frame.finest(pair.inverse_jacobian[frame.box])
    growth = -np.log(sizes.clip(1 / MOST_RATIO, MOST_RATIO))
    return [_scales(sequence, frame, growth) for sequence in pair.sequences]


def _scales(sequence: AlignedSequence, frame: Frame, growth: np.ndarray) -> list[Scale]:
    box, finest = frame.box, frame.lattices[0]
    covered = sequence.covered[box]
    counts = frame.pyramid(frame.counts & covered)
    inside = counts[0] > 0.5
    later, earlier = (
        frame.finest(_scan(sequence, box, is_earlier)) for is_earlier in (False, True)
    )
    mean, change = (later + earlier) / 2, later - earlier
    if not sequence.calibrated:
        change -= _tone(mean, change, inside) * nearest_on(covered, finest.grid)

    radius = WINDOW * frame.cells[2]
    growth = growth - finest.quantile(growth, inside, radius)
    swelling = mean - finest.quantile(mean, inside, radius)
    swelling *= np.sign(growth) * (np.abs(growth) / LEAST_GROWTH - 1).clip(0, 1)
    texture = finest.slope(mean, np.full(mean.ndim, frame.cells[0]))
    images = mean, change, growth, swelling, texture, np.abs(change)
    levels = zip(frame.lattices, frame.cells, counts, *map(frame.reduced, images), strict=True)
    return [_scale(frame.cells[0], *level) for level in levels]


def _scan(sequence: AlignedSequence, box: Box, is_earlier: bool) -> np.ndarray:
    """The brightness of one scan in a box. Slabs spare temporaries as large as a CT."""
    later, change, covered = (
        sequence.later[box],
        sequence.unshaded_change[box],
        sequence.covered[box],
    )
    scan = np.empty(later.shape, np.float32)
    for rows in slabs(scan.shape):
        scan[rows] = brightness(sequence, later[rows] - change[rows] * (covered[rows] & is_earlier))
    return scan


def brightness(sequence: AlignedSequence, values: np.ndarray) -> np.ndarray:
    """Air at 0 and tissue at 1. A CT is stretched round soft tissue, as a reader's window is."""
    if not sequence.hounsfield:
        return sequence.levels.brightness(values)
    units = (values.clip(AIR) - SOFT_TISSUE) / SOFT_RANGE
    air = (AIR - SOFT_TISSUE) / SOFT_RANGE
    return 1 - (units / air + np.arcsinh(units) / float(np.arcsinh(air))) / 2


def _tone(mean: np.ndarray, change: np.ndarray, inside: np.ndarray) -> np.ndarray | float:
    """The change that all tissue of each brightness shares, as when a protocol was altered."""
    window = sparse_window(mean.shape)
    tones, steps = mean[window][inside[window]], change[window][inside[window]]
    usual = np.abs(steps) <= 4 * deviation(steps)  # or a large lesion would pass for a tone
    tones, steps = tones[usual], steps[usual]
    if tones.size < TONES**2:
        return 0.0
    bins = np.argsort(tones)[: tones.size // TONES * TONES].reshape(TONES, -1)
    curve = np.median(tones[bins], axis=1), np.median(steps[bins], axis=1)
    return np.interp(mean, *curve).astype(np.float32)


def _scale(
    finest_cell: float,
    lattice: Lattice,
    cell: float,
    counts: np.ndarray,
    mean: np.ndarray,
    change: np.ndarray,
    growth: np.ndarray,
    swelling: np.ndarray,
    texture: np.ndarray,
    unrest: np.ndarray,
) -> Scale:
    # With fewer dimensions a lesion fills more of a window, which must then be wider.
    width = WINDOW * cell * 2 ** (3 - mean.ndim)
    coarse = lattice.coarsened(width / 2)
    weights = counts + np.float32(LEAST_NOISE)
    total = lattice.smooth(weights, width, coarse)

    def nearby(values: np.ndarray) -> np.ndarray:
        return lattice.smooth(values * weights, width, coarse) / total

    # A geometric mean hardly feels a lesion. That of normal noise is about half its deviation.
    sizes = np.log(np.abs(change) + LEAST_NOISE / 2)
    noise = lattice.read(2 * np.exp(nearby(sizes)))
    change = change - lattice.read(nearby(change.clip(-noise, noise)))
    clutter = lattice.read(np.sqrt(nearby(change**2)))
    slips = SLIP * np.maximum(np.sqrt(cell * finest_cell), lattice.spacing / 2)
    edges = np.minimum(*(lattice.slope(mean + side * change, slips) for side in (0.5, -0.5)))
    images = mean, change, growth, swelling, counts, noise, clutter, edges, texture, unrest
    return Scale(lattice, cell, *images)
