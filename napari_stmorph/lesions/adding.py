"""Add the reader's own lesions, from points or from labels. Detected lesions make way."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from napari_stmorph.inputs.visit import Visit
from napari_stmorph.lesions.detection import SAME_LESION, lies_in_organ, overlap, share_in, without
from napari_stmorph.lesions.lesion import Lesion, Outline, Record
from napari_stmorph.lesions.outlines import at_every_visit, distances, measured, redrawn
from napari_stmorph.lesions.outlining.patch import Patch
from napari_stmorph.lesions.outlining.skin import air_level
from napari_stmorph.lesions.outlining.starting import from_click, from_diameter
from napari_stmorph.lesions.timeline import Timeline, holds

NOTHING_THERE = (
    "Nothing stands out from its surroundings there, so no lesion was added. Click inside the "
    "lesion at a visit that shows it, or drag across its diameter."
)


def outline_at(timeline: Timeline, points: np.ndarray, scan: int) -> Outline:
    """From `(1, ndim)` indices of a click, or `(2, ndim)` of the ends of a diameter."""
    visit = timeline.visits[scan]
    if not holds(visit.leading, points.mean(axis=0)[:, None])[0] or not all(
        (np.abs(points - (np.array(visit.shape) - 1) / 2) <= np.array(visit.shape) / 2 + 1).flat
    ):
        raise ValueError(
            "That point lies outside the scan, or where it holds no data, so no lesion was added. "
            "Check the visit, and the order and the units of the coordinates."
        )
    if np.abs(points[-1] - points[0]).max() < 1:
        start = from_click(visit, points.mean(axis=0))
    else:
        start = None if _is_empty(visit, points) else from_diameter(visit, points)
    if start is None:
        raise ValueError(NOTHING_THERE)
    return measured(timeline, scan, start.pixels, doubt=start.doubt, merges=start.merges)


def _is_empty(visit: Visit, points: np.ndarray) -> bool:
    """Whether there is only air between and round the points, in every sequence."""
    box = Patch.around(visit, points.T, 2 * visit.spacing).box
    return all(scan.values[box].max() <= air_level(scan) for scan in visit.sequences.values())


def with_points(
    timeline: Timeline, record: Record, points: np.ndarray, scan: int
) -> tuple[Record, int]:
    """The record, and the lesion's number. Pointing at one of the reader's lesions adds none."""
    outline = outline_at(timeline, points, scan)
    for lesion in record.lesions:
        pair = lesion.outlines[scan].pixels, outline.pixels
        is_same = min(share_in(*pair), share_in(*pair[::-1])) > 0.5
        if is_same and lesion.touched and lesion.verdict != "rejected":
            return record, lesion.number
    new = Lesion(0, at_every_visit(timeline, {scan: outline}), "points", scan, touched=True)
    record = placed(timeline, record, [new])
    return record, record.lesions[-1].number


def with_labels(
    timeline: Timeline, record: Record, outlines: Mapping[int, np.ndarray], scan: int
) -> Record:
    """`outlines` are the flat indices of each label. A number in use corrects its lesion."""
    lesions, new = {lesion.number: lesion for lesion in record.lesions}, []
    for number, pixels in outlines.items():
        outline, old = measured(timeline, scan, pixels, drawn_by="reader"), lesions.get(number)
        if old and old.touched and (old.origin == "labels" or _meets(timeline, old, scan, outline)):
            if old.start != scan or sum(each.drawn_by == "reader" for each in old.outlines) > 1:
                lesions[number] = old.with_outline(scan, outline)
                continue
            # The outline that the others were followed from has changed, so they follow anew.
            known = {k: each for k, each in enumerate(old.outlines) if each.drawn_by == "reader"}
            new.append(replace(old, outlines=at_every_visit(timeline, known | {scan: outline})))
            del lesions[number]
        else:
            followed = at_every_visit(timeline, {scan: outline})
            new.append(Lesion(number, followed, "labels", scan, touched=True))
    return placed(timeline, record.holding(lesions.values()), new)


def _meets(timeline: Timeline, lesion: Lesion, scan: int, outline: Outline) -> bool:
    """Whether an outline lies on a lesion, or on the place where that would be."""
    own, spacing = lesion.outlines[scan], timeline.visits[scan].spacing
    apart = np.linalg.norm((own.centre - outline.centre) * spacing)
    return bool(share_in(outline.pixels, own.pixels) or apart <= outline.lengths[0])


def placed(timeline: Timeline, record: Record, new: Sequence[Lesion]) -> Record:
    """With new lesions last. One that was only detected in the same place becomes the new one."""
    lesions, taken = list(record.lesions), {lesion.number for lesion in new}
    for lesion in new:
        others = []
        for other in lesions:
            shared = 0 if lies_in_organ(other, lesion) else overlap(other, lesion)
            if shared and _gives_way(other, lesion):
                lesion = replace(lesion, findings=lesion.findings + other.findings)
                if not lesion.number and other.number not in taken:
                    lesion = replace(lesion, number=other.number, uid=other.uid)
                continue
            if shared and other.touched:
                other, lesion = _parted(timeline, other, lesion)
            elif shared:
                other = without(timeline, other, lesion)
            is_in_the_way = lesion.number and other.number == lesion.number
            others.append(replace(other, number=0) if is_in_the_way else other)
        lesions = [*others, lesion]
    return record.holding(lesions)


def _gives_way(other: Lesion, new: Lesion) -> bool:
    """Not if the new lesion is only a small part of it: the rest of it then stays a lesion."""
    pairs = zip(other.outlines, new.outlines, strict=True)
    own, theirs = max(pairs, key=lambda pair: pair[0].pixels.size)
    is_unwanted = not other.touched or other.verdict == "rejected"
    return is_unwanted and share_in(own.pixels, theirs.pixels) >= SAME_LESION


def _parted(timeline: Timeline, old: Lesion, new: Lesion) -> tuple[Lesion, Lesion]:
    """Where two have grown together, each voxel goes to the one that it started nearer to."""
    pairs = list(zip(old.outlines, new.outlines, strict=True))
    if any(a.drawn_by == b.drawn_by == "reader" and share_in(a.pixels, b.pixels) for a, b in pairs):
        return old, new  # the reader drew one within the other
    starts = [(each.outlines, each.start) for each in (old, new)]
    for scan, (first, second) in enumerate(pairs):
        both = np.intersect1d(first.pixels, second.pixels, assume_unique=True)
        if not both.size:
            continue
        if first.drawn_by == second.drawn_by:
            stays = np.less(*(distances(timeline, *start, scan, both) for start in starts))
        else:
            stays = np.full(both.size, first.drawn_by == "reader")
        old, new = (
            each.with_outline(scan, redrawn(timeline, scan, own, np.setdiff1d(own.pixels, lost)))
            for each, own, lost in ((old, first, both[~stays]), (new, second, both[stays]))
        )
    return old, new
