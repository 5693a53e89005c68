"""The findings of one result: detected on first use, and then reviewed."""

import threading
from collections.abc import Mapping
from typing import Any

from napari_stmorph.findings.detector import detect
from napari_stmorph.findings.review import Review, checked_sensitivity
from napari_stmorph.findings.table import Findings, Measurements, tabulate
from napari_stmorph.findings.visits import pixels_by_label
from napari_stmorph.inputs import checks
from napari_stmorph.result.solution import Solution
from napari_stmorph.result.stored_findings import StoredFindings


class Reading:
    """Holds the current review. Threads may share it, and an edit that fails changes nothing."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._shape = solution, solution.fixed_shape
        self._measurements = Measurements(lambda: solution.visits)
        self._lock = threading.RLock()
        self._review: Review | None = None
        if stored := solution.stored_findings:
            self._review = stored.review
            for label, mark in stored.review.shown().items():
                self._measurements.remember(mark.pixels, stored.rows[label])

    def __reduce__(self) -> tuple[Any, ...]:
        """A lock cannot be pickled or copied, but a result can."""
        return Reading, (self._solution,), {"_review": self._review}

    def findings(self, sensitivity: Any, within: Any) -> Findings:
        settings = self._settings(sensitivity, within)
        return tabulate(self._current().looking(*settings), self._measurements, self._shape)

    def review(
        self, verdicts: Mapping[int, str] | None, outlines: Any, sensitivity: Any, within: Any
    ) -> Findings:
        settings = self._settings(sensitivity, within)
        with self._lock:
            review = self._current()
            if outlines is not None:
                labels = checks.on_grid("outlines", outlines, self._shape, "fixed")
                review = review.repainted(pixels_by_label(checks.label_map("outlines", labels)))
            review = review.looking(*settings)
            if verdicts is not None:
                review = review.judged(verdicts)
            findings = tabulate(review, self._measurements, self._shape)
            self._review = review
        return findings

    def stored(self) -> StoredFindings:
        review = self._current()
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

    def _current(self) -> Review:
        with self._lock:
            if self._review is None:
                found = detect(self._solution.visits) if self._solution.comparable else []
                self._review = Review(dict(enumerate(found, start=1)))
            return self._review
