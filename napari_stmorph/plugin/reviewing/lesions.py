"""The reader's pass through the lesions: which one is in hand, and each correction.

The result itself holds every correction, so each export has them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from psygnal import Signal

from napari_stmorph.lesions import wording
from napari_stmorph.lesions.lesion import Lesion
from napari_stmorph.lesions.review import LesionReview
from napari_stmorph.plugin.display.marks import VERDICT_COLOURS, Line, Mark, cropped
from napari_stmorph.plugin.reviewing.navigation import close_in
from napari_stmorph.plugin.runs.jobs import Job
from napari_stmorph.plugin.session import Session

Then = Callable[[], None]


class LesionReader:
    changed = Signal()  # the list, or the lesion in hand
    arrived = Signal()  # the view has moved to a lesion

    def __init__(self, session: Session) -> None:
        self._session = session
        self.lesions: dict[int, Lesion] = {}
        self.current: int | None = None
        self._regions: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}
        self._loading: Job | None = None
        session.presented.connect(self.load)
        session.waiting_changed.connect(lambda: self.changed.emit())

    @property
    def review(self) -> LesionReview:
        assert self._session.outcome is not None
        return self._session.outcome.review

    @property
    def units(self) -> wording.Units:
        outcome = self._session.outcome
        assert outcome is not None
        return wording.Units(outcome.last_scan.ndim, outcome.units.length.replace("px", ""))

    @property
    def verdicts(self) -> dict[int, str]:
        return {number: lesion.verdict for number, lesion in self.lesions.items()}

    @property
    def is_open(self) -> bool:
        """Whether corrections are taken now."""
        return self._session.outcome is not None and self._session.awaited is None

    def load(self) -> None:
        self._session.jobs.drop(self._loading)
        self.current = None
        self._show(self.review.lesions() if self._session.outcome else [])

    def follow_findings(self) -> None:
        """Other findings give other lesions, which take a moment to outline."""
        session, review = self._session, self.review
        session.jobs.drop(self._loading)
        self._loading = session.later(review.lesions, lambda _: self._show(review.lesions()))

    def take_in_hand(self, number: int) -> None:
        """Without moving the view."""
        self.current = number
        self.changed.emit()

    def go_to(self, number: int, zoom: bool = True) -> None:
        if (lesion := self.lesions.get(number)) is not None:
            self.current = number
            present = [visit for visit, each in enumerate(lesion.outlines) if each.pixels.size]
            close_in(self._session, {visit: self._mark(lesion, visit) for visit in present}, zoom)
            self.arrived.emit()
            self.changed.emit()

    def marks(self, visit: int) -> list[Mark]:
        """Where the lesion in hand is absent, its nearest outline in time shows the place."""
        marks = []
        for lesion in self.lesions.values():
            present = [at for at, each in enumerate(lesion.outlines) if each.pixels.size]
            if visit in present:
                marks.append(self._mark(lesion, visit))
            elif present and lesion.number == self.current:
                nearest = min(present, key=lambda at: abs(at - visit))
                marks.append(self._mark(lesion, nearest).outline_only(is_elsewhere=True))
        return marks

    def long_axis(self, visit: int) -> Line | None:
        """That of the lesion in hand."""
        lines = self._lines(self.lesions[self.current], visit) if self.current else ()
        return lines[0] if lines else None

    def lesion_at(self, visit: int, index: np.ndarray) -> int | None:
        """The smallest whose outline holds an index."""
        assert self._session.outcome is not None
        shape, nearest = self._session.outcome.visits[visit].shape, np.rint(index).astype(int)
        if ((nearest < 0) | (nearest >= shape)).any():
            return None
        pixel = np.ravel_multi_index(tuple(nearest), shape)
        holding = [
            n for n, lesion in self.lesions.items() if pixel in lesion.outlines[visit].pixels
        ]
        return min(holding, key=lambda n: self.lesions[n].outlines[visit].size, default=None)

    def judge(self, verdict: str) -> None:
        self._correct(lambda number: self.review.judge({number: verdict}))

    def switch_target(self, kind: str = "lesion") -> None:
        """Count it in the sums as a "lesion" or a "node", or no longer if it is that already."""

        def mark(number: int) -> None:
            self.review.mark_targets({number: kind * (self.lesions[number].target != kind)})

        self._correct(mark)

    def repaint(self, visit: int, stroke: Callable[[np.ndarray], np.ndarray]) -> None:
        """`stroke` gives a new mask for that of the lesion in hand."""

        def paint(number: int) -> None:
            mask = np.zeros(self.review.timeline.visits[visit].shape, bool)
            mask.flat[self.lesions[number].outlines[visit].pixels] = True
            if not np.array_equal(painted := stroke(mask), mask):
                self.review.repaint(number, visit, painted)
                self._tell(number)

        self._correct(paint)

    def remove(self) -> None:
        def remove(number: int) -> None:
            self.review.remove(number)
            self._session.said.emit(f"Removed lesion {number}. Undo brings it back.", "note")

        self._correct(remove)

    def undo(self) -> None:
        if self.is_open and self.review.can_undo:
            self.review.undo()
            self._session.said.emit("Undone.", "note")
            self._show(self.review.lesions())

    def add(self, points: np.ndarray, visit: int, then: Then) -> None:
        self._outline(lambda review: review.add(points, visit), then, go_there=True)

    def set_diameter(self, visit: int, ends: np.ndarray, then: Then) -> None:
        if (number := self.current) is not None:
            self._outline(lambda review: review.set_diameter(number, visit, ends), then)

    def merge(self, other: int) -> None:
        if (number := self.current) not in (None, other):
            self._outline(lambda review: review.merge([number, other]))

    def split(self, visit: int, cut: np.ndarray | None, then: Then) -> None:
        if (number := self.current) is not None:
            self._outline(lambda review: review.split(number, visit, cut), then)

    def take_labels(self, maps: Sequence[np.ndarray | None], then: Then) -> None:
        """Another tool's outlines, or None, for each visit."""
        given = [visit for visit, labels in enumerate(maps) if labels is not None]
        if len(given) == 1:
            self._outline(lambda it: it.add_labels(maps[given[0]], given[0]), then, go_there=True)
        else:
            self._outline(lambda review: review.match(maps), then, go_there=True)

    def _correct(self, edit: Callable[[int], None]) -> None:
        """A quick edit of the lesion in hand."""
        if self.is_open and self.current is not None:
            with self._session.explaining():
                edit(self.current)
                self._show(self.review.lesions())

    def _outline(
        self, edit: Callable[[LesionReview], Any], then: Then | None = None, go_there: bool = False
    ) -> None:
        """An edit that outlines anew, on the working thread. What it makes is taken in hand."""
        if not self.is_open:
            return
        review, known = self.review, set(self.lesions)

        def work(job: Job) -> list[int]:
            job.advance(0, "Outlining.")
            made = edit(review)
            return [] if made is None else np.atleast_1d(made).tolist()

        def finish(made: list[int]) -> None:
            self._show(lesions := review.lesions())
            made = made or [lesion.number for lesion in lesions if lesion.number not in known]
            if made and go_there:
                self.go_to(made[0], zoom=False)
            elif made:
                self.take_in_hand(made[0])
            self._tell(*(made or filter(None, [self.current])))
            if then is not None:
                then()

        self._session.wait_for(work, finish)

    def _tell(self, *numbers: int) -> None:
        told = [lesion for lesion in self.review.lesions() if lesion.number in numbers]
        lines = [wording.describe(lesion, self.units) + "." for lesion in told]
        self._session.said.emit("\n".join(lines), "note")

    def _show(self, lesions: Sequence[Lesion]) -> None:
        self.lesions, self._regions = {lesion.number: lesion for lesion in lesions}, {}
        if self.current not in self.lesions:
            self.current = None
        self.changed.emit()

    def _mark(self, lesion: Lesion, visit: int) -> Mark:
        assert self._session.outcome is not None
        if (key := (lesion.number, visit)) not in self._regions:
            shape = self._session.outcome.visits[visit].shape
            self._regions[key] = cropped(lesion.outlines[visit].pixels, shape)
        is_chosen = lesion.number == self.current
        return Mark(
            visit,
            *self._regions[key],
            VERDICT_COLOURS[lesion.verdict],
            str(lesion.number),
            is_chosen,
            lines=self._lines(lesion, visit) if is_chosen else (),
        )

    def _lines(self, lesion: Lesion, visit: int) -> tuple[Line, ...]:
        long, short = (outline := lesion.outlines[visit]).long_axis, outline.short_axis
        if long is None or short is None:
            return ()
        text = f"{wording.number(long.length, 2)} \N{MULTIPLICATION SIGN} "
        return Line(long.ends, text + self.units.lengths(short.length), True), Line(short.ends)
