"""The change without shading: what is left once both scans have the same gain everywhere.

A coil's gain varies smoothly, and differently at each visit. It is estimated from the logarithm of
the ratio of the two scans, so that swapping them gives its reciprocal. A polynomial takes its trend
out to the edge of the body, where a window is one-sided. A running median takes the rest, in a
window so wide that a lesion is a minority in it.
"""

import itertools

import numpy as np

from napari_stmorph.aligned.body import AIR, Levels
from napari_stmorph.aligned.lattice import Lattice
from napari_stmorph.inputs.statistics import deviation

CELLS = 64  # along the longest side of the lattice on which the gain is estimated
RADIUS = 1 / 6  # of the median's window, as a share of that side: 40 mm in a head
OUTLIER = 3  # deviations: a larger misfit is a change, and does not bend the trend
REFITS = 8
FEWEST_NODES = 100


def without_shading(
    later: np.ndarray, change: np.ndarray, covered: np.ndarray, spacing: np.ndarray, levels: Levels
) -> np.ndarray:
    """`change`, with the earlier scan under the later one's gain."""
    pixels = Lattice.of(later.shape, spacing)
    side = max(pixels.grid.lengths)
    lattice = pixels.coarsened(side / CELLS)
    earlier = later - change
    now, then, seen = (
        pixels.smooth(image, side / CELLS / 2, lattice) for image in (later, earlier, covered)
    )
    now, then = levels.brightness(now), levels.brightness(then)
    counts = (np.minimum(now, then) > AIR) & (seen > 0.99)
    if np.count_nonzero(counts) < FEWEST_NODES:
        return change
    ratio = np.log(np.maximum(now, AIR) / np.maximum(then, AIR))
    trend = _trend(ratio, counts)
    gain = np.expm1(trend + lattice.quantile(ratio - trend, counts, RADIUS * side))
    earlier -= np.float32(levels.air)
    earlier *= pixels.read(gain)
    earlier *= covered
    return np.subtract(change, earlier, out=earlier)


def _trend(ratio: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The quadratic that fits most of the nodes that count, within the range that it has there."""
    axes = np.meshgrid(*(np.linspace(-1, 1, n) for n in ratio.shape), indexing="ij")
    pairs = itertools.combinations_with_replacement([np.ones(ratio.shape), *axes], 2)
    terms = np.stack([first * second for first, second in pairs], axis=-1)
    known, values = terms[counts], ratio[counts]
    misfit = values - np.median(values)
    for _ in range(REFITS):
        scale = OUTLIER * max(deviation(misfit), 1e-3)
        weighted = known.T / (1 + (misfit / scale) ** 2) ** 2
        fit = np.linalg.lstsq(weighted @ known, weighted @ values, rcond=1e-8)[0]
        misfit = values - known @ fit
    trend = (terms @ fit).astype(np.float32)
    return trend.clip(trend[counts].min(), trend[counts].max())
