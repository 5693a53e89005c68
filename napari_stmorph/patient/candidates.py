"""One scan of a patient's folder, with what its header and its names say of it."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from napari_stmorph.io.reader import Scan
from napari_stmorph.io.sequences import Protocol, modality_of, name_sequence, words
from napari_stmorph.io.source import Source
from napari_stmorph.patient.labels import spelt
from napari_stmorph.patient.likeness import Thumbnail

if TYPE_CHECKING:
    from napari_stmorph.io.dicom.headers import Frame

_Key = TypeVar("_Key")

FEWEST_SLICES = 4  # of a volume
DAMAGED, MASK = "cannot be read", "a mask or outlines"


@dataclass(eq=False)
class Candidate:
    """A scan that may become part of a plan: a file, a series, or one phase of either."""

    source: Source
    path: Path  # the file, or the folder of a series
    names: tuple[str, ...]  # of its folders and its file below the one given, outermost first
    protocol: Protocol
    frame: "Frame | None" = None  # the first, of DICOM
    phase: int | None = None  # None until one of several has been chosen
    name: str = ""  # of its sequence
    wording: str = ""  # what it is called, without anything that tells its visit
    aside: str = ""  # why it is not used

    def name_without(self, label: str) -> str:
        """The name of its sequence. A visit's `label`, such as postop, says nothing of that."""
        return name_sequence(self.protocol, self._names_without(label))

    def rename(self, label: str = "") -> None:
        self.name = self.name_without(label)
        called = self.protocol.description or self._names_without(label)[0]
        self.wording = re.sub(r"\b\d+\b ?", "", words(called)).strip()

    def _names_without(self, label: str) -> list[str]:
        pattern = rf"(?<![a-z0-9]){re.escape(label)}(?![a-z0-9])"
        return [re.sub(pattern, "", name, count=1) for name in spelt(self.names).split("/")[::-1]]

    @property
    def is_volume(self) -> bool:
        return len(self.source.size) > 2 and min(self.source.size) >= FEWEST_SLICES

    @property
    def modality(self) -> str:
        return modality_of(self.name) or self.protocol.modality

    @property
    def plane(self) -> str:
        """The plane of a DICOM series's slices, or ""."""
        if not (self.frame and self.frame.is_oriented):
            return ""
        return ("sagittal", "coronal", "axial")[int(abs(self.frame.normal).argmax())]

    @property
    def where(self) -> str:
        """For a listing on the screen. Names may hold dates, so it is not for outputs."""
        place = "/".join((*self.names[:-1], self.path.name))
        if self.frame and self.frame.series_number:
            place += f", series number {self.frame.series_number}"
        return place + (f", phase {self.phase}" if self.phase is not None else "")

    def scan(self, slice_index: int | None = None) -> Scan:
        return Scan(self.path, phase=self.phase, slice_index=slice_index, among=[self.source])

    def at_phase(self, phase: int) -> "Candidate":
        protocol = replace(self.source.protocol(phase), day=self.protocol.day)
        other = replace(self, phase=phase, protocol=protocol)
        other.rename()
        return other

    @cached_property
    def thumbnail(self) -> Thumbnail:
        scan = Scan(self.path, phase=self.phase or 0, among=[self.source])
        return Thumbnail.of(next(scan.read()))

    def is_readable(self) -> bool:
        """Read its pixels. If that fails, it is set aside."""
        try:
            return bool(self.thumbnail)
        except (ValueError, TypeError):
            self.aside = DAMAGED
            return False


def grouped(
    candidates: Iterable[Candidate], key: Callable[[Candidate], _Key]
) -> dict[_Key, list[Candidate]]:
    groups = defaultdict(list)
    for candidate in candidates:
        groups[key(candidate)].append(candidate)
    return dict(groups)


def shared_depth(candidates: Sequence[Candidate]) -> int:
    """How many of their outer folders they all share."""
    levels = zip(*(each.names for each in candidates), strict=False)
    return sum(1 for _ in takewhile(lambda names: len(set(names)) == 1, levels))
