"""The two formats of a film: GIF to show, and TIFF to measure."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from PIL import Image

from napari_stmorph.atomic import atomic_file
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.reader import PathLike

FRAME_MILLISECONDS = 80
END_MILLISECONDS = 700  # the first and the last frame are the real scans, so the film rests there
_LARGEST_TIFF_BYTES = 2**32 - 2**24  # offsets have 32 bits, and tags need room too


def write_gif(pictures: Sequence[Image.Image], path: PathLike) -> None:
    """Write two or more pictures as a film that loops."""
    durations = [END_MILLISECONDS, *[FRAME_MILLISECONDS] * (len(pictures) - 2), END_MILLISECONDS]
    with atomic_file(path) as file:
        pictures[0].save(
            file,
            "GIF",
            save_all=True,
            append_images=pictures[1:],
            duration=durations,
            loop=0,
            optimize=False,
        )


def check_tiff_size(count: int, voxels: int) -> None:
    if count > (most := _LARGEST_TIFF_BYTES // (4 * voxels)):
        raise ValueError(
            f"A TIFF holds 4 GB: {most} frames of this scan, not {count}. Ask for fewer."
        )


def write_tiff(frames: Iterable[np.ndarray], count: int, grid: Geometry, path: PathLike) -> None:
    """Write `count` frames on `grid` as an ImageJ hyperstack of float32, one frame at a time."""
    import tifffile

    check_tiff_size(count, math.prod(grid.shape))
    shape = (1, 1, *grid.shape)[-3:]
    depth, height, width = (1.0, 1.0, *grid.array_spacing)[-3:]
    with atomic_file(path) as file:
        tifffile.imwrite(
            file,
            (page.astype(np.float32) for frame in frames for page in frame.reshape(shape)),
            shape=(count, *shape),
            dtype=np.float32,
            imagej=True,
            ome=False,
            resolution=(1 / width, 1 / height),
            metadata={"axes": "TZYX", "unit": "mm", "spacing": depth},
        )
