"""Keep the lesions that the reader has not touched in step with the findings, and rank them."""

import functools
import hashlib
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from napari_stmorph.aligned.pair import AlignedPair
from napari_stmorph.findings.review import Candidate, Review
from napari_stmorph.lesions.detection import (
    OVERALL,
    SAME_LESION,
    Evidence,
    overlap,
    share_in,
    with_findings,
)
from napari_stmorph.lesions.lesion import Lesion, Record, new_uid
from napari_stmorph.lesions.outlining.following import carried_mask
from napari_stmorph.lesions.timeline import Timeline

SLOW = 0.25  # the weight of what only the first and last visits show, which is often atrophy


class Reading(Protocol):
    """The findings of one interval."""

    def current(self) -> Review: ...

    def detect(self, pair: AlignedPair) -> list[Candidate]: ...


class Updater:
    """Compares the first visit with the last only once, for growth too slow for any interval."""

    def __init__(self, timeline: Timeline, readings: Sequence[Reading]) -> None:
        self._timeline, self._readings = timeline, readings

    def updated(self, record: Record, reviews: Sequence[Review]) -> Record:
        """`reviews` are those of each interval's findings."""
        marks = {
            (end, label): mark
            for end, review in enumerate(reviews, start=1)
            for label, mark in review.shown().items()
        }
        findings = [Evidence(*key, m.pixels) for key, m in marks.items() if m.verdict != "rejected"]
        findings.sort(key=lambda each: (each.label, -each.pixels.size))
        settings = _settings(reviews) if len(reviews) > 1 else ""
        seen = {key: mark for key, mark in record.seen.items() if key[0] == OVERALL}
        if settings != record.overall:
            seen, findings = {}, findings + self._overall(reviews)
        seen |= {each.key: _checksum(each.pixels) for each in findings}

        gone = {key for key, mark in record.seen.items() if seen.get(key) != mark}
        stale = [each for each in record.lesions if _is_stale(each, gone)]
        again = gone.union(*(each.findings for each in stale))
        kept = [
            replace(each, findings=tuple(key for key in each.findings if key not in gone))
            for each in record.lesions
            if each not in stale
        ]
        fresh = [each for each in findings if each.key in again or each.key not in record.seen]
        lesions = []
        for lesion in ranked(with_findings(self._timeline, kept, fresh)):
            if not lesion.number and (old := _forerunner(lesion, stale)):
                stale.remove(old)
                lesion = replace(lesion, number=old.number, uid=old.uid)
            elif not lesion.number:
                lesion = replace(lesion, uid=self._uid(lesion))
            if not lesion.touched and lesion.origin == "findings":
                verdicts = {marks[key].verdict for key in lesion.findings if key in marks}
                is_accepted = verdicts == {"accepted"}
                lesion = replace(lesion, verdict="accepted" if is_accepted else "unreviewed")
            lesions.append(lesion)
        return replace(record, seen=seen, overall=settings).holding(lesions)

    def _uid(self, lesion: Lesion) -> str:
        """From its voxels, so that each export of an unreviewed result tracks the same lesion."""
        pixels = lesion.outlines[lesion.start].pixels
        values = self._timeline.visits[lesion.start].leading.values.take(pixels)
        return new_uid(hashlib.sha256(pixels.tobytes() + values.tobytes()).hexdigest())

    def _overall(self, reviews: Sequence[Review]) -> list[Evidence]:
        """Under the last interval's settings, and not where the reader dismissed a finding."""
        last, timeline, dismissed = reviews[-1], self._timeline, []
        for end, review in enumerate(reviews, start=1):
            for label, mark in review.marks.items():
                erased = review.candidates.get(label) if not mark.pixels.size else None
                if erased or mark.verdict == "rejected":
                    pixels = (erased or mark).pixels
                    patch, _, mask = carried_mask(timeline, pixels, end, len(reviews), 0)
                    dismissed.append(patch.pixels(mask))
        shown = Review(self._candidates, {}, last.sensitivity, last.within).shown()
        return [
            Evidence(OVERALL, label, mark.pixels)
            for label, mark in shown.items()
            if not any(share_in(pixels, mark.pixels) >= SAME_LESION for pixels in dismissed)
        ]

    @functools.cached_property
    def _candidates(self) -> dict[int, Candidate]:
        pair = self._timeline.first_and_last()
        return dict(enumerate(self._readings[-1].detect(pair) if pair else [], start=1))


def ranked(lesions: Sequence[Lesion]) -> list[Lesion]:
    """Targets first, then the reader's own by size, then the rest by their evidence and size."""

    def place(lesion: Lesion) -> tuple[bool, bool, bool, float]:
        weight, is_found = lesion.largest, lesion.origin == "findings"
        if is_found:  # findings are numbered in order of importance
            evidence = sum(
                (SLOW if end == OVERALL else 1) / label for end, label in lesion.findings
            )
            weight = weight ** (1 / 3) * evidence / (1 + lesion.outlines[lesion.start].merges)
        return lesion.verdict == "rejected", not lesion.target, is_found, -weight

    return sorted(lesions, key=place)


def _is_stale(lesion: Lesion, gone: set[tuple[int, int]]) -> bool:
    """Whether it rests on a finding that is gone. Those of the intervals count first."""
    evidence = {key for key in lesion.findings if key[0] != OVERALL} or {*lesion.findings}
    return not lesion.touched and bool(evidence & gone)


def _forerunner(lesion: Lesion, stale: Sequence[Lesion]) -> Lesion | None:
    return next((each for each in stale if overlap(each, lesion) >= SAME_LESION), None)


def _settings(reviews: Sequence[Review]) -> str:
    last = reviews[-1]
    within = 0 if last.within is None else zlib.crc32(np.packbits(last.within).data)
    dismissed = [
        (end, label)
        for end, review in enumerate(reviews)
        for label, mark in sorted(review.marks.items())
        if mark.verdict == "rejected" or not mark.pixels.size
    ]
    settings = len(reviews), last.sensitivity, within, last.model, dismissed
    return f"{zlib.crc32(repr(settings).encode()):08x}"


def _checksum(pixels: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(pixels, "<i8").data)
