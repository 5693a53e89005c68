"""Sort DICOM files into series of images and sets of outlines, by their headers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pydicom
from pydicom import uid

from napari_stmorph.io.dicom.elements import read_dataset
from napari_stmorph.io.dicom.headers import Frame, frames_of
from napari_stmorph.io.dicom.segmentation import Segmentation
from napari_stmorph.io.dicom.series import Series
from napari_stmorph.io.dicom.structure_set import StructureSet
from napari_stmorph.io.refusals import UnreadableFileError, lacks_pixels, reading
from napari_stmorph.io.source import Source


@dataclass
class Contents:
    """What some DICOM files hold: frames of images, outlines, and the names of other kinds."""

    frames: list[Frame] = field(default_factory=list)
    drawn: dict[Path, pydicom.Dataset] = field(default_factory=dict)
    others: dict[Path, str] = field(default_factory=dict)

    def add(self, path: Path) -> None:
        with reading(path):
            dataset = read_dataset(path, pixels=False)
            kind = dataset.file_meta.get("MediaStorageSOPClassUID") or dataset.get("SOPClassUID")
            name = uid.UID(str(kind or "")).name
            short_name = name.removesuffix(" Storage")
            if "ROIContourSequence" in dataset or _is_segmentation(dataset):
                self.drawn[path] = dataset
            elif "TotalPixelMatrixRows" in dataset:
                self.others[path] = "tiled slide"
            elif "BitsAllocated" in dataset:
                self.frames += frames_of(path, dataset)
            elif "Image Storage" in name or (dataset.preamble and not (kind and dataset)):
                raise lacks_pixels(path)
            elif kind in (uid.SegmentationStorage, uid.RTStructureSetStorage):
                self.others[path] = f"{short_name} that is truncated or empty"
            else:
                self.others[path] = short_name if name != str(kind or "") else "private data"


def find_sources(given: Path, files: Sequence[Path], *, outlines: bool) -> list[Source]:
    """The images among `files`, or with `outlines` the outlines. Failing those, the others."""
    contents = Contents()
    for path in files:
        contents.add(path)
    if contents.drawn and (outlines or not contents.frames):
        return [_outlines(path, dataset) for path, dataset in contents.drawn.items()]
    if contents.frames:
        return [*series_of(contents.frames)]
    others = sorted(set(contents.others.values()))
    found = f", only: {', '.join(others)}" if others else ""
    raise UnreadableFileError(
        f"{given} holds no DICOM image{found}. Give a DICOM folder, or one image file."
    )


def series_of(frames: Iterable[Frame]) -> list[Series]:
    return [Series(stack) for stack in _stacks(frames)]


def _is_segmentation(dataset: pydicom.Dataset) -> bool:
    is_of_pixels = "BitsAllocated" in dataset and "TotalPixelMatrixRows" not in dataset
    return is_of_pixels and "SegmentSequence" in dataset


def _outlines(path: Path, dataset: pydicom.Dataset) -> Source:
    with reading(path):
        return (Segmentation if _is_segmentation(dataset) else StructureSet)(path, dataset)


def _stacks(frames: Iterable[Frame]) -> list[list[Frame]]:
    """A localiser's planes share a series, but make no stack, so they part."""
    once = {(f.series, f.instance, f.position, f.rank): f for f in frames}  # copies count once
    groups: dict[tuple[object, ...], list[list[Frame]]] = {}
    for frame in sorted(
        once.values(), key=lambda f: (f.series_number, f.series, f.rank.time, f.rank.serial)
    ):
        stacks = groups.setdefault((frame.series, frame.size), [])
        stack = next((stack for stack in stacks if _alike(stack[0], frame)), None)
        if stack is None:
            stacks.append([frame])
        else:
            stack.append(frame)
    return [stack for stacks in groups.values() for stack in stacks]


def _alike(one: Frame, other: Frame) -> bool:
    turns = zip(one.orientation, other.orientation, strict=True)
    steps = zip(one.spacing, other.spacing, strict=True)
    return all(abs(a - b) < 1e-3 for a, b in turns) and all(abs(a / b - 1) < 2e-3 for a, b in steps)
