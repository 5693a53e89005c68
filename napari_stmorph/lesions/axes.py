"""A lesion's long axis in any one slice, and the longest diameter at right angles to it."""

import numpy as np
from scipy import ndimage, spatial

from napari_stmorph.lesions.lesion import Axis


def measure_axes(mask: np.ndarray, spacing: np.ndarray, normal: int | None) -> tuple[Axis, Axis]:
    """The axes of a mask that is not empty. `normal` is the array axis across a volume's slices.

    No diameter spans two separate parts. Ends are indices in `mask`.
    """
    parts, _ = ndimage.label(mask, np.ones((3,) * mask.ndim))
    rim = mask & ~ndimage.binary_erosion(mask, _in_plane(mask.ndim, normal))
    index = np.argwhere(rim)
    groups = parts[rim].astype(np.int64)
    if normal is not None:
        groups = groups * mask.shape[normal] + index[:, normal]
    order = np.argsort(groups, kind="stable")
    sections = np.split(index[order] * spacing, np.flatnonzero(np.diff(groups[order])) + 1)
    ends, section = max(
        ((_farthest(each), each) for each in sections), key=lambda found: _length(found[0])
    )
    pixel = float(np.delete(spacing, [] if normal is None else normal).mean())
    if mask.ndim == 1:
        axis = Axis(_length(ends) + pixel, ends / spacing + [[-0.5], [0.5]])
        return axis, axis
    along = _direction(ends, normal)
    long = _axis(ends, along, pixel, spacing)
    return long, perpendicular(section, along, spacing, normal)


def perpendicular(
    section: np.ndarray, along: np.ndarray, spacing: np.ndarray, normal: int | None
) -> Axis:
    """The longest chord across a unit vector, of the `(n, ndim)` places in one slice."""
    first, second = (axis for axis in range(len(spacing)) if axis != normal)
    across = np.zeros(len(spacing))
    across[[first, second]] = -along[second], along[first]
    pixel = float(spacing[[first, second]].mean())
    ahead, aside = section @ along, section @ across
    strips = np.rint((ahead - ahead.min()) / spacing[[first, second]].max()).astype(int)
    names = np.unique(strips)
    low, high = ndimage.minimum(aside, strips, names), ndimage.maximum(aside, strips, names)
    widths = np.subtract(high, low)
    ties = np.flatnonzero(widths >= widths.max() - 1e-6)
    widest = ties[len(ties) // 2]
    middle = section[strips == names[widest]].mean(axis=0)
    ends = middle + np.outer(np.array([low[widest], high[widest]]) - middle @ across, across)
    return _axis(ends, across, pixel, spacing)


def _axis(ends: np.ndarray, along: np.ndarray, pixel: float, spacing: np.ndarray) -> Axis:
    """The outermost centres of a round lesion lie about a quarter of a pixel inside its edge."""
    length = max(_length(ends) + pixel / 2, pixel)
    return Axis(length, (ends.mean(axis=0) + np.outer([-0.5, 0.5], length * along)) / spacing)


def _farthest(places: np.ndarray) -> np.ndarray:
    spread = places[:, np.ptp(places, axis=0) > 0]
    if len(places) > 200 and spread.shape[1] == 2:
        places = places[spatial.ConvexHull(spread, qhull_options="QJ").vertices]
    lengths = spatial.distance.cdist(places, places)
    return places[list(np.unravel_index(lengths.argmax(), lengths.shape))]


def _length(ends: np.ndarray) -> float:
    return float(np.linalg.norm(ends[1] - ends[0]))


def _direction(ends: np.ndarray, normal: int | None) -> np.ndarray:
    if length := _length(ends):
        return (ends[1] - ends[0]) / length
    return np.eye(ends.shape[1])[-2 if normal == ends.shape[1] - 1 else -1]


def _in_plane(ndim: int, normal: int | None) -> np.ndarray:
    cross = ndimage.generate_binary_structure(ndim, 1)
    return cross if normal is None else cross.take([1], normal)
