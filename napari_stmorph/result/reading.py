"""The findings of one result: detected on first use, and then reviewed."""

import os
import threading
from collections.abc import Mapping
from typing import Any

from napari_stmorph.aligned.boxes import pixels_by_label
from napari_stmorph.aligned.pair import AlignedPair
from napari_stmorph.findings.detector import detect
from napari_stmorph.findings.judge import Judge, load_judge, shipped_judge
from napari_stmorph.findings.review import Candidate, Review, checked_sensitivity
from napari_stmorph.findings.table import Findings, Measurements, tabulate
from napari_stmorph.inputs import checks
from napari_stmorph.result.solution import Solution
from napari_stmorph.result.stored.findings import StoredFindings


class Reading:
    """Holds the current review. Threads may share it, and an edit that fails changes nothing."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._shape = solution, solution.fixed_shape
        self._measurements = Measurements(lambda: solution.aligned)
        self._lock = threading.RLock()
        self._review: Review | None = None
        self._judge: Judge | None = None  # the one chosen since it was made or opened
        if stored := solution.stored_findings:
            self._review = stored.review
            for label, mark in stored.review.shown().items():
                self._measurements.remember(mark.pixels, stored.rows[label])

    def __reduce__(self) -> tuple[Any, ...]:
        """A lock cannot be pickled or copied, but a result can."""
        return Reading, (self._solution,), {"_review": self._review, "_judge": self._judge}

    def findings(self, sensitivity: Any, within: Any) -> Findings:
        settings = self._settings(sensitivity, within)
        return self._table(self.current().looking(*settings))

    def review(
        self,
        verdicts: Mapping[int, str] | None,
        outlines: Any,
        sensitivity: Any,
        within: Any,
        model: str | os.PathLike[str] | None = None,
    ) -> Findings:
        settings = self._settings(sensitivity, within)
        judge = None if model is None else load_judge(model)
        with self._lock:
            review = Review({}) if judge and self._review is None else self.current()
            if judge and review.model != judge.identity:
                review = self._judged(review, judge)
            if outlines is not None:
                labels = checks.on_grid("outlines", outlines, self._shape, "fixed")
                review = review.repainted(pixels_by_label(checks.label_map("outlines", labels)))
            review = review.looking(*settings)
            if verdicts is not None:
                review = review.judged(verdicts)
            findings = self._table(review)
            self._review, self._judge = review, judge or self._judge
        return findings

    def detect(self, pair: AlignedPair) -> list[Candidate]:
        """The candidates of another pair, under this reading's judge."""
        return detect(pair, self._judge)

    def stored(self) -> StoredFindings:
        review = self.current()
        shown = review.shown().items()
        return StoredFindings(review, {k: self._measurements.of(mark.pixels) for k, mark in shown})

    def _settings(self, sensitivity: Any, within: Any) -> tuple[Any, Any]:
        """Checked before the detector runs, so that a mistake is told at once."""
        if within is True:
            within = checks.real_array("within", True)
        elif (within := checks.pixel_mask("within", within, self._shape)) is not None:
            within = within.copy(order="C")
            if not within.any():
                raise ValueError("within is empty. Mark the pixels in which to look for findings.")
        return None if sensitivity is None else checked_sensitivity(sensitivity), within

    def _table(self, review: Review) -> Findings:
        sequences = self._solution.later.sequences.keys() & self._solution.earlier.sequences
        return tabulate(review, self._measurements, self._shape, len(sequences))

    def _judged(self, review: Review, judge: Judge) -> Review:
        return review.proposed(detect(self._solution.aligned, judge), judge.identity)

    def current(self) -> Review:
        """The review. The first call detects."""
        with self._lock:
            if self._review is None:
                self._review = self._judged(Review({}), shipped_judge())
            return self._review
