"""Outline the regions whose change stands out from noise, shading and misalignment."""

import numpy as np
from scipy import ndimage

from napari_stmorph.appearance.shading import Shading
from napari_stmorph.findings.visits import Visits
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.statistics import deviation, sparse_window
from napari_stmorph.model.grid import Grid

SIGNIFICANT = 5.0  # deviations of the noise: missed lesions against false ones
LEAST_CHANGE = 0.06  # of the intensity range, however clean the scans are
LEAST_NOISE = 0.003
RESTRAINTS = (100, 1, 1)  # of each fit of the shading in turn
THICK = 2.5  # along an axis this much coarser than the finest, a lesion may fill one slice only
OUTLINE = 0.45  # of a region's typical change: its edge lies near half height
REACH = 4  # pixels: how far an outline may lie from its core, and the widest gap that it spans


def changed_regions(visits: Visits) -> tuple[np.ndarray, float]:
    """Return the regions, numbered from 1, and the threshold in the units of the fixed image."""
    fixed, expected, span = _without_shading(visits)
    change = (fixed - expected) * visits.covered
    window = sparse_window(change.shape)
    counted = visits.covered[window]
    tissue = counted & (np.maximum(fixed[window], expected[window]) > 0.1)
    noise = deviation(change[window][tissue if tissue.mean() > 0.1 else counted])
    noise = max(noise, LEAST_NOISE)
    threshold = max(SIGNIFICANT * noise, LEAST_CHANGE)

    spacing = visits.spacing
    fine = spacing < THICK * spacing.min()
    # A value that the other scan shows one pixel away is a misaligned edge.
    beyond = np.maximum(_beyond(fixed, expected, fine), _beyond(expected, fixed, fine))
    solid = ndimage.minimum_filter((np.abs(change) > threshold).view(np.uint8), 1 + 2 * fine)
    cores = (solid > 0) & (beyond > threshold)

    regions = np.zeros(change.shape, bool)
    reach = REACH * fine
    groups, _ = ndimage.label(_grown(cores, reach))
    for number, box in enumerate(ndimage.find_objects(groups), start=1):
        near = groups[box] == number
        regions[box] |= _outline(change[box], near & cores[box], near, fine, threshold)
    pieces, _ = ndimage.label(regions & visits.covered, np.ones((3,) * regions.ndim))
    has_core = np.zeros(pieces.max() + 1, np.int32)  # closing the gaps can leave stray pixels
    has_core[pieces[cores]] = 1
    return (has_core * has_core.cumsum(dtype=np.int32))[pieces], threshold * span


def _without_shading(visits: Visits) -> tuple[np.ndarray, np.ndarray, float]:
    """The fixed image and what motion and shading predict of it, both over its intensity range."""
    low, high = Scan(visits.later, visits.covered).span()
    fixed = (visits.later - low) / (high - low)
    expected = fixed - visits.change / (high - low)
    if not visits.calibrated:
        lengths = (np.array(visits.shape) - 1) * visits.spacing
        grid, weight = (
            Grid(visits.shape, tuple((lengths / lengths.max()).tolist())),
            visits.covered.astype(np.float32),
        )
        shading = Shading.none(grid)
        for restraint in RESTRAINTS:
            shading = shading.refitted(fixed, expected, weight, grid, restraint)
        expected = shading.gain(grid) * shading.tone(expected)
    return fixed, expected, high - low


def _beyond(image: np.ndarray, other: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """How far each value lies outside the range of `other` around it."""
    above = image - ndimage.maximum_filter(other, 1 + 2 * fine)
    return np.maximum(above, ndimage.minimum_filter(other, 1 + 2 * fine) - image)


def _grown(mask: np.ndarray, reach: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter(mask.view(np.uint8), 1 + 2 * reach) > 0


def _outline(
    change: np.ndarray, core: np.ndarray, near: np.ndarray, fine: np.ndarray, threshold: float
) -> np.ndarray:
    """The pixels near a core that changed by about half as much, with gaps and holes closed.

    A lesion leaves gaps where the tissue under it happened to have its intensity.
    """
    size = ndimage.gaussian_filter(np.abs(change), 0.6 * fine)
    inside = core | near & (size > max(OUTLINE * np.median(size[core]), threshold / 2))
    inside = ndimage.binary_propagation(core, mask=inside)
    margin = [(REACH + 1, REACH + 1)] * inside.ndim
    sampling = np.where(fine, 1, 2 * REACH)
    grown = ndimage.distance_transform_edt(~np.pad(inside, margin), sampling) <= REACH
    closed = ndimage.distance_transform_edt(grown, sampling) > REACH
    return ndimage.binary_fill_holes(closed)[(slice(REACH + 1, -REACH - 1),) * inside.ndim]
