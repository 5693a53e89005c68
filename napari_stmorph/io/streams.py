"""Write a large image slab by slab, as NIfTI or as ITK's HDF5 transform, packing on any thread.

A stream's `pack` compresses one slab, and may run on several threads at once. Its `add` takes
what `pack` gave, in order. A slab is `(components, ...)`, with the voxels in the array's order.
"""

import io
import math
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np
import SimpleITK as sitk
from isal import isal_zlib
from numpy.typing import DTypeLike

from napari_stmorph.atomic import atomic_path
from napari_stmorph.io.geometry import Geometry, describe_size
from napari_stmorph.io.itk_writer import NIFTI_HEADER_BYTES, write_with_itk

_GZIP_START = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"  # deflate, with no name and no date
_LAST_BLOCK = b"\x03\x00"  # of deflate: an empty one
_NIFTI_SIZE_OFFSET, _NIFTI_SLOPE_OFFSET, _NIFTI_LONGEST_AXIS = 42, 112, 32767
_SHUFFLE_FILTER = b"shuffle\0"  # in a dataset's header, before the size of what it shuffles
_HDF5_HEADER_BYTES = 1 << 16


class Stream(Protocol):
    def pack(self, slab: np.ndarray) -> Any: ...

    def add(self, packed: Any) -> None: ...


def _packer(wbits: int, tight: bool) -> Any:
    """ISA-L packs as well as zlib's first level, in a sixth of the time. zlib-ng takes five times
    as long as ISA-L, and saves up to a quarter."""
    if not tight:
        return isal_zlib.compressobj(2, wbits=wbits)
    from zlib_ng import zlib_ng

    return zlib_ng.compressobj(6, wbits=wbits, memLevel=7)


@dataclass(frozen=True)
class _Blocks:
    """Deflate blocks that end on a whole byte and refer to no others, so that any can follow."""

    data: bytes
    checksum: int
    length: int  # before packing

    @classmethod
    def of(cls, values: np.ndarray, tight: bool = False) -> "_Blocks":
        plain = values.reshape(-1).view(np.uint8).data
        packer = _packer(-isal_zlib.MAX_WBITS, tight)
        data = packer.compress(plain) + packer.flush(isal_zlib.Z_FULL_FLUSH)
        return cls(data, isal_zlib.crc32(plain), len(plain))


class _NiftiStream:
    """NIfTI stores one component after another, so all but the first wait in files of their own."""

    def __init__(self, files: list[IO[bytes]], dtype: DTypeLike, copies: int, tight: bool) -> None:
        self._files, self._dtype, self._copies, self._tight = files, dtype, copies, tight
        self._sums: list[list[tuple[int, int]]] = [[] for _ in files]

    def pack(self, slab: np.ndarray) -> list[_Blocks]:
        return [_Blocks.of(np.ascontiguousarray(part, self._dtype), self._tight) for part in slab]

    def add(self, packed: list[_Blocks]) -> None:
        for file, sums, blocks in zip(self._files, self._sums, packed, strict=True):
            file.write(blocks.data)
            sums.append((blocks.checksum, blocks.length))

    def join(self, header: bytes, target: IO[bytes]) -> None:
        """As one gzip member, since some readers stop after the first."""
        first = _Blocks.of(np.frombuffer(header, np.uint8))
        checksum, length = first.checksum, first.length
        target.write(_GZIP_START + first.data)
        for file, sums in zip(self._files, self._sums, strict=True):
            for _ in range(self._copies):
                file.seek(0)
                shutil.copyfileobj(file, target, 1 << 20)
                for part_checksum, part_length in sums:
                    checksum = isal_zlib.crc32_combine(checksum, part_checksum, part_length)
                    length += part_length
        target.write(_LAST_BLOCK + struct.pack("<II", checksum, length % 2**32))


@contextmanager
def nifti_stream(
    path: Path,
    grid: Geometry,
    dtype: DTypeLike,
    *,
    vector: bool = False,
    slope: float = 1.0,
    tight: bool = False,
) -> Iterator[Stream]:
    """A .nii.gz file on `grid`. With `vector`, a field that ITK can make a transform of.

    Readers multiply the values by `slope`.

    ITK takes a vector image whose last axis has length 1 for a 2D one, which then makes no
    transform. So the field of such a slice is written twice over, two voxels thick.
    """
    copies = 2 if vector and tuple(grid.size[2:]) == (1,) else 1
    if copies == 2:
        grid = replace(grid, size=(*grid.size[:2], 2))
    components = grid.dimension if vector else 1
    with atomic_path(path) as scratch, ExitStack() as stack:
        header = _nifti_header(grid, dtype, components, slope, scratch.parent)
        files: list[IO[bytes]] = [
            stack.enter_context(tempfile.TemporaryFile(dir=scratch.parent))
            for _ in range(components)
        ]
        stream = _NiftiStream(files, dtype, copies, tight)
        yield stream
        with scratch.open("wb") as target:
            stream.join(header, target)


