"""The one reader of scans, for every front end. Series, phases and slices count from 0."""

import numbers
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import SimpleITK as sitk

from napari_stmorph.inputs.limits import check_size
from napari_stmorph.io.array_files import open_npy, open_picture
from napari_stmorph.io.images import grey, spatial
from napari_stmorph.io.itk_file import ItkFile
from napari_stmorph.io.nifti import NiftiFile

PathLike = str | os.PathLike[str]
ImageLike = sitk.Image | PathLike

FORMATS = "DICOM, NIfTI-1, MetaImage, NRRD, PNG, TIFF, JPEG or .npy"


class Source(Protocol):
    """A file, or one series of a DICOM folder, of which only the headers have been read."""

    size: tuple[int, ...]  # of one phase: x, y and perhaps z
    phases: int

    @property
    def description(self) -> str: ...

    def read(self, phase: int, slice_index: int | None, *, labels: bool) -> sitk.Image: ...


class Scan:
    """A scan that has passed every check that its headers allow. No pixel is read until `read`."""

    def __init__(
        self,
        path: PathLike,
        *,
        series: int | None = None,
        phase: int | None = None,
        slice_index: int | None = None,
        every_phase: bool = False,
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"Give a SimpleITK image or a path, not {type(path).__name__}.")
        self.path = Path(path)
        sources = list_series(path)
        listing = "".join(
            f"\n  {index}: {source.description}"
            + (f", {source.phases} phases" if source.phases > 1 else "")
            for index, source in enumerate(sources)
        )
        self.source = sources[self._pick("series", series, len(sources), f":{listing}\n")]
        size, phases = self.source.size, self.source.phases
        if every_phase and phase is None:
            self.phases = list(range(phases))
        else:
            found = f" (repeats in time) of {self.source.description}. "
            self.phases = [self._pick("phase", phase, phases, found)]
        self.slice_index = slice_index
        if slice_index is not None:
            self.slice_index = self._pick("slice", slice_index, (*size, 1)[2], "")
            size = size[:2]
        check_size(str(path), size)
        picks = {"series": series, "phase": phase, "slice": slice_index}
        picked = [f"{what} {choice}" for what, choice in picks.items() if choice is not None]
        self.name = ", ".join([self.path.absolute().name, *picked])  # for people, without folders

    @classmethod
    def like(cls, path: PathLike, scan: "Scan") -> "Scan":
        """A mask or label map of `scan`, cut to its phase and slice where it has several."""
        source = list_series(path)[0]
        has_every_slice = source.size[2:] == scan.source.size[2:]
        return cls(
            path,
            phase=scan.phases[0] if source.phases == scan.source.phases else None,
            slice_index=scan.slice_index if has_every_slice else None,
        )

    def read(self, *, labels: bool = False, colour: bool = False) -> Iterator[sitk.Image]:
        """Yield each phase picked. Any resampling of `labels` takes the nearest voxel."""
        for phase in self.phases:
            image = self.source.read(phase, self.slice_index, labels=labels)
            yield image if colour else grey(str(self.path), image)

    def _pick(self, what: str, choice: int | None, count: int, found: str) -> int:
        counted = f"{count} {what}{'' if count == 1 or what == 'series' else 's'}"
        if choice is None and count > 1:
            raise ValueError(
                f"{self.path} holds {counted}{found}Pick one, from 0 to {count - 1}: with "
                f"--{what} N on the command line (--fixed-{what} and --moving-{what} for one scan "
                f"of a pair), or with napari_stmorph.sitk.read(path, {what}=N) in Python."
            )
        if choice is None:
            return 0
        if isinstance(choice, bool) or not isinstance(choice, numbers.Integral):
            raise TypeError(f"The {what} must be a whole number from 0, not {choice!r}.")
        if not 0 <= choice < count:
            raise ValueError(
                f"{self.path} holds {counted}, so it has no {what} {choice}. "
                f"Pick one from 0 to {count - 1}."
            )
        return int(choice)


def read_scan(
    path: PathLike,
    *,
    series: int | None = None,
    phase: int | None = None,
    slice_index: int | None = None,
) -> sitk.Image:
    """Read an image file or a DICOM folder as one grey image, in 2D or 3D.

    Parameters
    ----------
    path : str or path
        A DICOM file or folder, or a NIfTI, MetaImage, NRRD, PNG, TIFF, JPEG or .npy file.
    series, phase : int, optional
        Which to read, counting from 0. Needed where there are several: the error lists them.
    slice_index : int, optional
        Read only this slice along the third axis, as a volume one voxel thick.

    Returns
    -------
    SimpleITK.Image
        True values, placed in millimetres. If it had to be resampled (missing slices, gantry
        tilt), a result made from it says so in its warnings.

    Examples
    --------
    >>> import pathlib, tempfile, SimpleITK, napari_stmorph
    >>> path = pathlib.Path(tempfile.mkdtemp(), "scan.nii.gz")
    >>> SimpleITK.WriteImage(SimpleITK.GaussianSource(size=[32, 24, 8]), path)
    >>> napari_stmorph.sitk.read(path, slice_index=4).GetSize()
    (32, 24, 1)
    """
    return next(Scan(path, series=series, phase=phase, slice_index=slice_index).read())


