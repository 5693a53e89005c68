"""The one reader of scans, for every front end. Series, phases and slices count from 0."""

import math
import numbers
import os
from collections.abc import Iterator
from datetime import date
from functools import cached_property
from pathlib import Path

import SimpleITK as sitk

from napari_stmorph.inputs.limits import check_memory, check_size
from napari_stmorph.io.dates import with_scan_date
from napari_stmorph.io.formats.signatures import is_dicom, open_file
from napari_stmorph.io.geometry import Geometry, describe_size
from napari_stmorph.io.images import grey, has_place, one_slice, spatial
from napari_stmorph.io.itk_paths import itk_source
from napari_stmorph.io.layers import flatten, label_image
from napari_stmorph.io.refusals import FORMATS
from napari_stmorph.io.sequences import answers_to, with_sequence_name, words
from napari_stmorph.io.source import Outlines, Source

PathLike = str | os.PathLike[str]
ImageLike = sitk.Image | PathLike


class Scan:
    """A scan that has passed every check that its headers allow. No pixel is read until `read`."""

    def __init__(
        self,
        path: PathLike,
        *,
        series: int | str | None = None,
        phase: int | None = None,
        slice_index: int | None = None,
        every_phase: bool = False,
        among: list[Source] | None = None,  # what `list_series` gave, to spare a second look
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"Give a SimpleITK image or a path, not {type(path).__name__}.")
        self.path = Path(path)
        self.drawn_on: Scan | None = None  # of a mask or a label map
        self.grid: Geometry | None = None  # known once it has been read
        sources = among or list_series(path)
        if isinstance(series, str):
            series = self._named(series, sources)
        listing = _listing(sources) if series is None and sources[1:] else ""
        self.source = sources[self._pick("series", series, len(sources), listing)]
        size, phases = self.source.size, self.source.phases
        if every_phase and phase is None:
            needed = math.prod(size) * phases * 8 // (1 if slice_index is None else (*size, 1)[2])
            check_memory(f"{path}, with {phases:,} phases,", needed + 4096 * phases, "Pick one.")
            self.phases = list(range(phases))
        else:
            found = f" (times, echoes or channels) of {describe_size(size)}. "
            self.phases = [self._pick("phase", phase, phases, found)]
        self.slice_index = slice_index
        if slice_index is not None:
            self.slice_index = self._pick("slice", slice_index, (*size, 1)[2], "")
            size = size[:2]
        check_size(str(path), size)
        picks = {"series": series, "phase": phase, "slice": slice_index}
        picked = [f"{what} {choice}" for what, choice in picks.items() if choice is not None]
        name = os.fsencode(self.path.absolute().name).decode(errors="replace")
        self.name = ", ".join([name, *picked])  # for people, without folders

    @classmethod
    def like(cls, path: PathLike, scan: "Scan | None" = None) -> "Scan":
        """A mask or label map of `scan`, cut to its phase and slice where it has several."""
        sources = list_series(path, outlines=True)
        if len(sources) > 1:
            listing = "".join(f"\n  {source.description}" for source in sources)
            raise ValueError(f"{path} holds several images or outlines:{listing}\nGive one alone.")
        (source,) = sources
        if source.phases > 1 and (scan is None or source.phases != scan.source.phases):
            raise ValueError(
                f"{path} holds {source.phases} phases or channels, so it is no one mask or label "
                "map. Save one of them, or pick it with napari_stmorph.sitk.read(path, phase=N)."
            )
        spaces = {source.frame_of_reference, scan.source.frame_of_reference if scan else ""} - {""}
        if scan and len(spaces) > 1:
            raise ValueError(
                f"{path} was drawn on another scan than {scan.path}: their DICOM frames of "
                "reference differ. Labels belong to the earlier scan, and masks to the later."
            )
        like = cls(
            path, phase=scan.phases[0] if scan and source.phases > 1 else None, among=sources
        )
        like.drawn_on = scan
        return like

    @cached_property
    def sequence(self) -> str:
        """Its plain name, such as FLAIR, or "". A patient's plan sets one of its own."""
        return self.source.sequence(self.phases[0])

    @cached_property
    def day(self) -> date | None:
        """When it was taken, by its header. A patient's plan may know it from its name."""
        return self.source.protocol(self.phases[0]).day

    @property
    def is_outline(self) -> bool:
        """Whether the file says that it holds structures, and not intensities."""
        return isinstance(self.source, Outlines)

    def read(self, *, labels: bool = False, colour: bool = False) -> Iterator[sitk.Image]:
        """Yield each phase picked. Any resampling of `labels` takes the nearest voxel."""
        if self.is_outline and self.slice_index is None:
            yield flatten(self.layers())
            return
        images = self.source.read(self.phases, self.slice_index, labels=labels)
        self.grid = Geometry.of(images[0])
        while images:
            image = self._cut(images.pop(0))
            if not colour:
                image = (label_image if labels else grey)(str(self.path), image, is_read=True)
            yield (
                image
                if labels
                else with_sequence_name(with_scan_date(image, self.day), self.sequence)
            )

    def layers(self, onto: Geometry | None = None) -> list[sitk.Image]:
        """The labels, in as many maps as their overlaps need. Contours are drawn `onto` a grid."""
        if not isinstance(self.source, Outlines) or self.slice_index is not None:
            return [next(self.read(labels=True))]
        onto = (self.drawn_on and self.drawn_on.grid) or onto
        return [self._cut(layer) for layer in self.source.read_layers(onto)]

    def _cut(self, image: sitk.Image) -> sitk.Image:
        """The slice of a label map that goes with the one picked of its scan, if that is plain."""
        scan = self.drawn_on
        if not scan or scan.slice_index is None or image.GetSize()[2:] != scan.source.size[2:]:
            return image
        cut = one_slice(image, scan.slice_index)
        if not has_place(image):
            cut.SetOrigin(image.GetOrigin())  # so that it still has none
            return cut
        return cut if scan.grid and Geometry.of(cut).matches(scan.grid) else image

    def _named(self, name: str, sources: list[Source]) -> int:
        """The series that has this plain name, or else these words in its description or folder."""
        found = [k for k, source in enumerate(sources) if answers_to(source.sequence(), name)]
        found = found or [
            k
            for k, source in enumerate(sources)
            if f" {words(name)} " in f" {words(f'{source.description} {source.path.parent.name}')} "
        ]
        if len(found) != 1:
            raise ValueError(
                f"{self.path} holds {len(found) or 'no'} series named {name!r}{_listing(sources)}"
                "Pick one by its number, with --series N."
            )
        return found[0]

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


