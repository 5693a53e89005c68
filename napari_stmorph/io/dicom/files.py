"""Sort DICOM files into series of images and sets of outlines, by their headers."""

from collections.abc import Iterable, Sequence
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


def find_sources(given: Path, files: Sequence[Path], *, outlines: bool) -> list[Source]:
    """The images among `files`, or with `outlines` the outlines. Failing those, the others."""
    frames: list[Frame] = []
    drawn: dict[Path, pydicom.Dataset] = {}
    others: set[str] = set()
    for path in files:
        with reading(path):
            dataset = read_dataset(path, pixels=False)
            kind = dataset.file_meta.get("MediaStorageSOPClassUID") or dataset.get("SOPClassUID")
            name = uid.UID(str(kind or "")).name
            if "ROIContourSequence" in dataset or _is_segmentation(dataset):
                drawn[path] = dataset
            elif "TotalPixelMatrixRows" in dataset:
                others.add("tiled slide")
            elif "BitsAllocated" in dataset:
                frames += frames_of(path, dataset)
            elif "Image Storage" in name or (dataset.preamble and not (kind and dataset)):
                raise lacks_pixels(path)
            elif kind in (uid.SegmentationStorage, uid.RTStructureSetStorage):
                others.add(f"{name.removesuffix(' Storage')} that is truncated or empty")
            else:
                others.add(
                    name.removesuffix(" Storage") if name != str(kind or "") else "private data"
                )
    if drawn and (outlines or not frames):
        return [_outlines(path, dataset) for path, dataset in drawn.items()]
    if frames:
        return [*map(Series, _stacks(frames))]
    found = f", only: {', '.join(sorted(others))}" if others else ""
    raise UnreadableFileError(
        f"{given} holds no DICOM image{found}. Give a DICOM folder, or one image file."
    )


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
