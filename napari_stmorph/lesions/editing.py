"""Correct lesions: repaint an outline, drag a diameter, merge and split."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.boxes import box_around
from napari_stmorph.lesions.adding import outline_at
from napari_stmorph.lesions.axes import perpendicular
from napari_stmorph.lesions.detection import united, without
from napari_stmorph.lesions.lesion import Axis, Lesion, Outline, Record, new_uid
from napari_stmorph.lesions.outlines import distances, measured, redrawn
from napari_stmorph.lesions.outlining.patch import indices_of
from napari_stmorph.lesions.outlining.starting import plane_of
from napari_stmorph.lesions.outlining.tuning import SPECK
from napari_stmorph.lesions.timeline import Timeline
from napari_stmorph.lesions.wording import listed


def with_lesion(record: Record, lesion: Lesion) -> Record:
    lesion = replace(lesion, touched=True)
    return record.holding(lesion if e.number == lesion.number else e for e in record.lesions)


def repainted(
    timeline: Timeline, record: Record, number: int, scan: int, pixels: np.ndarray
) -> Record:
    place = record.lesion(number).outlines[scan].centre
    outline = measured(timeline, scan, pixels, place, drawn_by="reader")
    return _corrected(timeline, record, number, scan, outline)


def with_diameter(
    timeline: Timeline, record: Record, number: int, scan: int, ends: np.ndarray
) -> Record:
    """That visit is outlined anew, and its long axis is the one that was dragged."""
    visit, _ = timeline.visits[scan], record.lesion(number)
    if len(ends) != 2 or np.abs(ends[1] - ends[0]).max() < 1:
        raise ValueError(
            "A diameter needs two ends. Drag from one edge of the lesion to the other."
        )
    outline = outline_at(timeline, ends, scan)
    step, normal = (ends[1] - ends[0]) * visit.spacing, plane_of(visit, ends)
    long = short = Axis(float(np.linalg.norm(step)), ends)
    if len(visit.shape) > 1:
        section = indices_of(outline.pixels, visit.shape).T
        if normal is not None:
            away, step[normal] = np.abs(section[:, normal] - ends[:, normal].mean()), 0
            section = section[away == away.min()]
        along = step / np.linalg.norm(step)
        short = perpendicular(section * visit.spacing, along, visit.spacing, normal)
    outline = replace(outline, long_axis=long, short_axis=short, drawn_by="reader")
    return _corrected(timeline, record, number, scan, outline)


def _corrected(
    timeline: Timeline, record: Record, number: int, scan: int, outline: Outline
) -> Record:
    """Only this visit changes. Other lesions give up the voxels that the reader took."""
    lesion = replace(record.lesion(number).with_outline(scan, outline), touched=True)
    return record.holding(
        lesion if each.number == number else without(timeline, each, lesion)
        for each in record.lesions
    )


def merged(timeline: Timeline, record: Record, numbers: Sequence[int]) -> Record:
    """The lowest number holds them all."""
    parts = [record.lesion(number) for number in sorted(set(numbers))]
    if len(parts) < 2:
        raise ValueError("Choose at least two lesions to merge.")
    whole = replace(
        united(timeline, parts),
        target=next((each.target for each in parts if each.target), ""),
        verdict="accepted" if any(each.verdict == "accepted" for each in parts) else "unreviewed",
        note=f"merged with {listed(each.number for each in parts[1:])}",
    )
    return with_lesion(record.holding(e for e in record.lesions if e not in parts[1:]), whole)


def split(
    timeline: Timeline, record: Record, number: int, scan: int, cut: np.ndarray | None
) -> Record:
    """Along a line, through every slice, or else into its separate parts. The largest keeps the
    number, and the others come last. At other visits each voxel goes to the nearest part."""
    lesion = record.lesion(number)
    parts = _parts(timeline, lesion.outlines[scan], scan, cut)
    guides = [lesion.with_outline(scan, measured(timeline, scan, part)) for part in parts]
    pieces = [lesion] * len(parts)
    for visit, outline in enumerate(lesion.outlines):
        nearest = np.empty(0, int)
        if outline.present:
            away = [
                distances(timeline, each.outlines, scan, visit, outline.pixels) for each in guides
            ]
            nearest = np.argmin(away, axis=0)
        for rank, guide in enumerate(guides):
            place = timeline.carry(guide.outlines[scan].centre[:, None], scan, visit)[:, 0]
            own = redrawn(timeline, visit, outline, outline.pixels[nearest == rank])
            own = own if own.present else replace(own, centre=place.astype(float))
            pieces[rank] = pieces[rank].with_outline(visit, own)
    first, *rest = (replace(piece, start=scan, touched=True) for piece in pieces)
    note = f"split from {number}"
    rest = [replace(each, number=0, uid=new_uid(), findings=(), note=note) for each in rest]
    record = with_lesion(record, replace(first, note=""))
    return record.holding([*record.lesions, *rest])


def _parts(
    timeline: Timeline, outline: Outline, scan: int, cut: np.ndarray | None
) -> list[np.ndarray]:
    visit, pixels = timeline.visits[scan], outline.pixels
    if not outline.present:
        raise ValueError("The lesion is absent at that visit. Split it at a visit that shows it.")
    if cut is None:
        _, mask = box_around(pixels, visit.shape, np.zeros(len(visit.shape)))
        names = ndimage.label(mask, np.ones((3,) * mask.ndim))[0][mask]
    else:
        offsets, step = indices_of(pixels, visit.shape).T - cut[0], cut[-1] - cut[0]
        plane = [axis for axis in range(len(step)) if axis != plane_of(visit, cut[[0, -1]])]
        turned = [-step[plane[1]], step[plane[0]]] if len(plane) == 2 else [1]
        names = (offsets[:, plane] @ turned > 0).astype(int)
    parts = sorted((pixels[names == name] for name in np.unique(names)), key=len, reverse=True)
    parts = [part for part in parts if cut is not None or part.size >= SPECK * parts[0].size]
    if len(parts) < 2:
        raise ValueError(
            "The lesion is in one piece there. Drag a line across it, where it is to be cut."
        )
    return parts
