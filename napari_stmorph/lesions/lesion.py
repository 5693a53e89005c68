"""A lesion: a number, an outline on each visit's own grid, who drew each, and a verdict."""

import math
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

TARGETS = ("", "lesion", "node")
AUTHORS = ("program", "reader")
ORIGINS = ("findings", "points", "labels")
NO_PIXELS = np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class Axis:
    """A diameter: its length in the unit of the spacing, and its `(2, ndim)` ends as indices."""

    length: float
    ends: np.ndarray


@dataclass(frozen=True, eq=False)
class Outline:
    """A lesion at one visit.

    Attributes
    ----------
    pixels : ndarray
        Rising flat indices on that visit's own grid. There are none where the lesion is absent.
    centre : ndarray
        The index of its middle, or of the place where it would lie.
    size, size_error : float
        The error is half the width of a 95% interval. Both are NaN if the visit missed the lesion.
    long_axis, short_axis : Axis or None
        The longest diameter in any axial slice, and the longest at right angles to it there.
    contrast : float
        How far it stands out from its surroundings, in the units of the first visit.
    drawn_by : {"program", "reader"}
        An outline from another tool counts as the reader's.
    merges : bool
        Whether it ran on into tissue that looks the same, so that its edge is partly a guess.
    labels : tuple of int
        The labels that another tool gave it at this visit, if it was matched.
    """

    pixels: np.ndarray
    centre: np.ndarray
    size: float = 0.0
    size_error: float = 0.0
    long_axis: Axis | None = None
    short_axis: Axis | None = None
    contrast: float = 0.0
    drawn_by: str = "program"
    merges: bool = False
    labels: tuple[int, ...] = ()

    @property
    def scanned(self) -> bool:
        return not math.isnan(self.size)

    @property
    def present(self) -> bool:
        return self.size > 0

    @property
    def lengths(self) -> tuple[float, float]:
        """Of the long and the short axis: 0 where it is absent, and NaN where it was missed."""
        if self.long_axis and self.short_axis and self.scanned:
            return self.long_axis.length, self.short_axis.length
        return self.size * 0, self.size * 0


def new_uid(name: str | None = None) -> str:
    """A DICOM UID under the standard's root for UUIDs. The same name gives the same."""
    return f"2.25.{(uuid.uuid5(uuid.NAMESPACE_OID, name) if name else uuid.uuid4()).int}"


@dataclass(frozen=True, eq=False)
class Lesion:
    """One lesion at all its visits.

    Attributes
    ----------
    outlines : tuple of Outline
        One for each visit.
    origin : {"findings", "points", "labels"}
        What it started from. `start` is the visit at which it was first outlined.
    findings : tuple of (int, int)
        Its evidence: the visit at which an interval ends, and a finding's label in that interval.
    target : {"", "lesion", "node"}
        Whether it counts in the sums of RECIST and RANO, and how.
    note : str
        Merges and splits, in words.
    touched : bool
        Whether the reader has worked on it. It then stays, whatever becomes of its findings.
    """

    number: int
    outlines: tuple[Outline, ...]
    origin: str
    start: int
    findings: tuple[tuple[int, int], ...] = ()
    verdict: str = "unreviewed"
    target: str = ""
    note: str = ""
    touched: bool = False
    uid: str = field(default_factory=new_uid)

    @property
    def course(self) -> str:
        """From the first visit that scanned it to the last."""
        scanned = [outline for outline in self.outlines if outline.scanned]
        if len(scanned) < 2:
            return "not scanned"
        if not scanned[-1].present and any(outline.present for outline in scanned):
            return "resolved"
        return _evidenced(course_between(scanned[0], scanned[-1]), bool(self.findings))

    @property
    def courses(self) -> tuple[str, ...]:
        """At each visit, since the last one that scanned it."""
        words, before = [], None
        for scan, outline in enumerate(self.outlines):
            if not outline.scanned:
                words.append("not scanned")
                continue
            first = "baseline" if outline.present else "absent"
            word = course_between(before, outline) if before else first
            words.append(_evidenced(word, any(end == scan for end, _ in self.findings)))
            before = outline
        return tuple(words)

    @property
    def largest(self) -> float:
        return max((outline.size for outline in self.outlines if outline.scanned), default=0.0)

    def with_outline(self, scan: int, outline: Outline) -> "Lesion":
        return replace(self, outlines=(*self.outlines[:scan], outline, *self.outlines[scan + 1 :]))


@dataclass(frozen=True, eq=False)
class Record:
    """All the lesions of a pair or a series. This is what is saved, and what undo restores.

    `seen` has a checksum for each finding that has been looked at, so that one whose lesion was
    removed does not start another. `overall` names the settings under which the first visit was
    compared with the last. `highest` is the highest number so far, so that none is used twice.
    """

    lesions: tuple[Lesion, ...] = ()
    seen: Mapping[tuple[int, int], int] = field(default_factory=dict)
    overall: str = ""
    highest: int = 0
    edited: bool = False

    def lesion(self, number: int) -> Lesion:
        for lesion in self.lesions:
            if lesion.number == number:
                return lesion
        raise ValueError(f"There is no lesion {number!r}. Use a number from the table of lesions.")

    def holding(self, lesions: Iterable[Lesion]) -> "Record":
        """With these lesions. Those whose number is 0 get the next numbers."""
        lesions = list(lesions)
        highest = max([self.highest, *(lesion.number for lesion in lesions)])
        for place, lesion in enumerate(lesions):
            if not lesion.number:
                lesions[place] = replace(lesion, number=(highest := highest + 1))
        return replace(self, lesions=tuple(lesions), highest=highest)


COURSES = ("new", "enlarged", "shrunk", "resolved", "changed", "stable")
# Shading and the timing of a contrast agent alone change a lesion's contrast by less than this.
CHANGED_CONTRAST = 1.4


def _evidenced(course: str, has_finding: bool) -> str:
    """A lesion that keeps its size is not stable if one part of it faded and another appeared."""
    return "changed" if course == "stable" and has_finding else course


def relative_error(before: Outline, after: Outline) -> float:
    """Of the ratio of two sizes. The visits are outlined together and share their bias, so their
    errors do not add: the larger stands for both."""
    return max(before.size_error / before.size, after.size_error / after.size)


def course_between(before: Outline, after: Outline) -> str:
    if not (before.present and after.present):
        return "new" if after.present else "resolved" if before.present else "absent"
    growth = math.log(after.size / before.size)
    if abs(growth) > math.log1p(relative_error(before, after)):
        return "enlarged" if growth > 0 else "shrunk"
    fainter, stronger = sorted((before.contrast, after.contrast), key=abs)
    is_reversed = fainter * stronger < 0
    return "changed" if is_reversed or abs(stronger) > CHANGED_CONTRAST * abs(fainter) else "stable"
