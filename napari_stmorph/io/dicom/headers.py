"""Where and when each frame of a DICOM file was taken.

pydicom reads the headers: SimpleITK shows no sequence, which is where an enhanced multi-frame
file keeps all this, and it reads every pixel to give a header.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import pydicom

from napari_stmorph.io.dates import DATE_KEYWORDS, header_date
from napari_stmorph.io.dicom.calibration import pixel_spacing
from napari_stmorph.io.dicom.elements import Elements
from napari_stmorph.io.dicom.order import Rank
from napari_stmorph.io.images import NO_PIXEL_SIZE
from napari_stmorph.io.meaning import Meaning, frame_meaning
from napari_stmorph.io.patients import mark_for
from napari_stmorph.io.refusals import damaged

_AXIAL = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)
_LEAST_FRAME_BYTES = 8  # the header of one compressed fragment


@dataclass(frozen=True)
class Frame:
    path: Path
    index: int  # within its file
    instance: str
    series: str
    series_number: int
    series_name: str
    modality: str
    study: str
    day: date | None
    acquisition: float  # its number, or 0
    frame_of_reference: str
    patient: str  # a mark, and no identifier
    size: tuple[int, int]  # columns, rows
    spacing: tuple[float, ...]  # x, y; in pixel widths where the file states no size
    orientation: tuple[float, ...]  # along a row, then down a column
    is_oriented: bool  # whether the file states that orientation
    position: tuple[float, ...] | None
    thickness: float  # 0 where it is not stated
    rank: Rank
    notes: tuple[str, ...]
    meaning: Meaning = field(compare=False)
    corner: tuple[int, int] = (0, 0)  # the column and the row at which a mosaic's tile begins

    @property
    def pixel_spacing(self) -> tuple[float, ...]:
        """`spacing` in millimetres, or nothing where the file states none."""
        return () if NO_PIXEL_SIZE in self.notes else self.spacing

    @cached_property
    def normal(self) -> np.ndarray:
        return _normal(self.orientation)


def frames_of(path: Path, dataset: pydicom.Dataset) -> list[Frame]:
    """The frames of an image. Each tile of a Siemens mosaic is one."""
    count = int(dataset.get("NumberOfFrames") or 1)
    groups = dataset.get("PerFrameFunctionalGroupsSequence")
    if not 0 < count <= (len(groups) if groups else path.stat().st_size // _LEAST_FRAME_BYTES):
        raise damaged(path, "it cannot hold as many frames as it says")
    frames = [_frame(path, Elements(dataset, index)) for index in range(count)]
    if min(frames[0].size) < 1:
        raise damaged(path, "its header states no possible size")
    if count == 1 and "MOSAIC" in (dataset.get("ImageType") or ()):
        return _tiles(frames[0], Elements(dataset, 0))
    return frames


def depths_of(frames: Sequence[Frame]) -> np.ndarray:
    """How far each of some parallel frames lies along their normal."""
    return np.array([frame.position or (0, 0, 0) for frame in frames], float) @ frames[0].normal


def _series_name(elements: Elements) -> str:
    return " ".join(
        f"{elements.get('Modality', '')} {elements.get('SeriesDescription', '')}".split()
    )


def _frame(path: Path, elements: Elements) -> Frame:
    orientation = elements.numbers("ImageOrientationPatient", 6)
    orientation = orientation or elements.numbers("ImageOrientationVolume", 6)
    is_oriented = bool(orientation) and 0.5 < math.hypot(*_cross(orientation)) < 2
    if not is_oriented:
        orientation = _AXIAL
    spacing, notes = pixel_spacing(elements)
    position, is_guessed = _position(elements, orientation)
    if is_guessed and NO_PIXEL_SIZE not in notes:
        notes += ("It states no distance between slices, so 1 mm was taken.",)
    return Frame(
        path=path,
        index=elements.index,
        instance=str(elements.get("SOPInstanceUID", path)),
        series=str(elements.get("SeriesInstanceUID", "")),
        series_number=int(elements.number("SeriesNumber")),
        series_name=_series_name(elements),
        modality=str(elements.get("Modality", "")),
        study=str(elements.get("StudyInstanceUID", "")),
        day=header_date(*map(elements.get, DATE_KEYWORDS)),
        acquisition=elements.number("AcquisitionNumber"),
        frame_of_reference=str(elements.get("FrameOfReferenceUID", "")),
        patient=mark_for(str(elements.get("PatientID", ""))),
        size=(int(elements.get("Columns")), int(elements.get("Rows"))),
        spacing=spacing,
        orientation=orientation,
        is_oriented=is_oriented,
        position=position,
        thickness=abs(elements.number("SliceThickness") or elements.number("SpacingBetweenSlices")),
        rank=Rank.of(elements),
        notes=notes,
        meaning=frame_meaning(elements),
    )


def _position(
    elements: Elements, orientation: tuple[float, ...]
) -> tuple[tuple[float, ...] | None, bool]:
    """That of the first pixel if the file tells, and whether its depth is a guess."""
    position = elements.numbers("ImagePositionPatient", 3)
    position = position or elements.numbers("ImagePositionVolume", 3)
    if position and (elements.count == 1 or elements.has_own_position):
        return position, False
    depth, is_guessed = _depth(elements)
    if depth is None:
        return position or None, False
    return tuple(np.add(position or (0, 0, 0), depth * _normal(orientation))), is_guessed


def _depth(elements: Elements) -> tuple[float | None, bool]:
    """How far along the normal a frame lies from the file's one position, if it is a slice."""
    if elements.count == 1:
        return next(iter(elements.numbers("SliceLocation")), None), False
    for keyword in ("GridFrameOffsetVector", "SliceLocationVector"):
        if (offset := elements.of_frame(keyword)) is not None:
            return offset - float(elements.get(keyword)[0]), False
    step = elements.number("SpacingBetweenSlices")  # its sign is the way that the stack runs
    number = elements.of_frame("SliceVector")
    if number is None and any("RECON" in word for word in elements.get("ImageType", ())):
        number = elements.index + 1
    if number is not None:
        step = step or elements.number("SliceThickness")
        return (number - 1) * (step or 1.0), not step
    in_time = ("FrameTime", "FrameTimeVector", "TimeSliceVector", "TimeSlotVector")
    others = ("AngularViewVector", "DetectorVector", "SegmentSequence")
    if not step or any(keyword in elements.dataset for keyword in (*in_time, *others)):
        return None, False
    return elements.index * step, False


