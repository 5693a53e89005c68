"""Follow an outline to another visit, earlier or later, by the flow and by the change."""

from dataclasses import dataclass

import numpy as np

from napari_stmorph.aligned.boxes import box_around
from napari_stmorph.lesions.lesion import NO_PIXELS
from napari_stmorph.lesions.outlining import tuning
from napari_stmorph.lesions.outlining.edges import changed_outline
from napari_stmorph.lesions.outlining.patch import Patch, indices_of, unit_length
from napari_stmorph.lesions.outlining.walker import nearer_to_seeds
from napari_stmorph.lesions.timeline import Timeline, holds
from napari_stmorph.model.interpolation import Linear

MOST_POINTS = 5000  # of an outline, that tell where it arrives


@dataclass(frozen=True, eq=False)
class Followed:
    """Flat indices at the new visit: the outline, and where the flow alone would put it.

    `doubt` is the part of the size's error that following adds. `merges` is as in `Outline`.
    """

    pixels: np.ndarray
    carried: np.ndarray
    centre: np.ndarray
    scanned: bool = True
    doubt: float = 0.0
    merges: bool = False


def follow(timeline: Timeline, pixels: np.ndarray, source: int, target: int) -> Followed:
    """`pixels` lie on the source's grid, and are not empty.

    A visit of another contrast counts as not scanned, since it cannot show how the lesion changed.
    """
    before, visit = timeline.visits[source], timeline.visits[target]
    arrivals = _arrivals(timeline, pixels, source, target)
    centre = arrivals.mean(axis=1, dtype=float)
    is_seen = holds(visit.leading, arrivals).mean() >= tuning.RESCANNED
    if not (is_seen and timeline.matches(source, target)):
        return Followed(NO_PIXELS, NO_PIXELS, centre, scanned=False)
    width = (pixels.size * before.pixel_size) ** (1 / len(centre))
    reach = width / 2 + tuning.REACH * unit_length(visit)
    for margin in reach, 2.5 * reach:
        patch, origins, held = carried_mask(timeline, pixels, source, target, margin)
        then = timeline.read(source, target, origins)
        now = {name: visit.sequences[name].values[patch.box] for name in then}
        seen = patch.valid & holds(before.leading, origins)
        # Where one visit has no data it takes the other's, or its blank would blur into the lesion.
        then = {name: np.where(seen | ~patch.valid, then[name], now[name]) for name in now}
        now = {name: np.where(patch.valid, now[name], then[name]) for name in now}
        outline, doubt = changed_outline(patch, held, seen, then, now)
        if not (runs_on := bool((outline & patch.sides).any())):
            break
    if runs_on:
        outline = nearer_to_seeds(outline, held, patch.sides & ~held, patch.spacing)
        doubt = max(doubt, patch.size(outline & ~held))
    return Followed(patch.pixels(outline), patch.pixels(held), centre, True, doubt, runs_on)


def carried_mask(
    timeline: Timeline, pixels: np.ndarray, source: int, target: int, margin: float
) -> tuple[Patch, np.ndarray, np.ndarray]:
    """A patch of the target, its nodes as indices of the source, and the outline by the flow."""
    before, visit = timeline.visits[source], timeline.visits[target]
    arrivals = _arrivals(timeline, pixels, source, target)
    patch = Patch.around(visit, arrivals, margin + before.spacing.max())
    origins = timeline.carry(patch.points, target, source)
    box, drawn = box_around(pixels, before.shape, np.ones(len(origins)))
    corner = np.array([rows.start for rows in box], np.float32)
    share = Linear(drawn, drawn.ndim)((origins.T - corner).T) * holds(before.leading, origins)
    held, count = share >= 0.5, round(float(share.sum(dtype=float)))
    if np.count_nonzero(held) < 0.75 * count:  # a small lesion between two slices keeps its size
        held = share >= np.sort(share[share > 0])[-count]
    held = held if held.any() else patch.at(arrivals)
    return patch, origins, held & patch.valid


def _arrivals(timeline: Timeline, pixels: np.ndarray, source: int, target: int) -> np.ndarray:
    some = pixels[np.linspace(0, pixels.size - 1, min(pixels.size, MOST_POINTS)).astype(int)]
    return timeline.carry(indices_of(some, timeline.visits[source].shape), source, target)