def write_nifti(values: np.ndarray, grid: Geometry, path: Path) -> None:
    """Write an array on `grid` as .nii.gz, in one slab."""
    with nifti_stream(path, grid, values.dtype) as stream:
        stream.add(stream.pack(values[None]))


def check_fits_nifti(name: str, size: tuple[int, ...]) -> None:
    if max(size) > _NIFTI_LONGEST_AXIS:
        raise ValueError(
            f"{name} is {describe_size(size)}, and a NIfTI file holds {_NIFTI_LONGEST_AXIS} "
            "voxels along an axis. Crop it, or resample it more coarsely."
        )


def _nifti_header(
    grid: Geometry, dtype: DTypeLike, components: int, slope: float, folder: Path
) -> bytes:
    """ITK's own header for a corner of the image, given the size of the whole."""
    check_fits_nifti("The image", tuple(grid.size))
    corner = replace(grid, size=[min(length, 2) for length in grid.size])
    image = corner.image(np.zeros((*corner.shape, components), dtype), vector=components > 1)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        path = Path(scratch, "corner.nii")
        write_with_itk(image, path)
        header = bytearray(path.read_bytes()[:NIFTI_HEADER_BYTES])
    struct.pack_into(f"={grid.dimension}h", header, _NIFTI_SIZE_OFFSET, *grid.size)
    struct.pack_into("=f", header, _NIFTI_SLOPE_OFFSET, slope)
    return bytes(header)


class _TransformStream:
    """Each slab is one chunk of the parameters, put through HDF5's shuffle and deflate filters."""

    def __init__(self, parameters: Any, tight: bool) -> None:
        self._parameters, self._written, self._tight = parameters, 0, tight
        self._dtype, (self._chunk,) = parameters.dtype, parameters.chunks

    def pack(self, slab: np.ndarray) -> bytes:
        count, width = len(slab), self._dtype.itemsize
        octets = np.ascontiguousarray(slab, self._dtype).view(np.uint8).reshape(count, -1, width)
        shuffled = np.zeros((count, width, self._chunk // count), np.uint8)  # pads the last chunk
        shuffled[..., : octets.shape[1]] = octets.transpose(0, 2, 1)
        packer = _packer(isal_zlib.MAX_WBITS, self._tight)
        return packer.compress(shuffled.reshape(-1).data) + packer.flush()

    def add(self, packed: bytes) -> None:
        self._parameters.id.write_direct_chunk((self._written,), packed)
        self._written += self._chunk


class _ForgivingFile(io.FileIO):
    """Keeps a failure to write for later. HDF5 cannot recover from one, and crashes the process."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


@contextmanager
def _hdf5_file(path: Path) -> Iterator[Any]:
    """In the earliest layout, which every ITK reads, and whose headers have no checksums."""
    import h5py

    with _ForgivingFile(path, "w+") as raw:
        try:
            with h5py.File(raw, "w", libver="earliest") as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure


def _shuffle_by_vector(path: Path, dimension: int, width: int) -> None:
    """Have readers unshuffle whole vectors, so that each component's bytes are packed together.

    That saves a third. The format stores the filter's element size, but HDF5 offers no call to
    set it to anything but that of one number.
    """
    with path.open("r+b") as file:
        at = file.read(_HDF5_HEADER_BYTES).index(_SHUFFLE_FILTER + struct.pack("<I", width))
        file.seek(at + len(_SHUFFLE_FILTER))
        file.write(struct.pack("<I", dimension * width))


@contextmanager
def transform_stream(
    path: Path, grid: Geometry, dtype: DTypeLike, slab_voxels: int, *, tight: bool = False
) -> Iterator[Stream]:
    """An ITK displacement field transform, in slabs of `slab_voxels` and perhaps a shorter last.

    ITK's own writer needs the whole field in double precision, and is not safe on two threads.
    Its reader widens single precision, and unpacks the chunks.
    """
    import h5py

    dimension = grid.dimension
    kind = f"DisplacementFieldTransform_double_{dimension}_{dimension}"
    with atomic_path(path) as scratch:
        with _hdf5_file(scratch) as file:
            text = h5py.string_dtype("ascii")
            file.create_dataset("ITKVersion", data=[sitk.Version.ITKVersionString()], dtype=text)
            group = file.create_group("TransformGroup/0")
            group.create_dataset("TransformType", data=[kind], dtype=text)
            group["TransformFixedParameters"] = np.concatenate(
                [grid.size, grid.origin, grid.spacing, grid.direction], dtype=float
            )
            parameters = group.create_dataset(
                "TransformParameters",
                (dimension * math.prod(grid.size),),
                dtype,
                chunks=(dimension * slab_voxels,),
                shuffle=True,
                compression="gzip",
            )
            yield _TransformStream(parameters, tight)
        _shuffle_by_vector(scratch, dimension, np.dtype(dtype).itemsize)
