"""Open a DICOM file with pydicom, and look up what it says of one frame."""

import math
from pathlib import Path
from typing import Any

import pydicom
from pydicom import uid
from pydicom.datadict import keyword_dict

# The functional groups of an enhanced file that hold what a classic file has at its top level.
_GROUPS = frozenset(
    keyword_dict[f"{name}Sequence"]
    for name in (
        *("PlanePosition", "PlaneOrientation", "PlanePositionVolume", "PlaneOrientationVolume"),
        *("PixelMeasures", "FramePixelDataProperties", "PixelValueTransformation"),
        *("FrameContent", "TemporalPosition", "SegmentIdentification"),
        *("CardiacSynchronization", "RespiratorySynchronization"),
        *("MREcho", "MRDiffusion", "MRImageFrameType", "MRModifier"),
        "MRTimingAndRelatedParameters",
    )
)
_IMPLIED_SYNTAXES = {
    (True, True): uid.ImplicitVRLittleEndian,
    (False, True): uid.ExplicitVRLittleEndian,
    (False, False): uid.ExplicitVRBigEndian,
}


def read_dataset(path: Path, *, pixels: bool) -> pydicom.Dataset:
    """A file's elements, with its transfer syntax even if it is too old to state one."""
    dataset = pydicom.dcmread(path, stop_before_pixels=not pixels, force=True)
    if not dataset.file_meta.get("TransferSyntaxUID"):
        implicit, little = dataset.original_encoding
        dataset.file_meta.TransferSyntaxUID = _IMPLIED_SYNTAXES[bool(implicit), bool(little)]
    return dataset


class Elements:
    """Those of one frame: its own groups first, then the shared ones, then the file's."""

    def __init__(self, dataset: pydicom.Dataset, index: int) -> None:
        self.dataset, self.index = dataset, index
        self.count = int(dataset.get("NumberOfFrames") or 1)
        own = dataset.get("PerFrameFunctionalGroupsSequence") or []
        groups = [*own[index : index + 1], *(dataset.get("SharedFunctionalGroupsSequence") or [])]
        items = [item for group in groups for tag in _GROUPS & group.keys() for item in group[tag]]
        self.has_own_position = any(
            "PlanePositionSequence" in group or "PlanePositionVolumeSequence" in group
            for group in own[index : index + 1]
        )
        self._places: list[pydicom.Dataset] = [*items, dataset]
        # Nuclear medicine keeps its place with the detector that took the frame (PS3.3 C.8.4.11).
        if detectors := self.get("DetectorInformationSequence"):
            detector = int(self.of_frame("DetectorVector") or 1)
            self._places.append(detectors[min(max(detector, 1), len(detectors)) - 1])

    def get(self, keyword: str, default: Any = None) -> Any:
        """The first value that is not empty."""
        tag = keyword_dict[keyword]
        for place in self._places:
            # A dataset's own `in` is many times slower, and a series takes thousands of look-ups.
            if tag in place.keys() and not place[tag].is_empty:  # noqa: SIM118
                return place[tag].value
        return default

    def numbers(self, keyword: str, count: int | None = None) -> tuple[float, ...]:
        """Finite numbers, `count` of them if that is given, or none at all."""
        found = numbers(self.get(keyword))
        return found if count in (None, len(found)) else ()

    def number(self, keyword: str) -> float:
        """One finite number, or 0."""
        return next(iter(self.numbers(keyword)), 0.0)

    def of_frame(self, keyword: str) -> float | None:
        """This frame's entry in a vector that has one for each frame."""
        vector = self.get(keyword)
        entries = [] if vector is None else [vector] if isinstance(vector, int | float) else vector
        return float(entries[self.index]) if len(entries) == self.count else None

    def private(self, group: int, offset: int, creator: str) -> tuple[float, ...]:
        """The numbers in a maker's own element, if it is there."""
        if (group << 16 | 0x10) not in self.dataset.keys():  # noqa: SIM118
            return ()
        try:
            return numbers(self.dataset.get_private_item(group, offset, creator).value)
        except Exception:  # absent, or in a form that pydicom does not expect
            return ()


def numbers(value: Any) -> tuple[float, ...]:
    """The numbers in an element's value if all are finite, or none at all."""
    if value is None or isinstance(value, bytes):
        return ()
    try:
        found = tuple(map(float, [value] if isinstance(value, str | int | float) else value))
    except (TypeError, ValueError):
        return ()
    return found if all(map(math.isfinite, found)) else ()
