"""Write a result's maps and fields slab by slab, on all threads, in the digits that matter."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.streams import Stream, nifti_stream, transform_stream
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.physical.digits import Precision, grey_step, to_bits, to_step
from napari_stmorph.physical.field import Field
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.result.rows import jacobian_by_rows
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
    grid = found.fixed_geometry
    rows_of = _map_by_rows(found, name, precision)
    with nifti_stream(path, grid, rows_of(slice(0, 1)).dtype) as stream:
        _pour(lambda rows: rows_of(rows)[None], _slabs(grid, precision), [stream], progress)


def _map_by_rows(
    found: PhysicalResult, name: str, precision: Precision
) -> Callable[[slice], np.ndarray]:
    arrays = found.arrays
    is_exact = arrays.fixed.size <= precision.largest_exact
    if name == "jacobian":
        jacobian = jacobian_by_rows(arrays)
        return jacobian if is_exact else lambda rows: to_bits(jacobian(rows), precision.ratio_bits)
    if name == "findings":
        return arrays.findings().labels.squeeze().__getitem__
    values, scan = (
        getattr(arrays, name).squeeze(),
        arrays.moving if name == "warped" else arrays.fixed,
    )
    step = 0.0 if is_exact else grey_step(scan.squeeze(), precision)
    return lambda rows: to_step(values[rows], step)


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
