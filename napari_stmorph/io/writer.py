"""Write images, whole or not at all, and without anything from a source's header."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from isal import isal_zlib

from napari_stmorph.atomic import atomic_file, staged
from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.io.itk_writer import write_with_itk
from napari_stmorph.io.reader import PathLike

IMAGE_SUFFIXES = (".nii.gz", ".nii", ".mha", ".mhd", ".nrrd", ".tif", ".tiff", ".png", ".npy")
_PICTURES = (".png", ".tif", ".tiff")


def check_writable(
    folder: PathLike, names: Iterable[str], *, overwrite: bool, inputs: Iterable[PathLike] = ()
) -> None:
    """Refuse, before any long work, to write where that would fail or destroy something."""
    folder = Path(folder)
    sources = [path for path in map(Path, inputs) if path.exists()]
    taken = [path for name in names if (path := folder / name).exists()]
    for path in taken:
        if any(path.samefile(source) for source in sources):
            raise ValueError(f"{path} is an input, and is never replaced. Write elsewhere.")
        if path.is_dir():
            raise IsADirectoryError(f"Cannot write {path}: it is a folder. Write elsewhere.")
    if taken and not overwrite:
        raise FileExistsError(f"{taken[0]} exists. Add --overwrite to replace it.")
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise type(error)(
            f"Cannot write to {folder} ({nearest}: {error.strerror}). Choose another folder."
        ) from error


def _suffix(path: PathLike) -> str:
    name = Path(path).name.lower()
    for suffix in IMAGE_SUFFIXES:
        if name.endswith(suffix):
            return suffix
    raise ValueError(f"Cannot write {path}: end its name in one of {', '.join(IMAGE_SUFFIXES)}.")


def image_files(path: Path) -> list[str]:
    """The names of the files that `write_image` would write."""
    return [path.name, f"{path.stem}.raw"] if _suffix(path) == ".mhd" else [path.name]


def write_image(image: sitk.Image, path: PathLike) -> None:
    """Write the pixels and the geometry, in the format that the suffix names."""
    path, suffix = Path(path), _suffix(path)
    geometry, is_vector = Geometry.of(image), image.GetNumberOfComponentsPerPixel() > 1
    if suffix in _PICTURES:
        flat = Geometry.of_array(geometry.shape, geometry.array_spacing)
        image = flat.image(_for_picture(pixels(image), path, len(flat.shape)), vector=is_vector)
    elif image.GetMetaDataKeys():
        image = geometry.image(pixels(image), vector=is_vector)
    with staged(path.parent) as stage:
        # ITK wants lower case, and names the pixels of a .mhd file after it.
        scratch = stage / (path.name[: -len(suffix)] + suffix.removesuffix(".gz"))
        if suffix == ".npy":
            with atomic_file(scratch) as file:
                np.save(file, pixels(image))
        elif suffix in (".tif", ".tiff"):
            _write_tiff(image, scratch)
        else:
            write_with_itk(image, scratch)
        if suffix.endswith(".gz"):
            _gzip(scratch, stage / path.name)
        else:
            scratch.rename(stage / path.name)


def _write_tiff(image: sitk.Image, path: Path) -> None:
    """TIFF itself has no gap between slices. ImageJ's header has, and OME's for other types."""
    import tifffile

    values, spacing = sitk.GetArrayViewFromImage(image), image.GetSpacing()[:3]
    samples = image.GetNumberOfComponentsPerPixel()
    metadata: dict[str, Any] = {"axes": "TZYX"[-image.GetDimension() :] + "S" * (samples > 1)}
    is_imagej = values.dtype.char in "BHf" and samples == 1
    per_centimetre = None
    if not Geometry.of(image).is_bare:
        per_centimetre = (10 / spacing[0], 10 / spacing[1])  # which is what ITK reads
        if is_imagej:
            metadata |= {"unit": "cm"} | ({"spacing": spacing[2] / 10} if spacing[2:] else {})
        for axis, step in zip("" if is_imagej else "XYZ", spacing, strict=False):
            metadata |= {f"PhysicalSize{axis}": step, f"PhysicalSize{axis}Unit": "mm"}
    with atomic_file(path) as file:
        tifffile.imwrite(
            file,
            values,
            imagej=is_imagej,
            ome=not is_imagej,
            photometric="rgb" if samples in (3, 4) else "minisblack",
            planarconfig="contig" if samples > 1 else None,
            resolution=per_centimetre,
            resolutionunit="CENTIMETER" if per_centimetre else "NONE",
            metadata=metadata,
        )


def _gzip(source: Path, target: Path) -> None:
    """ISA-L packs nearly as well as ITK, in far less time."""
    packer = isal_zlib.compressobj(1, wbits=16 + isal_zlib.MAX_WBITS)
    with source.open("rb") as plain, target.open("wb") as packed:
        while chunk := plain.read(1 << 22):
            packed.write(packer.compress(chunk))
        packed.write(packer.flush())
    source.unlink()


def _for_picture(values: np.ndarray, path: Path, ndim: int) -> np.ndarray:
    """The values in a type that PNG or TIFF holds, if that loses nothing."""
    is_png = path.suffix.lower() == ".png"
    types = ("u1", "u2") if is_png else ("u1", "u2", "i1", "i2", "f4")
    if ndim < 3 or not is_png:
        if values.dtype in map(np.dtype, types):
            return values
        if not is_png and values.dtype.kind == "f":
            return values.astype(np.float32)
        with np.errstate(invalid="ignore"):
            if np.array_equal(narrow := values.astype(types[-1]), values):
                return narrow
    raise ValueError(f"{path} cannot hold this {ndim}D {values.dtype} image. Write .nii.gz.")
