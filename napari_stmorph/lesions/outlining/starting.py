"""Outline a lesion at the visit where it was pointed out: first in one slice, then in all."""

from dataclasses import replace

import numpy as np

from napari_stmorph.inputs.visit import Visit
from napari_stmorph.lesions.outlining import tuning
from napari_stmorph.lesions.outlining.contrast import Images
from napari_stmorph.lesions.outlining.patch import Patch, slice_axis, unit_length
from napari_stmorph.lesions.outlining.sections import Hint, find_section, section_along
from napari_stmorph.lesions.outlining.skin import air_level, depth_in_body, tissue_pixels
from napari_stmorph.lesions.outlining.whole import Bounds, Difference, Start, whole_lesion

# How far a lesion may extend in other slices, over its radius in the slice that it was seen in.
# A diameter is dragged where it is widest, but a click may be near its end.
SPREAD_OF_DIAMETER, SPREAD = 1.2, 2.0


def from_click(visit: Visit, point: np.ndarray) -> Start | None:
    """None if nothing stands out there."""
    unit = unit_length(visit)
    widest = min(tuning.WIDEST_CLICK * unit, float((visit.spacing * visit.shape).max()) / 3)
    plane = _slice(visit, point[:, None], widest + tuning.RING * unit, slice_axis(visit))
    hint = Hint(plane.at(point[:, None]), plane.distance_to(point) > widest, _body(plane))
    section = find_section(plane, _images(plane), hint) if hint.seeds.any() else None
    if section is None or section.score < tuning.PLAIN or np.count_nonzero(section.mask) < 3:
        return None
    return whole_lesion(plane, section, Bounds(plane.points[:, section.mask], SPREAD))


def from_diameter(visit: Visit, ends: np.ndarray) -> Start:
    """Where no edge is to be seen, the lesion is the ball on that diameter."""
    centre, unit, normal = ends.mean(axis=0), unit_length(visit), plane_of(visit, ends)
    radius = float(np.linalg.norm((ends[1] - ends[0]) * visit.spacing)) / 2
    plane = _slice(visit, centre[:, None], 1.5 * radius + tuning.RING * unit, normal)
    line = np.linspace(ends[0], ends[1], 2 + int(2 * np.abs(ends[1] - ends[0]).max())).T
    if normal is not None:
        line[normal] = centre[normal]
    distance = plane.distance_to(centre)
    hint = Hint(plane.at(line), distance > radius + unit, _body(plane))
    section = section_along(plane, _images(plane), hint, line)
    if section.score >= 1:
        # No two of its points in this slice lie farther apart than the ends.
        farthest = np.maximum(*map(plane.distance_to, line.T[[0, -1]]))
        beyond = (distance > 2 * radius / np.sqrt(3) + unit / 2) | (farthest > 2 * radius + unit)
        return whole_lesion(
            plane, section, Bounds(line, SPREAD_OF_DIAMETER, plane.points[:, beyond])
        )
    ball = Patch.around(visit, centre[:, None], radius)
    mask = (ball.distance_to(centre) <= radius) | ball.at(centre[:, None])
    return Start(ball.pixels(mask), tuning.MERGING_DOUBT * ball.size(mask), merges=True)


def from_finding(visit: Visit, difference: Difference, sequence: str, sign: int) -> Start | None:
    """The lesion that holds a finding, where `sign` times that sequence is high.

    None if the finding lies in nothing that stands out, short of an organ or the whole body.
    """
    largest = points = difference.points
    unit, normal = unit_length(visit), slice_axis(visit)
    if normal is not None:
        largest = points[:, points[normal] == np.bincount(points[normal].astype(int)).argmax()]
    length = float((np.ptp(points, axis=1) * visit.spacing).max()) + unit
    reach = min(length + tuning.REACH * unit, max(length / 2, tuning.WIDEST_CLICK * unit))
    plane = _slice(visit, largest, reach + tuning.RING * unit, normal)
    seeds, images = plane.at(largest), {sequence: visit.sequences[sequence].values[plane.box]}
    hint = Hint(seeds, ~plane.grown(seeds, reach), _body(plane))
    section = find_section(plane, images, hint, (sign,)) if seeds.any() else None
    if section is None or section.score < tuning.DISTINCT:
        return None
    # A section without an end of its own says nothing of how large the lesion is.
    inside = points if section.runs_on else np.hstack([plane.points[:, section.mask], points])
    start = whole_lesion(plane, section, Bounds(inside, SPREAD, difference=difference))
    # The end of an organ, such as the top of the brain, lies in the dark and runs on into more.
    is_end = (
        start.merges
        and sign > 0
        and section.contrast.base < air_level(visit.sequences[sequence]) + section.contrast.peak / 3
    )
    is_organ = section.is_body or is_end or start.pixels.size > tissue_pixels(visit) / 4
    return None if is_organ and start.pixels.size > 4 * points.shape[1] else start


def plane_of(visit: Visit, ends: np.ndarray) -> int | None:
    """The axis across the slice in which a diameter was dragged."""
    normal, steps = slice_axis(visit), np.abs(ends[1] - ends[0])
    return normal if normal is None or steps[normal] < 1 else int(steps.argmin())


def _slice(visit: Visit, points: np.ndarray, margin: float, normal: int | None) -> Patch:
    margins = np.where(np.arange(len(points)) == normal, 0, margin)
    return replace(Patch.around(visit, points, margins), normal=normal)


def _images(patch: Patch) -> Images:
    scans = patch.visit.sequences.items()
    return {
        name: scan.values[patch.box]
        for rank, (name, scan) in enumerate(scans)
        if not rank or scan.valid is None or scan.valid[patch.box][patch.valid].mean() > 0.9
    }


def _body(plane: Patch) -> np.ndarray:
    """In a slice: all but the air round the patient."""
    return plane.valid & (depth_in_body(plane) > 0)
