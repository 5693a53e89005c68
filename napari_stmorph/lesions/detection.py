"""Lesions from findings. Findings in one lesion join, and it is outlined at every visit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_stmorph.lesions.lesion import Lesion, course_between
from napari_stmorph.lesions.outlines import at_every_visit, distances, measured, redrawn
from napari_stmorph.lesions.outlining import tuning
from napari_stmorph.lesions.outlining.following import carried_mask
from napari_stmorph.lesions.outlining.patch import indices_of, unit_length
from napari_stmorph.lesions.outlining.plainest import plainest, spot_within
from napari_stmorph.lesions.outlining.starting import from_finding
from napari_stmorph.lesions.outlining.whole import Difference, Start
from napari_stmorph.lesions.timeline import Timeline

OVERALL = 0  # in place of the visit at which an interval ends: the first visit against the last
SAME_LESION = 0.3  # the share of an outline, or of a finding, that must lie in another
ORGAN = 5  # times the size of a lesion in it, at least


@dataclass(frozen=True, eq=False)
class Evidence:
    """A finding: the visit at which its interval ends, or OVERALL; its label; its flat indices."""

    end: int
    label: int
    pixels: np.ndarray

    @property
    def key(self) -> tuple[int, int]:
        return self.end, self.label

    def visits(self, timeline: Timeline) -> tuple[int, int]:
        return (0, len(timeline) - 1) if self.end == OVERALL else (self.end - 1, self.end)


def share_in(pixels: np.ndarray, others: np.ndarray) -> float:
    """The share of these rising flat indices that are among the others."""
    if not (pixels.size and others.size) or pixels[0] > others[-1] or others[0] > pixels[-1]:
        return 0.0
    return float(
        (others[np.searchsorted(others, pixels).clip(max=others.size - 1)] == pixels).mean()
    )


def overlap(one: Lesion, other: Lesion) -> float:
    """The greatest share of either's outline that lies in the other's, at any visit."""
    return max(
        share_in(*sorted((first.pixels, second.pixels), key=len))
        for first, second in zip(one.outlines, other.outlines, strict=True)
    )


def lies_in_organ(lesion: Lesion, other: Lesion) -> bool:
    """Whether `other` is a labelled organ, in which a detected lesion stands out on its own."""
    own, theirs = lesion.outlines[lesion.start], other.outlines[lesion.start]
    is_plain = not own.merges and abs(own.contrast) > 2 * abs(theirs.contrast)
    return lesion.origin == "findings" and is_plain and _may_be_organ(other, lesion.largest)


def _may_be_organ(lesion: Lesion, size: float) -> bool:
    return lesion.origin == "labels" and lesion.largest > ORGAN * size


def with_findings(
    timeline: Timeline, lesions: Sequence[Lesion], findings: Sequence[Evidence]
) -> list[Lesion]:
    """Each finding joins a lesion that holds it, or starts one, which has the number 0."""
    lesions = list(lesions)
    for finding in findings:
        places = dict(_places(timeline, finding))
        shares = [
            max(share_in(pixels, each.outlines[scan].pixels) for scan, pixels in places.items())
            for each in lesions
        ]
        best = int(np.argmax([*shares, 0]))
        size = finding.pixels.size * timeline.visits[-1].pixel_size
        if max(shares, default=0) >= SAME_LESION and not _may_be_organ(lesions[best], size):
            lesions[best] = replace(lesions[best], findings=(*lesions[best].findings, finding.key))
            continue
        lesion = _lesion(timeline, finding, places)
        if (
            finding.end != OVERALL
            or course_between(lesion.outlines[0], lesion.outlines[-1]) != "stable"
        ):
            lesions = _joined(timeline, lesions, lesion)
    return lesions


def _lesion(timeline: Timeline, finding: Evidence, places: dict[int, np.ndarray]) -> Lesion:
    """Where no whole lesion holds the finding, the finding itself is the outline."""
    scan, sequence, sign = plainest(timeline, places, *finding.visits(timeline))
    visit, other = timeline.visits[scan], sum(finding.visits(timeline)) - scan

    def started(pixels: np.ndarray, name: str, sign: int) -> Start:
        def other_visit(points: np.ndarray) -> np.ndarray:
            images = timeline.read(other, scan, timeline.carry(points, scan, other))
            return images.get(name, np.zeros(points.shape[1:], np.float32))

        difference = Difference(indices_of(pixels, visit.shape), other_visit)
        doubt = tuning.MERGING_DOUBT * pixels.size * visit.pixel_size
        return from_finding(visit, difference, name, sign) or Start(pixels, doubt, merges=True)

    start, leading = started(places[scan], sequence, sign), next(iter(visit.sequences))
    # In MR, oedema is dark in the sequence in which the tumour within it enhances.
    may_be_oedema = sequence != leading or (sign < 0 and not timeline.calibrated)
    if may_be_oedema and (spot := spot_within(visit, start.pixels)) is not None:
        start = started(spot, leading, 1)
    outline = measured(timeline, scan, start.pixels, doubt=start.doubt, merges=start.merges)
    return Lesion(0, at_every_visit(timeline, {scan: outline}), "findings", scan, (finding.key,))


def _places(timeline: Timeline, finding: Evidence) -> Iterator[tuple[int, np.ndarray]]:
    """The finding's pixels at the two visits of its interval."""
    earlier, later = finding.visits(timeline)
    yield later, finding.pixels
    patch, _, mask = carried_mask(timeline, finding.pixels, later, earlier, 0)
    if mask.any():
        yield earlier, patch.pixels(mask)


