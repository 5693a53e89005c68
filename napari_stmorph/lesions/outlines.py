"""A lesion's outline at every visit, from its outline at one, each with its measurements."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_stmorph.aligned.boxes import box_around
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.lesions.axes import measure_axes
from napari_stmorph.lesions.lesion import NO_PIXELS, Axis, Outline
from napari_stmorph.lesions.outlining import tuning
from napari_stmorph.lesions.outlining.contrast import sample, surroundings
from napari_stmorph.lesions.outlining.following import follow
from napari_stmorph.lesions.outlining.patch import Patch, indices_of, unit_length
from napari_stmorph.lesions.timeline import Timeline, holds


def measured(
    timeline: Timeline,
    scan: int,
    pixels: np.ndarray,
    place: np.ndarray | None = None,
    *,
    doubt: float = 0.0,
    drawn_by: str = "program",
    merges: bool = False,
) -> Outline:
    """Measure flat indices on a visit's own voxels. Without any, it is absent from `place`."""
    visit = timeline.visits[scan]
    if not pixels.size:
        return Outline(NO_PIXELS, np.asarray(place, float), drawn_by=drawn_by)
    box, mask = box_around(pixels, visit.shape, np.ones(len(visit.shape)))
    corner = [rows.start for rows in box]
    long, short = (
        Axis(axis.length, axis.ends + corner)
        for axis in measure_axes(mask, visit.spacing, visit.axial_axis)
    )
    size = pixels.size * visit.pixel_size
    faces = sum(np.count_nonzero(np.diff(mask, axis=axis)) for axis in range(mask.ndim))
    voxels = math.hypot(tuning.FACE_DOUBT * faces, math.sqrt(faces))
    error = math.hypot(
        min(doubt, tuning.MOST_DOUBT * size), voxels * visit.pixel_size, tuning.LEAST_DOUBT * size
    )
    points = indices_of(pixels, visit.shape)
    gain = next(iter(timeline.matches(scan, 0).values()), (1, 0))[0]
    contrast = gain * _contrast(visit, points)
    centre = points.mean(axis=1, dtype=float)
    return Outline(pixels, centre, size, error, long, short, contrast, drawn_by, merges)


def redrawn(timeline: Timeline, scan: int, outline: Outline, pixels: np.ndarray) -> Outline:
    """An outline with other pixels, by the same author and no surer than it was."""
    if np.array_equal(pixels, outline.pixels):
        return outline
    keep = {"drawn_by": outline.drawn_by, "merges": outline.merges}
    fresh = measured(timeline, scan, pixels, outline.centre, **keep)  # type: ignore[arg-type]
    if outline.present and fresh.present:
        error = max(fresh.size_error, outline.size_error * fresh.size / outline.size)
        return replace(fresh, size_error=error)
    return fresh


def missed(place: np.ndarray) -> Outline:
    return Outline(NO_PIXELS, place, math.nan, math.nan)


def at_every_visit(timeline: Timeline, known: dict[int, Outline]) -> tuple[Outline, ...]:
    """Fill in the other visits, each from the nearest that is known, one visit at a time."""
    outlines = dict(known)
    unknown = [scan for scan in range(len(timeline)) if scan not in known]
    for scan in sorted(unknown, key=lambda scan: min(abs(scan - each) for each in known)):
        outlines[scan] = _followed_to(timeline, outlines, scan)
    return tuple(outlines[scan] for scan in range(len(timeline)))


def _followed_to(timeline: Timeline, outlines: dict[int, Outline], scan: int) -> Outline:
    """From the nearest visit at which the lesion is present, so it may be gone and come back."""
    source = min(outlines, key=lambda each: (not outlines[each].present, abs(each - scan), each))
    before = outlines[source]
    if not before.present:
        place = timeline.carry(before.centre[:, None], source, scan)
        is_scanned = before.scanned and holds(timeline.visits[scan].leading, place)[0]
        return Outline(NO_PIXELS, place[:, 0].astype(float)) if is_scanned else missed(place[:, 0])
    found = follow(timeline, before.pixels, source, scan)
    if not found.scanned:
        return missed(found.centre)
    merges = (before.merges or found.merges) and bool(found.pixels.size)
    return measured(timeline, scan, found.pixels, found.centre, doubt=found.doubt, merges=merges)


def distances(
    timeline: Timeline, outlines: Sequence[Outline], start: int, scan: int, pixels: np.ndarray
) -> np.ndarray:
    """How far these pixels of one visit lie from a lesion's outline at another, by the flow."""
    visit, drawn = timeline.visits[start], outlines[start]
    own = indices_of(drawn.pixels, visit.shape).T if drawn.present else drawn.centre[None]
    origins = timeline.carry(indices_of(pixels, timeline.visits[scan].shape), scan, start)
    return KDTree(own * visit.spacing).query(origins.T * visit.spacing)[0]


def _contrast(visit: Visit, points: np.ndarray) -> float:
    """In the leading sequence: its most extreme quarter, against the surroundings."""
    width = (points.shape[1] * visit.pixel_size) ** (1 / len(points))
    patch = Patch.around(visit, points, width / 4 + (tuning.RING + 1) * unit_length(visit))
    inside, values = patch.at(points), visit.leading.values[patch.box]
    ring = surroundings(patch, inside)
    if not (ring.any() and inside.any()):
        return 0.0
    tails = np.quantile(sample(values, inside), [0.25, 0.75]) - np.median(sample(values, ring))
    return float(tails[np.abs(tails).argmax()])
