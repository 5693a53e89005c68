"""Sets of pixels as flat indices, and the boxes that hold them."""

import numpy as np

Box = tuple[slice, ...]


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


def to_runs(pixels: np.ndarray) -> np.ndarray:
    """Rising flat indices as int64 rows of first index and length."""
    starts = np.flatnonzero(np.diff(pixels, prepend=-2) != 1)
    return np.column_stack([pixels[starts], np.diff(starts, append=pixels.size)]).astype(np.int64)


def from_runs(runs: np.ndarray) -> np.ndarray:
    firsts, lengths = runs.T
    return np.repeat(firsts - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())