def read_phases(
    path: PathLike, *, series: int | None = None, slice_index: int | None = None
) -> list[sitk.Image]:
    """Every phase of a cine or a 4D file, in order of time. Any other scan gives one image."""
    return list(Scan(path, series=series, slice_index=slice_index, every_phase=True).read())


def source_frames(
    path: PathLike,
    *,
    series: int | None = None,
    phase: int | None = None,
    slice_index: int | None = None,
) -> list[tuple[Path, int]] | None:
    """The DICOM file and frame (from 0) behind each slice that `read_scan` gives, in its order.

    None if the scan is not DICOM. Where uneven slices were resampled, the image has other slices
    than these, and after gantry tilt it has wider ones.
    """
    scan = Scan(path, series=series, phase=phase, slice_index=slice_index)
    if not hasattr(scan.source, "frames"):
        return None
    return [(f.path, f.index) for f in scan.source.frames(scan.phases[0], scan.slice_index)]


def read_images(are_labels: bool = False, /, **named: ImageLike | Scan) -> list[sitk.Image]:
    """Grey images from images, paths or scans. Every header is checked before any pixel is read."""
    checked = {name: _checked(name, given) for name, given in named.items()}
    return [
        next(given.read(labels=are_labels)) if isinstance(given, Scan) else grey(name, given)
        for name, given in checked.items()
    ]


def _checked(name: str, given: ImageLike | Scan) -> sitk.Image | Scan:
    if isinstance(given, sitk.Image):
        check_size(name, given.GetSize()[:3])
        return spatial(name, given)
    if isinstance(given, str | os.PathLike | Scan):
        return given if isinstance(given, Scan) else Scan(given)
    raise TypeError(
        f"{name} must be a SimpleITK image or a path, not {type(given).__name__}. "
        "For arrays, use napari_stmorph.register."
    )


def read_transform(path: PathLike) -> sitk.Transform:
    try:
        return sitk.ReadTransform(str(_existing(path)))
    except RuntimeError as error:
        raise ValueError(
            f"{path} is not a transform, or is damaged. Give an ITK .tfm, .txt, .mat or .h5 file."
        ) from error


def list_series(path: PathLike) -> list[Source]:
    """What a file or a folder holds, by its headers. The index in this list picks a series."""
    path = _existing(path)
    if path.name.upper() == "DICOMDIR" and path.is_file():
        path = path.parent
    if path.is_dir():
        files = [file for file in sorted(path.rglob("*")) if file.is_file() and is_dicom(file)]
    elif not path.is_file():
        raise ValueError(f"{path} is neither a file nor a folder. Give {FORMATS}.")
    elif is_dicom(path):
        files = [path]
    else:
        return [_open_file(path)]
    from napari_stmorph.io.dicom.series import find_series  # only DICOM pays for importing pydicom

    if found := find_series(files):
        return [*found]
    raise ValueError(f"{path} holds no DICOM image. Give a DICOM folder, or one image file.")


def _open_file(path: Path) -> Source:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return open_npy(path)
    if suffix in (".mha", ".mhd"):  # ITK knows these in lower case only
        return ItkFile(path, "MetaImageIO")
    image_io = sitk.ImageFileReader.GetImageIOFromFileName(str(path))
    if image_io == "NiftiImageIO":
        return NiftiFile(path)
    if image_io in ("PNGImageIO", "TIFFImageIO", "JPEGImageIO"):
        return open_picture(path, image_io)
    if image_io:
        return ItkFile(path, image_io)
    raise ValueError(
        f"{path} is not an image that can be read, or is truncated or damaged. Give {FORMATS}."
    )


def is_dicom(path: Path) -> bool:
    """By content, since DICOM files have any extension or none."""
    with path.open("rb") as stream:
        start = stream.read(132)
    # Old files lack the preamble, and open on one of the first few elements of group 8.
    is_bare = start[:2] == b"\x08\x00" and start[2] <= 0x16 and start[3] == 0 and len(start) == 132
    return start[128:] == b"DICM" or (is_bare and path.suffix.lower() not in (".raw", ".img"))


def _existing(path: PathLike) -> Path:
    if not Path(path).exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    return Path(path)