def _tiles(mosaic: Frame, elements: Elements) -> list[Frame]:
    """Siemens lays a volume's slices side by side, and gives the position of the whole picture."""
    from nibabel.nicom import csareader

    stated = csareader.get_csa_header(elements.dataset)
    count = stated and csareader.get_n_mosaic(stated)
    count = int(count or next(iter(elements.private(0x0019, 0x0A, "SIEMENS MR HEADER")), 0))
    across = math.ceil(math.sqrt(count))
    step = abs(elements.number("SpacingBetweenSlices")) or mosaic.thickness
    if not (across and step and mosaic.position) or any(n % across for n in mosaic.size):
        note = "It is a Siemens mosaic that cannot be cut into its slices, so it is one picture."
        return [replace(mosaic, notes=(*mosaic.notes, note))]
    normal = csareader.get_slice_normal(stated) if stated else None
    if normal is not None and normal @ mosaic.normal < 0:
        step = -step
    width, height = size = (mosaic.size[0] // across, mosaic.size[1] // across)
    margins = np.subtract(mosaic.size, size) / 2 * mosaic.spacing
    first = mosaic.position + margins @ np.reshape(mosaic.orientation, (2, 3))
    return [
        replace(
            mosaic,
            size=size,
            position=tuple(first + tile * step * mosaic.normal),
            corner=(tile % across * width, tile // across * height),
        )
        for tile in range(count)
    ]


def _cross(orientation: tuple[float, ...]) -> tuple[float, float, float]:
    """NumPy's takes longer than the rest of a frame's header."""
    a, b, c, d, e, f = orientation
    return b * f - c * e, c * d - a * f, a * e - b * d


def _normal(orientation: tuple[float, ...]) -> np.ndarray:
    cross = _cross(orientation)
    return np.divide(cross, math.hypot(*cross))
