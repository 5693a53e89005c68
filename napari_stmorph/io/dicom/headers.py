"""Where and when each frame of a DICOM file was taken.

pydicom reads the headers: SimpleITK shows no sequence, which is where an enhanced multi-frame
file keeps all this, and it reads every pixel to give a header.
"""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from napari_stmorph.io.itk_file import damaged

# The functional groups of an enhanced file that hold what a classic file has at its top level.
_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "CardiacSynchronizationSequence",
    "MREchoSequence",
)
# Frames at one place are ranked by these, in turn.
_TIME_KEYWORDS = (
    "TemporalPositionIndex",
    "TemporalPositionIdentifier",
    "NominalCardiacTriggerDelayTime",
    "TriggerTime",
    "AcquisitionDate",
    "AcquisitionTime",
    "EffectiveEchoTime",
    "EchoTime",
    "InstanceNumber",
)


@dataclass(frozen=True)
class Frame:
    path: Path
    index: int  # within its file
    instance: str
    series: str
    series_number: int
    series_name: str
    size: tuple[int, int]  # columns, rows
    pixel_spacing: tuple[float, ...]  # x, y; empty where the header gives none
    orientation: tuple[float, ...]  # along a row, then down a column
    position: tuple[float, ...] | None
    time: tuple[float, ...]
    rescale: tuple[float, float]  # slope, intercept
    file_rescale: tuple[float, float]  # that of the first frame in its file
    inverted_about: int | None  # GDCM gives this less each stored value of MONOCHROME1

    @property
    def normal(self) -> np.ndarray:
        normal = np.cross(self.orientation[:3], self.orientation[3:])
        return normal / np.linalg.norm(normal)


def read_frames(path: Path) -> list[Frame]:
    """The frames of a DICOM file. A DICOMDIR or a report has none."""
    try:
        with warnings.catch_warnings(action="ignore"):  # scanners break many harmless rules
            dataset = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            kind = dataset.file_meta.get("MediaStorageSOPClassUID") or dataset.get("SOPClassUID")
            if "BitsAllocated" in dataset:
                count = int(dataset.get("NumberOfFrames") or 1)
                if count > path.stat().st_size:
                    raise damaged(path)
                frames = [_frame(path, dataset, index, count) for index in range(count)]
                return [replace(frame, file_rescale=frames[0].rescale) for frame in frames]
    except PermissionError:
        raise
    except Exception as error:  # a damaged header can raise nearly anything
        raise damaged(path) from error
    if ("Image Storage" in kind.name) if kind else dataset.preamble:  # cut short before its size
        raise damaged(path)
    return []


def _frame(path: Path, dataset: pydicom.Dataset, index: int, count: int) -> Frame:
    own = dataset.get("PerFrameFunctionalGroupsSequence") or []
    groups = [*own[index : index + 1], *(dataset.get("SharedFunctionalGroupsSequence") or [])]
    items = [item for group in groups for name in _GROUPS for item in group.get(name) or []]

    def find(keyword: str, default: Any = None) -> Any:
        values = (place.get(keyword) for place in (*items, dataset))
        return next((value for value in values if value not in (None, "")), default)

    orientation = _numbers(find("ImageOrientationPatient"), 6)
    if not orientation or np.linalg.norm(np.cross(orientation[:3], orientation[3:])) < 0.5:
        orientation = (1, 0, 0, 0, 1, 0)
    position = _numbers(find("ImagePositionPatient"), 3) or None
    is_cine = any(keyword in dataset for keyword in ("FrameTime", "FrameTimeVector"))
    if count > 1 and not is_cine and not (own and "PlanePositionSequence" in own[index]):
        offsets = _numbers(find("GridFrameOffsetVector"), count)
        step = float(find("SpacingBetweenSlices", 0))
        depth = offsets[index] - offsets[0] if offsets else index * step
        normal = np.cross(orientation[:3], orientation[3:])
        position = tuple(np.add(position or (0, 0, 0), depth * normal))
    rescale = (float(find("RescaleSlope", 1)) or 1.0, float(find("RescaleIntercept", 0)))
    is_inverted = find("PhotometricInterpretation") == "MONOCHROME1"
    inverted_about = -1 if find("PixelRepresentation") else 2 ** int(find("BitsStored", 16)) - 1
    return Frame(
        path=path,
        index=index,
        instance=str(find("SOPInstanceUID", path)),
        series=str(find("SeriesInstanceUID", "")),
        series_number=int(_number(find("SeriesNumber"))),
        series_name=" ".join(f"{find('Modality', '')} {find('SeriesDescription', '')}".split()),
        size=(int(dataset.Columns), int(dataset.Rows)),
        pixel_spacing=_numbers(find("PixelSpacing"), 2)[::-1],
        orientation=orientation,
        position=position,
        time=(*(_number(find(keyword)) for keyword in _TIME_KEYWORDS), index),
        rescale=rescale,
        file_rescale=rescale,
        inverted_about=inverted_about if is_inverted else None,
    )


def _numbers(value: Any, count: int) -> tuple[float, ...]:
    """`count` finite numbers, or none at all."""
    try:
        numbers = tuple(map(float, value))
    except (TypeError, ValueError):
        return ()
    return numbers if len(numbers) == count and np.isfinite(numbers).all() else ()


def _number(value: Any) -> float:
    return next(iter(_numbers([value], 1)), 0.0)
