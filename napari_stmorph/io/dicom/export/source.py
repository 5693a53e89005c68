"""What the exported files take from a visit's scan: its patient, study, place and frames."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import highdicom
import numpy as np
import pydicom
from pydicom import Dataset, uid

from napari_stmorph._version import __version__
from napari_stmorph.atomic import atomic_file
from napari_stmorph.io.dicom.export.planes import Planes
from napari_stmorph.io.dicom.headers import Frame
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.meaning import Meaning, merged

PRODUCT = "napari-stmorph"
RESEARCH_ONLY = "For research only. Not for diagnosis or treatment."
EQUIPMENT = {
    "manufacturer": PRODUCT,
    "manufacturer_model_name": PRODUCT,
    "software_versions": __version__,
    "device_serial_number": "none",
    "content_qualification": "RESEARCH",
}
_FIRST_SERIES_NUMBER = 9000  # after those of scanners, so that viewers list ours last
_NEEDED = ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID", "SOPClassUID")
_SAME_PLACE = 0.1  # of a pixel, or of the gap between planes


@dataclass(frozen=True)
class Source:
    """`header` is that of the first of `frames`."""

    header: Dataset
    frames: Sequence[Frame]
    instances: dict[Path, Dataset]  # each file's identifiers
    frame_of_reference: str  # empty for a picture that has no place in the patient

    @classmethod
    def of(cls, frames: Sequence[Frame]) -> "Source":
        tags = [*_NEEDED, "NumberOfFrames"]
        instances = {path: _header(path, tags) for path in dict.fromkeys(f.path for f in frames)}
        for path, instance in instances.items():
            if missing := [keyword for keyword in _NEEDED if not instance.get(keyword)]:
                raise ValueError(
                    f"{path} has no {missing[0]}, so DICOM results could not refer to it. Export "
                    "the scan again with its identifiers, or write no DICOM."
                )
        header = _header(frames[0].path)
        reference = ""
        if frames[0].position is not None or len(frames) > 1:
            reference = header.get("FrameOfReferenceUID") or uid.generate_uid(None)
        return cls(header, frames, instances, reference)

    @property
    def meaning(self) -> Meaning:
        return merged(frame.meaning for frame in self.frames)

    @property
    def lacks_frame_of_reference(self) -> bool:
        return self.frame_of_reference not in ("", self.header.get("FrameOfReferenceUID"))

    def check_grid(self, grid: Geometry) -> None:
        """Refuse a grid whose planes would be misplaced in the patient."""
        stated, planes = self.frames[0].pixel_spacing, Planes.of(grid)
        spacing = planes.pixel_spacing[::-1]
        if self.frame_of_reference and stated and not np.allclose(stated, spacing, rtol=1e-3):
            raise ValueError(
                "The spacing given is not that of the scan's DICOM files, so DICOM results "
                "would not lie on it. Leave out --spacing, or --dicom."
            )

    def is_in_pixels(self, planes: Planes) -> bool:
        """Whether neither the scan nor the user has stated a pixel size."""
        first = self.frames[0]
        return not first.pixel_spacing and np.allclose(first.spacing, planes.pixel_spacing[::-1])

    def series(self, number: int, description: str) -> dict[str, object]:
        """highdicom's keywords for the first instance of a new series."""
        return {
            **EQUIPMENT,
            "series_instance_uid": uid.generate_uid(None),
            "series_number": _FIRST_SERIES_NUMBER + number,
            "series_description": f"RESEARCH ONLY: {description}",
            "sop_instance_uid": uid.generate_uid(None),
            "instance_number": 1,
            "transfer_syntax_uid": uid.ExplicitVRLittleEndian,
        }

    def behind(self, planes: Planes, index: int) -> list[tuple[Frame, bool]]:
        """The frames that a plane came from, and whether each has exactly its pixels."""
        first = self.frames[0]
        has_size = (self.header.Rows, self.header.Columns) == planes.shape[1:]  # no mosaic has
        if not self.frame_of_reference:
            return [(first, has_size)]
        if first.position is None or abs(first.normal @ planes.normal) < 0.999:
            return [(frame, False) for frame in self.frames]
        offsets = np.array([frame.position for frame in self.frames]) - planes.positions[index]
        nearest = int(np.abs(offsets @ planes.normal).argmin())
        axes = np.array([*planes.orientation, planes.normal])
        steps = [*planes.pixel_spacing[::-1], planes.thickness]
        is_same = (
            has_size
            and np.allclose(first.orientation, planes.orientation.ravel(), atol=1e-3)
            and (np.abs(axes @ offsets[nearest]) / steps).max() < _SAME_PLACE
        )
        return [(self.frames[nearest], bool(is_same))]

    def locate(self, grid: Geometry, indices: np.ndarray) -> tuple[Frame, np.ndarray] | None:
        """The frame in which `(n, ndim)` indices all lie, with their columns and rows there."""
        first, planes = self.frames[0], Planes.of(grid)
        if not self.frame_of_reference and first.size[::-1] == planes.shape[1:]:
            return first, indices[:, ::-1]
        if first.position is None and len(self.frames) > 1:
            return None
        corners = np.array([frame.position or (0, 0, 0) for frame in self.frames])
        offsets = grid.lifted(3).to_world(indices) - corners[:, None]
        depths = np.abs(offsets @ first.normal).max(axis=1)
        nearest = int(depths.argmin())
        if depths[nearest] > _SAME_PLACE * (first.thickness or planes.thickness):
            return None
        along = offsets[nearest] @ np.reshape(first.orientation, (2, 3)).T / first.spacing
        return self.frames[nearest], along + self.frames[nearest].corner

    def reference(self, frame: Frame) -> Dataset:
        """An item that names the instance of `frame`, and its number if that has several."""
        instance, item = self.instances[frame.path], Dataset()
        item.ReferencedSOPClassUID = instance.SOPClassUID
        item.ReferencedSOPInstanceUID = instance.SOPInstanceUID
        if int(instance.get("NumberOfFrames") or 1) > 1:
            item.ReferencedFrameNumber = frame.index + 1
        return item

    def save(self, dataset: highdicom.SOPClass, path: Path) -> None:
        """Write `dataset` under the scan's patient and study.

        They are copied last and as they are. An archive matches them letter for letter, and
        highdicom would refuse the odd values that scanners and anonymisers leave.
        """
        identity = Dataset(dict(self.header.items()))
        identity.add_new("SOPClassUID", "UI", dataset.SOPClassUID)  # decides what is copied
        dataset.copy_patient_and_study_information(identity)
        # These say how to read what was copied. Our own text is ASCII.
        self.copy_to(dataset, "SpecificCharacterSet", "LongitudinalTemporalInformationModified")
        _adopt_time_zone(dataset, self.header.get("TimezoneOffsetFromUTC"))
        if dataset.get("BurnedInAnnotation") == dataset.get("PatientIdentityRemoved") == "YES":
            dataset.PatientIdentityRemoved = "NO"
        with atomic_file(path) as file:
            dataset.save_as(file, enforce_file_format=True)

    def copy_to(self, dataset: Dataset, *keywords: str) -> None:
        """Copy those of these attributes that have a value."""
        for keyword in keywords:
            if keyword in self.header and not self.header[keyword].is_empty:
                dataset[keyword] = self.header[keyword]


def _adopt_time_zone(dataset: Dataset, offset: str | None) -> None:
    """One zone holds for all the times of a file: the study's, which were copied, and our own."""
    with suppress(ValueError):
        now = datetime.now(datetime.strptime(str(offset).strip(), "%z").tzinfo)
        dataset.TimezoneOffsetFromUTC = f"{now:%z}"
        for event in ("InstanceCreation", "Content"):
            if dataset.get(f"{event}Date"):
                setattr(dataset, f"{event}Date", f"{now:%Y%m%d}")
                setattr(dataset, f"{event}Time", f"{now:%H%M%S}")


def _header(path: Path, tags: list[str] | None = None) -> Dataset:
    return pydicom.dcmread(path, stop_before_pixels=True, force=True, specific_tags=tags)
