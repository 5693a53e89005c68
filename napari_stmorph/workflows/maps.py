"""Write a result's maps and fields slab by slab, on all threads, in the digits that matter."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.streams import Stream, nifti_stream, transform_stream
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.physical.digits import Precision, grey_step, to_bits, to_step
from napari_stmorph.physical.field import Field
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.workflows.progress import Progress, unwatched

_SLABS_IN_MEMORY = 16  # packed ones, which wait for their turn to be written


def write_map(
    found: PhysicalResult,
    name: str,
    path: Path,
    precision: Precision,
    progress: Progress = unwatched,
) -> None:
    """Write "warped", "change", "jacobian", or the labels of the "findings", as .nii.gz."""
    arrays, grid = found.arrays, found.fixed_geometry
    values = arrays.findings().labels if name == "findings" else getattr(arrays, name)
    values = values.reshape(1, *grid.shape)
    rounded: Callable[[np.ndarray], np.ndarray]
    if name == "findings" or values.size <= precision.largest_exact:
        rounded = np.asarray
    elif name == "jacobian":
        rounded = partial(to_bits, bits=precision.ratio_bits)
    else:
        scan = arrays.moving if name == "warped" else arrays.fixed
        rounded = partial(to_step, step=grey_step(scan.squeeze(), precision))
    with nifti_stream(path, grid, values.dtype) as stream:
        _pour(lambda rows: rounded(values[:, rows]), _slabs(grid, precision), [stream], progress)


def write_field(
    found: PhysicalResult,
    precision: Precision,
    *,
    inverse: bool = False,
    transform: Path | None = None,
    image: Path | None = None,
    progress: Progress = unwatched,
) -> None:
    """Write one field as an .h5 `transform`, as a .nii.gz `image`, or in one pass as both."""
    field = Field(found, precision, inverse=inverse)
    grid, streams = field.grid, []
    slabs = _slabs(grid, precision)
    with ExitStack() as stack:
        if transform:
            voxels = slabs[0].stop * math.prod(grid.shape[1:])
            streams.append(
                stack.enter_context(transform_stream(transform, grid, field.dtype, voxels))
            )
        if image:  # ITK makes a transform only of a field in double precision
            streams.append(stack.enter_context(nifti_stream(image, grid, np.float64, vector=True)))
        _pour(field, slabs, streams, progress)


def _slabs(grid: Geometry, precision: Precision) -> list[slice]:
    """Rows of the array, equally many in all but the last."""
    length = grid.shape[0]
    rows = max(1, precision.slab_voxels // math.prod(grid.shape[1:]))
    return [slice(first, min(first + rows, length)) for first in range(0, length, rows)]


def _pour(
    compute: Callable[[slice], np.ndarray],
    slabs: Sequence[slice],
    streams: Sequence[Stream],
    progress: Progress,
) -> None:
    def pack(rows: slice) -> list[object]:
        slab = compute(rows)
        return [stream.pack(slab) for stream in streams]

    for first in range(0, len(slabs), _SLABS_IN_MEMORY):
        some = slabs[first : first + _SLABS_IN_MEMORY]
        for packs in map_pieces(pack, some):
            for stream, packed in zip(streams, packs, strict=True):
                stream.add(packed)
        progress((first + len(some)) / len(slabs))
