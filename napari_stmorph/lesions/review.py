"""The lesions of a pair or a series, and a reader's work on them, in array indices."""

import numbers
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_stmorph.aligned.boxes import pixels_by_label
from napari_stmorph.findings.review import HIGHEST_LABEL, VERDICTS, Review
from napari_stmorph.inputs import checks
from napari_stmorph.kernels.threads import serial_blas
from napari_stmorph.lesions import adding, editing
from napari_stmorph.lesions.detection import OVERALL
from napari_stmorph.lesions.lesion import TARGETS, Lesion, Record
from napari_stmorph.lesions.matching import matched
from napari_stmorph.lesions.outlines import at_every_visit
from napari_stmorph.lesions.response import response_table, target_notes
from napari_stmorph.lesions.table import burden, tabulate
from napari_stmorph.lesions.timeline import Timeline
from napari_stmorph.lesions.updating import Reading, Updater, ranked
from napari_stmorph.lesions.wording import Units


class LesionReview:
    """Threads may share it, and an edit that fails changes nothing.

    Arrays have no axes of length 1, and `scan` counts visits from 0, or back from -1. Lesions are
    detected when they are first listed, and follow the findings until the reader touches them.
    `revision` is another object after each edit, and the former one again after its undoing.
    """

    def __init__(
        self, timeline: Timeline, readings: Sequence[Reading], record: Record | None = None
    ) -> None:
        """A `record` of only the first visits is followed on through the others."""
        self.timeline, self.times, self.revision = timeline, timeline.times, object()
        self._record, self._readings = _followed_on(timeline, record or Record()), readings
        self._updater = Updater(timeline, readings)
        self._past: list[tuple[Record, object]] = []
        self._followed: list[Review] = []  # the reviews of findings that the record agrees with
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        """A lock cannot be pickled or copied, but a result can."""
        return LesionReview, (self.timeline, self._readings, self._record)

    @property
    def record(self) -> Record:
        """What is saved. Asking detects nothing."""
        return self._record

    @property
    def edited(self) -> bool:
        """Whether a reader has worked on the lesions."""
        return self._record.edited

    @property
    def can_undo(self) -> bool:
        return bool(self._past)

    @property
    def units(self) -> Units:
        visit = self.timeline.visits[-1]
        return Units(len(visit.shape), visit.unit)

    @serial_blas()
    def lesions(self) -> list[Lesion]:
        """The most important first, and rejected ones last."""
        with self._lock:
            reviews = [reading.current() for reading in self._readings]
            if list(map(id, reviews)) != list(map(id, self._followed)):
                self._record = self._updater.updated(self._record, reviews)
                self._followed = reviews
            return ranked(self._record.lesions)

    def lesion(self, number: int) -> Lesion:
        return self._holding(number).lesion(number)

    def table(self) -> dict[str, np.ndarray]:
        return tabulate(self.lesions(), self.times, timed=self.timeline.timed)

    def burden(self) -> np.ndarray:
        """The total size at each visit, without rejected lesions. NaN if one was not scanned."""
        return burden(self.lesions(), len(self.times))

    def response(self) -> dict[str, np.ndarray]:
        """The sums of RECIST 1.1 and RANO: a row for each visit, or none without targets."""
        return response_table(self.lesions(), self.times)

    def target_notes(self) -> list[str]:
        """Sentences on targets that the published rules would not take."""
        notes = target_notes(self.lesions())
        if self.units.length != "mm" and any(each.target for each in self._record.lesions):
            notes.append("The scans state no pixel size, so a pixel was taken for a millimetre.")
        return notes

    def label_map(self, scan: int, *, rejected: bool = False) -> np.ndarray:
        """int32, on that visit's grid. Of two that overlap, the reader's shows, or the smaller."""
        scan = self.visit_number(scan)
        labels = np.zeros(self.timeline.visits[scan].shape, np.int32)

        def height(lesion: Lesion) -> tuple[bool, int]:
            return lesion.outlines[scan].drawn_by == "reader", -lesion.outlines[scan].pixels.size

        for lesion in sorted(self.lesions(), key=height):
            if rejected or lesion.verdict != "rejected":
                labels.put(lesion.outlines[scan].pixels, lesion.number)
        return labels

    def add(self, points: Any, scan: int = 0) -> int:
        """Outline a lesion at every visit, from a click or a diameter, and return its number."""
        scan, ends = self.visit_number(scan), self._points(points)
        with self._lock, serial_blas():
            record, number = adding.with_points(self.timeline, self._record, ends, scan)
            self._edit(lambda _: record)
        return number

    def add_labels(self, labels: Any, scan: int = 0) -> list[int]:
        """Take outlines as they are, with their numbers, and follow them to the other visits."""
        scan = self.visit_number(scan)
        if not (outlines := self._by_label("labels", labels, scan)):
            raise ValueError("labels is empty. Give each lesion a number above 0.")
        self._edit(lambda record: adding.with_labels(self.timeline, record, outlines, scan))
        return list(outlines)

    def match(self, label_maps: Sequence[Any]) -> list[int]:
        """Take a label map for each visit, numbered apart, or None for one that is to be followed.

        They replace the lesions that came from labels before.
        """
        if len(label_maps) != len(self.times) or all(each is None for each in label_maps):
            raise ValueError(
                f"Give a label map for each of the {len(self.times)} visits, earliest first. "
                "All but one may be None."
            )
        visits = {
            scan: self._by_label(f"labels[{scan}]", labels, scan)
            for scan, labels in enumerate(label_maps)
            if labels is not None
        }

        def change(record: Record) -> Record:
            others = record.holding(each for each in record.lesions if each.origin != "labels")
            return adding.placed(self.timeline, others, matched(self.timeline, visits))

        return [each.number for each in self._edit(change).lesions if each.origin == "labels"]

    def repaint(self, number: int, scan: int, mask: Any) -> None:
        """Replace one visit's outline by a mask on its grid. An empty one makes it absent there."""
        scan = self.visit_number(scan)
        shape = self.timeline.visits[scan].shape
        pixels = np.flatnonzero(checks.on_grid("The outline", mask, shape, "visit's"))
        self._edit(lambda r: editing.repainted(self.timeline, r, number, scan, pixels), number)

    def set_diameter(self, number: int, scan: int, points: Any) -> None:
        """Outline one visit anew from two points, which become its long axis."""
        scan, ends = self.visit_number(scan), self._points(points)
        self._edit(lambda r: editing.with_diameter(self.timeline, r, number, scan, ends), number)

    def merge(self, numbers: Sequence[int]) -> int:
        """Make them one lesion, and return its number: the lowest."""
        self._edit(lambda record: editing.merged(self.timeline, record, numbers), *numbers)
        return min(numbers)

    def split(self, number: int, scan: int, points: Any = None) -> list[int]:
        """Cut a lesion along a line, or else into its separate parts. Return all their numbers."""
        scan, cut = self.visit_number(scan), None if points is None else self._points(points)
        with self._lock:
            count = len(self._holding(number).lesions)
            record = self._edit(lambda r: editing.split(self.timeline, r, number, scan, cut))
        return [number, *(lesion.number for lesion in record.lesions[count:])]

    def remove(self, number: int) -> None:
        def change(record: Record) -> Record:
            gone = record.lesion(number)
            return record.holding(each for each in record.lesions if each is not gone)

        self._edit(change, number)

    def judge(self, verdicts: Mapping[int, str]) -> None:
        self.mark(verdicts=verdicts)

    def mark_targets(self, targets: Mapping[int, str]) -> None:
        """From a number to "lesion", to "node", or to "" for a lesion that is no target."""
        self.mark(targets=targets)

    def mark(
        self, verdicts: Mapping[int, str] | None = None, targets: Mapping[int, str] | None = None
    ) -> None:
        """Both, as one edit."""
        marks = [*_marks("verdict", verdicts, VERDICTS), *_marks("target", targets, TARGETS)]

        def change(record: Record) -> Record:
            for number, mark in marks:
                record = editing.with_lesion(record, replace(record.lesion(number), **mark))
            return record

        if marks:
            self._edit(change, *(number for number, _ in marks))

    def undo(self) -> bool:
        """Take back the last edit. False if there is none."""
        with self._lock:
            if not self._past:
                return False
            (self._record, self.revision), self._followed = self._past.pop(), []
            return True

    def settle(self) -> None:
        """Count the edits so far as inputs, such as a command's labels, and not as a review."""
        with self._lock:
            self._record, self._past = replace(self._record, edited=False), []

    def reset(self) -> None:
        """Forget every outline and edit, so that only the detected lesions remain."""
        with self._lock:
            self._record, self._past, self._followed, self.revision = Record(), [], [], object()

    def visit_number(self, scan: int) -> int:
        count = len(self.times)
        if not isinstance(scan, numbers.Integral) or not -count <= scan < count:
            raise ValueError(f"scan must be from 0 to {count - 1}, not {scan!r}.")
        return int(scan) % count

    def _holding(self, *wanted: int) -> Record:
        """The record, after detecting its lesions if it lacks one of these."""
        with self._lock:
            if not {*wanted} <= {lesion.number for lesion in self._record.lesions}:
                self.lesions()
            return self._record

    @serial_blas()
    def _edit(self, change: Callable[[Record], Record], *wanted: int) -> Record:
        with self._lock:
            before = self._holding(*wanted)
            if (after := change(before)) is not before:
                self._past.append((before, self.revision))
                self._record, self.revision = replace(after, edited=True), object()
            return self._record

    def _points(self, points: Any) -> np.ndarray:
        array, ndim = checks.finite_array("points", points), self.units.ndim
        if array.ndim < 2 and ndim == 1:
            array = array.reshape(-1, 1)
        if np.atleast_2d(array).shape not in ((1, ndim), (2, ndim)):
            raise ValueError(
                f"points must be one point of {ndim} coordinates for a click, or two for a "
                f"diameter, but has shape {array.shape}."
            )
        return np.atleast_2d(array)

    def _by_label(self, name: str, labels: Any, scan: int) -> dict[int, np.ndarray]:
        values = checks.on_grid(name, labels, self.timeline.visits[scan].shape, "visit's")
        outlines = pixels_by_label(checks.label_map(name, values))
        if any(not 0 < label <= HIGHEST_LABEL for label in outlines):
            raise ValueError(f"{name} must hold numbers from 1 to {HIGHEST_LABEL}, and 0.")
        return outlines


@serial_blas()
def _followed_on(timeline: Timeline, record: Record) -> Record:
    if any(len(lesion.outlines) < len(timeline) for lesion in record.lesions):
        # What the first visit showed against a former last one stays true.
        record = replace(record, seen={k: v for k, v in record.seen.items() if k[0] != OVERALL})
    return record.holding(
        replace(lesion, outlines=at_every_visit(timeline, dict(enumerate(lesion.outlines))))
        for lesion in record.lesions
    )


def _marks(
    name: str, given: Mapping[int, str] | None, choices: tuple[str, ...]
) -> list[tuple[int, dict[str, Any]]]:
    if given is None:
        return []
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{name}s must map lesions' numbers to words, such as {{1: {choices[1]!r}}}, "
            f"not {given!r}."
        )
    for word in given.values():
        if word not in choices:
            raise ValueError(f"A {name} must be one of {choices}, not {word!r}.")
    return [(number, {name: str(word)}) for number, word in given.items()]
