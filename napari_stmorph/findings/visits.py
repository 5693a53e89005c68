"""Two aligned scans as plain arrays: all that findings and followed outlines are made from."""

from dataclasses import dataclass

import numpy as np

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Visits:
    """Every array lies on the grid of the later scan, and has no axis of length 1.

    Attributes
    ----------
    later, change : ndarray
        `later - change` is the earlier scan, aligned and in the same units.
    covered : ndarray
        True where both scans hold data that count.
    inverse_jacobian : ndarray
        Local size in the earlier scan over size in the later one: the inverse Jacobian.
    spacing : ndarray
        The pixel size along each axis.
    calibrated : bool
        Whether values mean the same in both scans, so that shading is no excuse for a change.
    """

    later: np.ndarray
    change: np.ndarray
    covered: np.ndarray
    inverse_jacobian: np.ndarray
    spacing: np.ndarray
    calibrated: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.later.shape

    def grain(self, most: int) -> float:
        """A pixel's length, or more if over `most` of them lie along the longest side."""
        return float(max(self.spacing.min(), (self.spacing * self.shape).max() / most))

    def around(self, pixels: np.ndarray, margin: float) -> tuple[Box, np.ndarray]:
        return box_around(pixels, self.shape, margin / self.spacing)


def box_around(
    pixels: np.ndarray, shape: tuple[int, ...], margins: np.ndarray
) -> tuple[Box, np.ndarray]:
    """The box that holds these flat indices and a margin, and their mask within it."""
    index = np.array(np.unravel_index(pixels, shape))
    reach = np.ceil(margins).astype(int)
    first = np.maximum(index.min(axis=1) - reach, 0)
    stop = np.minimum(index.max(axis=1) + reach + 1, shape)
    mask = np.zeros(stop - first, bool)
    mask[tuple(index - first[:, None])] = True
    return tuple(map(slice, first.tolist(), stop.tolist())), mask


def flat_indices(mask: np.ndarray, box: Box, shape: tuple[int, ...]) -> np.ndarray:
    """The rising flat indices, in an image of `shape`, of a mask within a box of it."""
    index = [along + rows.start for along, rows in zip(np.nonzero(mask), box, strict=True)]
    return np.ravel_multi_index(tuple(index), shape)


def pixels_by_label(labels: np.ndarray) -> dict[int, np.ndarray]:
    """The rising flat indices of each label but 0."""
    pixels = np.flatnonzero(labels != 0)
    names = labels[np.unravel_index(pixels, labels.shape)]
    order = np.argsort(names, kind="stable")
    found, starts = np.unique(names[order], return_index=True)
    parts = np.split(pixels[order], starts[1:])
    return {int(name): part for name, part in zip(found, parts, strict=False)}