def _joined(timeline: Timeline, lesions: list[Lesion], new: Lesion) -> list[Lesion]:
    """With a new lesion, which joins those that it overlaps, and takes no pixel from another."""
    others = [each for each in lesions if not lies_in_organ(new, each)]
    same = [each for each in others if overlap(each, new) >= SAME_LESION]
    same = same or [each for each in others if _is_wake(timeline, new, each)][:1]
    # A doubtful outline adds only its evidence to a lesion that is there.
    is_doubtful = new.outlines[new.start].merges or new.findings[0][0] == OVERALL
    if kept := next((each for each in same if each.touched or is_doubtful), None):
        found = replace(kept, findings=kept.findings + new.findings)
        return [found if each is kept else each for each in lesions]
    for other in others:
        if other not in same:
            new = without(timeline, new, other)
    if not same:
        return [*lesions, new] if new.largest else lesions
    whole = united(timeline, [*same, new])
    return [whole if each is same[0] else each for each in lesions if each not in same[1:]]


def _is_wake(timeline: Timeline, new: Lesion, other: Lesion) -> bool:
    """Whether it is only tissue that the flow dragged along at the edge of another lesion: it has
    no edge of its own, and keeps its size."""
    outline = new.outlines[new.start]
    if not (outline.merges and outline.present and {*new.courses[1:]} <= {"stable", "changed"}):
        return False
    reach = tuning.RING * unit_length(timeline.visits[new.start])
    return any(
        distances(timeline, other.outlines, scan, new.start, outline.pixels).min() <= reach
        for scan, own in enumerate(other.outlines)
        if own.present
    )


def united(timeline: Timeline, lesions: Sequence[Lesion]) -> Lesion:
    """The first, with the outlines and the findings of all."""
    outlines = []
    for scan, parts in enumerate(zip(*(each.outlines for each in lesions), strict=True)):
        if lacking := [part for part in parts if not part.scanned]:
            outlines.append(lacking[0])
            continue
        pixels = np.unique(np.concatenate([part.pixels for part in parts]))
        outlines.append(redrawn(timeline, scan, max(parts, key=lambda part: part.size), pixels))
    findings = tuple(key for each in lesions for key in each.findings)
    return replace(lesions[0], outlines=tuple(outlines), findings=findings)


def without(timeline: Timeline, lesion: Lesion, other: Lesion) -> Lesion:
    """Without the other's pixels, at the visits that the reader did not draw."""
    for scan, (own, theirs) in enumerate(zip(lesion.outlines, other.outlines, strict=True)):
        if own.drawn_by == "program" and share_in(own.pixels, theirs.pixels):
            rest = np.setdiff1d(own.pixels, theirs.pixels, assume_unique=True)
            lesion = lesion.with_outline(scan, redrawn(timeline, scan, own, rest))
    return lesion