def _listing(sources: list[Source]) -> str:
    lines = (
        f"  {index}: {source.description}"
        + (f", {source.phases} phases" if source.phases > 1 else "")
        + (f" [{name}]" if (name := source.sequence()) else "")
        for index, source in enumerate(sources)
    )
    return "\n".join([":", *lines, ""])


def read_scan(
    path: PathLike,
    *,
    series: int | str | None = None,
    phase: int | None = None,
    slice_index: int | None = None,
) -> sitk.Image:
    """Read an image file or a DICOM folder as one grey image, in 2D or 3D.

    Parameters
    ----------
    path : str or path
        A DICOM file or folder, or a NIfTI, MGZ, MINC, MetaImage, NRRD, PNG, TIFF, JPEG or .npy
        file. A DICOM Segmentation, an RT Structure Set or a .seg.nrrd gives one label map.
    series, phase : int, optional
        Which to read, counting from 0. Needed where there are several: the error lists them.
        A series may also be named, as in "FLAIR".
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
    path: PathLike, *, series: int | str | None = None, slice_index: int | None = None
) -> list[sitk.Image]:
    """Every phase of a cine or a 4D file, in order of time. Any other scan gives one image."""
    return list(Scan(path, series=series, slice_index=slice_index, every_phase=True).read())


def read_images(are_labels: bool = False, /, **named: ImageLike | Scan) -> list[sitk.Image]:
    """Grey images from images, paths or scans. Every header is checked before any pixel is read."""
    checked = {name: checked_input(name, given, are_labels) for name, given in named.items()}
    single = label_image if are_labels else grey
    return [
        next(given.read(labels=are_labels)) if isinstance(given, Scan) else single(name, given)
        for name, given in checked.items()
    ]


def checked_input(name: str, given: ImageLike | Scan, labels: bool = False) -> sitk.Image | Scan:
    """The argument called `name`, once it has passed the checks that need no pixels."""
    if isinstance(given, sitk.Image):
        check_size(name, given.GetSize()[:3])
        return spatial(name, given)
    if isinstance(given, Scan):
        return given
    if isinstance(given, str | os.PathLike):
        return Scan.like(given) if labels else Scan(given)
    raise TypeError(
        f"{name} must be a SimpleITK image or a path, not {type(given).__name__}. "
        "For arrays, use napari_stmorph.register."
    )


def read_transform(path: PathLike) -> sitk.Transform:
    try:
        with itk_source(_existing(path)) as name:
            return sitk.ReadTransform(name)
    except RuntimeError as error:
        raise ValueError(
            f"{path} is not a transform, or is damaged. Give an ITK .tfm, .txt, .mat or .h5 file."
        ) from error


def list_series(path: PathLike, *, outlines: bool = False) -> list[Source]:
    """What a file or a folder holds, by its headers. The index in this list picks a series.

    Of a DICOM folder with both images and outlines, these are the images, or else the `outlines`.
    """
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
        return open_file(path)
    from napari_stmorph.io.dicom.files import find_sources  # only DICOM pays for importing pydicom

    return find_sources(path, files, outlines=outlines)


def _existing(path: PathLike) -> Path:
    if not Path(path).exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    return Path(path)
