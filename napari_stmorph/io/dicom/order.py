"""Rank the frames that share a position, so that one phase is one kind of image at one time."""

import re
from dataclasses import dataclass
from typing import TypeVar

from pydicom.datadict import keyword_for_tag

from napari_stmorph.io.dicom.elements import Elements, numbers

_T = TypeVar("_T")

_TIMES = (
    *("TemporalPositionIndex", "TemporalPositionIdentifier", "TemporalPositionTimeOffset"),
    *("NominalCardiacTriggerDelayTime", "TriggerTime", "NominalPercentageOfCardiacPhase"),
    *("NominalPercentageOfRespiratoryPhase", "FrameReferenceTime"),
    *("AcquisitionDate", "AcquisitionTime", "FrameAcquisitionDateTime", "AcquisitionDateTime"),
)
_CONTRASTS = (
    *("EffectiveEchoTime", "EchoTime", "EchoNumbers"),
    *("InversionTimes", "InversionTime", "FlipAngle", "KVP"),
)
# Nuclear medicine labels its frames by these (PS3.3 C.8.4.8), slowest first.
_VECTORS = tuple(
    f"{name}Vector"
    for name in ("EnergyWindow", "Detector", "Phase", "Rotation", "RRInterval", "TimeSlot")
)
_SPATIAL_DIMENSIONS = (
    *("ImagePositionPatient", "ImagePositionVolume", "ImageOrientationPatient"),
    *("PlanePositionSequence", "InStackPositionNumber", "StackID", "SliceLocation"),
)
_MAKERS_B_VALUES = (
    (0x0019, 0x0C, "SIEMENS MR HEADER"),
    (0x0043, 0x39, "GEMS_PARM_01"),
    (0x2001, 0x03, "Philips Imaging DD 001"),
)
# The words of Image Type for the parts of a complex or a Dixon image. Magnitude comes first.
_COMPONENTS = (
    *(("P", "PHASE"), ("R", "REAL"), ("I", "IMAGINARY")),
    *(("W", "WATER"), ("F", "FAT"), ("IP", "IN_PHASE"), ("OP", "OPP_PHASE", "OUT_PHASE")),
)


@dataclass(frozen=True)
class Rank:
    time: tuple[float, ...]
    kind: tuple[tuple[float, ...], ...]  # echo, b-value, energy window and the like
    serial: tuple[float, int]  # the instance number, and the frame within its file

    @property
    def is_gated(self) -> bool:
        """Whether the frame states a moment of the heartbeat or the breath."""
        return any(
            time
            for name, time in zip(_TIMES, self.time, strict=True)
            if "Nominal" in name or "Trigger" in name
        )

    @classmethod
    def of(cls, elements: Elements) -> "Rank":
        vectors = tuple(elements.of_frame(keyword) or 0.0 for keyword in _VECTORS)
        contrast = tuple(elements.number(keyword) for keyword in _CONTRASTS)
        kind = (_dimensions(elements), vectors, _component(elements), contrast)
        return cls(
            tuple(_time(elements.get(keyword)) for keyword in _TIMES),
            (*kind, _diffusion(elements)),
            (elements.number("InstanceNumber"), elements.index),
        )


def ranked(slices: list[list[tuple[Rank, _T]]]) -> list[list[_T]]:
    """Each slice's frames in order of time, unless that would mix kinds within a phase.

    A scanner may take the b-values or echoes of each slice in another order. Then kind comes first.
    """
    orders = [sorted(s, key=lambda f: (f[0].time, f[0].kind, f[0].serial)) for s in slices]
    most = max(map(len, orders))
    kinds = {tuple(rank.kind for rank, _ in order) for order in orders if len(order) == most}
    if len(kinds) > 1 and len({tuple(sorted(sequence)) for sequence in kinds}) == 1:
        orders = [sorted(order, key=lambda frame: frame[0].kind) for order in orders]
    return [[frame for _, frame in order] for order in orders]


def _time(value: object) -> float:
    """A number, or a date or a time without its zone and its old separators."""
    if isinstance(value, str):
        value = re.sub(r"(?<=\d)[+-]\d{4}$|:", "", value)
    return next(iter(numbers(value)), 0.0)


def _dimensions(elements: Elements) -> tuple[float, ...]:
    """An enhanced file's own indices, but for those that count its slices (PS3.3 C.7.6.17)."""
    return tuple(
        index
        for index, dimension in zip(
            elements.numbers("DimensionIndexValues"),
            elements.get("DimensionIndexSequence", []),
            strict=False,
        )
        if keyword_for_tag(dimension.get("DimensionIndexPointer") or 0) not in _SPATIAL_DIMENSIONS
    )


def _component(elements: Elements) -> tuple[float, ...]:
    words = elements.get("FrameType") or elements.get("ImageType", [])
    words = {*words[2:], str(elements.get("ComplexImageComponent"))}
    return tuple(n for n, names in enumerate(_COMPONENTS) if not words.isdisjoint(names))


def _diffusion(elements: Elements) -> tuple[float, ...]:
    """The b-value, and then the direction."""
    stated = (elements.private(*where) for where in _MAKERS_B_VALUES)
    strength = elements.numbers("DiffusionBValue") or next(filter(None, stated), (0.0,))
    direction = elements.numbers("DiffusionGradientOrientation")
    for item in elements.get("DiffusionGradientDirectionSequence", []):
        direction = numbers(item.get("DiffusionGradientOrientation"))
    return (strength[0] % 1e9, *direction)  # GE may add a thousand million
