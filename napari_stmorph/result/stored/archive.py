"""Arrays as members of a ZIP file: written small, and read without trusting what they declare."""

import math
import zipfile

import numpy as np

MOST_DEFLATION = 1040  # DEFLATE cannot shrink anything further
WHOLE_NUMBERS = (np.uint8, np.int8, np.int16, np.uint16)
PIECE = 1 << 20  # values
DIFFERENCES = ".differences"  # ends the name of a scan that is stored as such
LARGEST_PLAIN = 1 << 22  # voxels


def narrowest_type(image: np.ndarray) -> np.dtype:
    """The narrowest type that holds each value of a float32 image exactly."""
    flat = image.reshape(-1)
    pieces = (flat[first : first + PIECE] for first in range(0, flat.size, PIECE))
    if all(np.array_equal(piece, piece.round()) for piece in pieces):
        low, high = image.min(), image.max()
        for dtype in WHOLE_NUMBERS:
            if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
                return np.dtype(dtype)
    return image.dtype


def differences(values: np.ndarray) -> np.ndarray:
    """int16 values as bytes that deflate by a third better: `(2, ...)`, the low and the high.

    They hold each value less the one before it on the last axis, coded as 0, -1, 1, -2 and so on.
    """
    steps = np.diff(values, prepend=np.int16(0))
    coded = (steps << 1) ^ (steps >> 15)
    return np.stack([coded, coded >> 8]).astype(np.uint8)


def summed(planes: np.ndarray) -> np.ndarray:
    """A float32 scan from the `differences` of each of its planes."""
    if planes.dtype != np.uint8 or planes.ndim < 3 or planes.shape[1] != 2:
        raise ValueError("a scan's differences are not pairs of bytes")
    scan = np.empty((len(planes), *planes.shape[2:]), np.float32)
    for values, (low, high) in zip(scan, planes, strict=True):
        coded = high.astype(np.uint16) << 8 | low
        values[:] = np.cumsum((coded >> 1) ^ -(coded & 1), axis=-1, dtype=np.uint16).view(np.int16)
    return scan


def write_scan(archive: zipfile.ZipFile, name: str, scan: np.ndarray) -> None:
    dtype = narrowest_type(scan)
    if dtype != np.int16 or scan.ndim < 2 or scan.size <= LARGEST_PLAIN:
        write_array(archive, name, scan.astype(dtype, copy=False))
        return
    archive.compression = zipfile.ZIP_DEFLATED
    header = {"descr": "|u1", "fortran_order": False, "shape": (len(scan), 2, *scan.shape[1:])}
    with archive.open(f"{name}{DIFFERENCES}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array_header_1_0(member, header)
        for plane in scan:
            member.write(differences(plane.astype(dtype)).tobytes())


def write_array(archive: zipfile.ZipFile, name: str, array: np.ndarray) -> None:
    """Noise hardly deflates, and trying takes many times as long as storing it."""
    middle = array.ravel()[array.size // 2 :][:PIECE]
    is_noise = array.dtype.kind == "f" and 2 * len(np.unique(middle[::16])) > len(middle[::16])
    archive.compression = zipfile.ZIP_STORED if is_noise else zipfile.ZIP_DEFLATED
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array(member, array, allow_pickle=False)


def check_members(archive: zipfile.ZipFile, file_size: int) -> None:
    """Refuse sizes that a file of this length cannot hold, before any memory is asked for."""
    members = archive.infolist()
    if len({member.filename for member in members}) < len(members):
        raise ValueError("a member is there twice")
    if sum(member.compress_size for member in members) > file_size:
        raise ValueError("its members are longer than the file")
    for member in members:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{member.filename} has an unknown compression")
        if member.file_size > MOST_DEFLATION * member.compress_size:
            raise ValueError(f"{member.filename} declares more than it can hold")


def read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Finite numbers in C order and the machine's byte order, as the kernels take them."""
    with archive.open(name) as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{name} is not in version 1 of NumPy's format")
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        length = archive.getinfo(name).file_size - member.tell()
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != length:
        raise ValueError(f"{name} does not hold the array that it declares")
    with archive.open(name) as member:  # reading to its end tests its checksum
        array = np.lib.format.read_array(member, allow_pickle=False)
    largest = float(np.finfo(np.float32).max)
    if array.size and not -largest <= float(array.min()) <= float(array.max()) <= largest:
        raise ValueError(f"{name} holds numbers that are not finite in single precision")
    return np.asarray(array, dtype.newbyteorder("="), order="C")
