"""Read the masks and label maps that come with a scan, as arrays on its grid."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs.checks import label_map
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import with_spacing
from napari_stmorph.io.reader import Scan
from napari_stmorph.physical.resample import layers_on_grid, read_on_grid

Given = Path | Scan | sitk.Image


def drawn_on(
    path: Path, scan: Scan, image: sitk.Image, spacing: Sequence[float] | None
) -> tuple[Given, Geometry]:
    """The map in `path`, and the grid to lay it on, for an `image` that was read from `scan`.

    The user's `spacing` applies to a map of the scan's size. A cropped one would be misplaced by
    it, so lies on the scan as that was read.
    """
    like, grid = Scan.like(path, scan), Geometry.of(image)
    if spacing and not like.is_outline and like.source.size == scan.source.size:
        return with_spacing(next(like.read(labels=True)), spacing), grid
    is_whole = scan.grid is not None and scan.grid.shape == grid.shape  # not one of a stack's times
    return like, scan.grid if scan.grid and is_whole else grid


def read_labels(given: Given, grid: Geometry, owner: str = "moving") -> list[np.ndarray]:
    """One label map, or as many as it takes to hold overlapping structures whole."""
    return [label_map("labels", layer) for layer in layers_on_grid("labels", given, grid, owner)]


def read_mask(name: str, given: Given, grid: Geometry, owner: str = "fixed") -> np.ndarray:
    values = read_on_grid(name, given, grid, owner)
    if name != "within":  # the registration checks the others, before its long work
        return values
    within = np.nan_to_num(values) != 0
    if not within.any():
        raise ValueError("within is empty. Mark where on the later scan to look for findings.")
    return within
