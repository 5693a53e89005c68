"""A stroke of a round brush, within one slice of a mask."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_stmorph.plugin.display.framing import Plane

_STOPS_A_PIXEL = 4  # along the path, however fast the mouse moved


def brushed(
    mask: np.ndarray,
    plane: Plane,
    path: np.ndarray,
    radius: float,
    spacing: np.ndarray,
    erase: bool = False,
) -> np.ndarray:
    """A copy of `mask` after a stroke along `(n, ndim)` indices. `radius` is a length.

    What the stroke encloses goes with it. Paint also fills what it encloses together with the
    mask, but leaves the holes that were there.
    """
    painted = mask.copy()
    if any(at is not None and not 0 <= at < n for at, n in zip(plane, mask.shape, strict=True)):
        return painted
    within = [at is None for at in plane]
    section = painted[tuple(slice(None) if at is None else at for at in plane)]
    stroke = _covered(section.shape, path[:, within], radius, spacing[within])
    fill = ndimage.binary_fill_holes
    if erase:
        section &= ~fill(stroke)
    else:
        section |= fill(stroke) | (fill(section | stroke) & ~fill(section))
    return painted


def _covered(
    shape: tuple[int, ...], path: np.ndarray, radius: float, spacing: np.ndarray
) -> np.ndarray:
    travelled = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
    stops = np.linspace(0, travelled[-1], int(_STOPS_A_PIXEL * travelled[-1]) + 2)
    points = np.column_stack([np.interp(stops, travelled, along) for along in path.T])
    first = np.floor(points.min(axis=0) - radius / spacing).clip(0, shape).astype(int)
    stop = np.ceil(points.max(axis=0) + radius / spacing + 1).clip(0, shape).astype(int)
    box = tuple(map(slice, first, stop))
    pixels, covered = np.moveaxis(np.mgrid[box], 0, -1), np.zeros(shape, bool)
    covered[box] = KDTree(points * spacing).query(pixels * spacing)[0] <= radius
    under = np.rint(points).astype(int)  # however fine the brush, it marks the pixels that it meets
    covered[tuple(under[((under >= 0) & (under < shape)).all(axis=1)].T)] = True
    return covered
