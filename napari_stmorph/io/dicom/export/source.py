"""What the exported files take from the later scan: its patient, study, place and frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import highdicom
import numpy as np
import pydicom
from pydicom import Dataset, uid

from napari_stmorph._version import __version__
from napari_stmorph.atomic import atomic_path
from napari_stmorph.io.dicom.export.planes import Planes
from napari_stmorph.io.dicom.headers import Frame
from napari_stmorph.io.geometry import Geometry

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
    """`header` is that of the first of `frames`. `earlier_modality` is empty if it is not known."""

    header: Dataset
    frames: Sequence[Frame]
    instances: dict[Path, Dataset]  # each file's identifiers
    frame_of_reference: str  # empty for a picture that has no place in the patient
    earlier_modality: str

    @classmethod
    def of(cls, frames: Sequence[Frame], earlier: Sequence[Frame] = ()) -> "Source":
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
        modality = _header(earlier[0].path, ["Modality"]).get("Modality") if earlier else ""
        return cls(header, frames, instances, reference, modality or "")

    @property
    def warnings(self) -> list[str]:
        if self.frame_of_reference in ("", self.header.get("FrameOfReferenceUID")):
            return []
        return [
            "The later scan has no Frame of Reference UID, so the DICOM results have a new one. "
            "A viewer may not lay them over that scan by itself."
        ]

    def check_grid(self, grid: Geometry) -> None:
        """Refuse a grid whose planes would be misplaced in the patient."""
        stated, planes = self.frames[0].pixel_spacing, Planes.of(grid)
        spacing = planes.pixel_spacing[::-1]
        if self.frame_of_reference and stated and not np.allclose(stated, spacing, rtol=1e-3):
            raise ValueError(
                "The spacing given is not that of the later scan's DICOM files, so DICOM results "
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
        with atomic_path(path) as scratch:
            identity = Dataset(dict(self.header.items()))
            identity.add_new("SOPClassUID", "UI", dataset.SOPClassUID)  # decides what is copied
            dataset.copy_patient_and_study_information(identity)
            if self.header.get("SpecificCharacterSet"):  # our own text is ASCII
                dataset.SpecificCharacterSet = self.header.SpecificCharacterSet
            dataset.save_as(scratch, enforce_file_format=True)


def _header(path: Path, tags: list[str] | None = None) -> Dataset:
    return pydicom.dcmread(path, stop_before_pixels=True, force=True, specific_tags=tags)
