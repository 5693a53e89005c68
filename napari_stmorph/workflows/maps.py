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
    is_large = math.prod(grid.size) > precision.largest_quick
    rows_of, slope = _map_by_rows(found, name, precision, is_large)
    dtype = rows_of(slice(0, 1)).dtype
    with nifti_stream(path, grid, dtype, slope=slope, tight=is_large) as stream:
        _pour(lambda rows: rows_of(rows)[None], _slabs(grid, precision), [stream], progress)


def _map_by_rows(
    found: PhysicalResult, name: str, precision: Precision, is_large: bool
) -> tuple[Callable[[slice], np.ndarray], float]:
    """What to store of some rows, and the factor from that to the values."""
    arrays = found.arrays
    is_exact = arrays.fixed.size <= precision.largest_exact
    if name == "jacobian":
        exact = jacobian_by_rows(arrays)
        return exact if is_exact else lambda rows: to_bits(exact(rows), precision.ratio_bits), 1
    if name == "findings":
        return arrays.findings().labels.squeeze().__getitem__, 1
    values, scan = (
        getattr(arrays, name).squeeze(),
        arrays.moving if name == "warped" else arrays.fixed,
    )
    step = 0.0 if is_exact else grey_step(scan.squeeze(), precision)
    if is_large and step:
        step = min(step, 0.5)  # ITK reads scaled whole numbers as float32, but not if by 1
        if max(values.max(), -values.min()) <= np.iinfo(np.int16).max * step:
            return lambda rows: np.rint(values[rows] / step).astype(np.int16), step
    return lambda rows: to_step(values[rows], step), 1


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
    slabs, tight = _slabs(grid, precision), math.prod(grid.size) > precision.largest_quick
    with ExitStack() as stack:
        if transform:
            voxels = slabs[0].stop * math.prod(grid.shape[1:])
            opened = transform_stream(transform, grid, field.dtype, voxels, tight=tight)
            streams.append(stack.enter_context(opened))
        if image:  # ITK makes a transform only of a field in double precision
            opened = nifti_stream(image, grid, np.float64, vector=True, tight=tight)
            streams.append(stack.enter_context(opened))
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
