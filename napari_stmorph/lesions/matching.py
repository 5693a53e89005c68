"""Match another tool's labels, numbered apart at each visit, through the flow.

Labels that merge or split are one lesion at every visit, so that its sizes compare.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from napari_stmorph.lesions.detection import share_in
from napari_stmorph.lesions.lesion import NO_PIXELS, Lesion, Outline
from napari_stmorph.lesions.outlines import at_every_visit, measured, missed
from napari_stmorph.lesions.outlining.following import carried_mask
from napari_stmorph.lesions.outlining.patch import indices_of, unit_length
from napari_stmorph.lesions.outlining.tuning import RESCANNED, RING
from napari_stmorph.lesions.timeline import Timeline, holds
from napari_stmorph.lesions.wording import listed

Label = tuple[int, int]  # a visit, and a label at that visit
MATCHED = 0.2  # of the smaller outline, that must lie in the other


def matched(timeline: Timeline, visits: Mapping[int, Mapping[int, np.ndarray]]) -> list[Lesion]:
    """`visits` has the flat indices of each label, at each visit that has labels.

    A lesion takes its lowest label at the first of them as its number, and a later one gets 0.
    """
    pixels = {(scan, k): own for scan in sorted(visits) for k, own in sorted(visits[scan].items())}
    links: list[tuple[Label, Label]] = []
    for scan in sorted(visits):
        continued = {earlier for earlier, _ in links}
        waiting = {
            key: own for key, own in pixels.items() if key[0] < scan and key not in continued
        }
        links += _links(timeline, waiting, scan, visits[scan])
    places = {key: place for place, key in enumerate(pixels)}
    ends = np.reshape([[places[key] for key in link] for link in links], (-1, 2)).astype(int)
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), (len(places),) * 2)
    groups = connected_components(graph, directed=False)[1] if places else []
    members = ([key for key in places if groups[places[key]] == g] for g in dict.fromkeys(groups))
    return [_lesion(timeline, visits, keys, links) for keys in members]


def _links(
    timeline: Timeline,
    waiting: Mapping[Label, np.ndarray],
    scan: int,
    now: Mapping[int, np.ndarray],
) -> list[tuple[Label, Label]]:
    """By overlap. Small lesions may miss each other, so those left over pair with the nearest."""
    visit, links, centres = timeline.visits[scan], [], {}
    for key, pixels in waiting.items():
        patch, _, mask = carried_mask(timeline, pixels, key[0], scan, 0)
        if (carried := patch.pixels(mask)).size:
            shares = {k: share_in(*sorted((carried, own), key=len)) for k, own in now.items()}
            found = [(key, (scan, label)) for label, share in shares.items() if share >= MATCHED]
            links += found
            if not found:
                centres[key] = indices_of(carried, visit.shape).mean(axis=1)
    taken = {later for _, later in links}
    free = {(scan, k): indices_of(own, visit.shape).mean(axis=1) for k, own in now.items()}
    gaps = sorted(
        (float(np.linalg.norm((centre - other) * visit.spacing)), earlier, later)
        for earlier, centre in centres.items()
        for later, other in free.items()
    )
    for gap, earlier, later in gaps:
        is_near = gap <= max(RING * unit_length(visit), visit.spacing.max())
        if is_near and not {earlier, later} & taken:
            links.append((earlier, later))
            taken |= {earlier, later}
    return links


def _lesion(
    timeline: Timeline,
    visits: Mapping[int, Mapping[int, np.ndarray]],
    keys: Sequence[Label],
    links: Sequence[tuple[Label, Label]],
) -> Lesion:
    known: dict[int, Outline] = {}
    for scan in dict.fromkeys(scan for scan, _ in keys):
        labels = tuple(label for visit, label in keys if visit == scan)
        pixels = np.unique(np.concatenate([visits[scan][label] for label in labels]))
        known[scan] = replace(measured(timeline, scan, pixels, drawn_by="reader"), labels=labels)
    present = list(known)
    for scan in visits.keys() - known.keys():
        source = min(present, key=lambda each: abs(each - scan))
        points = indices_of(known[source].pixels, timeline.visits[source].shape)
        points = timeline.carry(points, source, scan)
        place = points.mean(axis=1, dtype=float)
        is_scanned = holds(timeline.visits[scan].leading, points).mean() >= RESCANNED
        known[scan] = Outline(NO_PIXELS, place, drawn_by="reader") if is_scanned else missed(place)
    start, label = keys[0]
    number = label if start == min(visits) else 0
    note = "; ".join(_events(keys, links))
    return Lesion(number, at_every_visit(timeline, known), "labels", start, note=note, touched=True)


def _events(keys: Sequence[Label], links: Sequence[tuple[Label, Label]]) -> list[str]:
    """Visits count from 1 here, as a reader counts them."""
    events = []
    for scan, label in keys:
        if len(before := [a[1] for a, b in links if b == (scan, label)]) > 1:
            events.append(f"labels {listed(before)} merge into {label} at visit {scan + 1}")
        if len(after := [b for a, b in links if a == (scan, label)]) > 1:
            parts = listed(part for _, part in after)
            events.append(f"label {label} splits into {parts} at visit {after[0][0] + 1}")
    return events
