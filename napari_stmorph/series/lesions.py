"""Join the findings of all intervals into lesions, and measure each lesion in every scan.

A finding is what changed in one interval, so it says nothing of a lesion's size at other visits.
The lesion is therefore outlined in each scan, at half of its greatest contrast.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from napari_stmorph.inputs.checks import solved_spacing
from napari_stmorph.result.growth import RESCANNED

if TYPE_CHECKING:
    from napari_stmorph.series.chain import Series

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Tuning:
    reach: float = 0.5  # how far a lesion may extend beyond its findings, over their width
    least_reach: float = 3.0  # pixels, so that the smallest has surroundings to be judged by
    smoothing: float = 0.6  # pixels: enough that noise does not fray an outline


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Lesion:
    """Arrays are on the last scan's grid, without axes of length 1, and have one entry a scan.

    `outlines` lie in `box`. `sizes` are NaN where a scan misses the lesion. `findings` are the
    number of the scan at which an interval ends, and a label in that interval.
    """

    box: Box
    outlines: np.ndarray
    sizes: np.ndarray
    merges: np.ndarray  # the outline runs on into tissue as bright, so the size is doubtful
    changed: np.ndarray  # in `box`: where any of its findings lies
    findings: tuple[tuple[int, int], ...]


def lesion_table(series: "Series") -> dict[str, np.ndarray]:
    """A row for each lesion and scan: `lesion`, `time`, `size`, `finding`, `merges`."""
    lesions, scans = find_lesions(series), range(len(series.times))
    firsts = [dict(reversed(lesion.findings)) for lesion in lesions]
    return {
        "lesion": np.repeat(np.arange(1, len(lesions) + 1), len(scans)),
        "time": np.tile(series.times, len(lesions)),
        "size": np.ravel([lesion.sizes for lesion in lesions]),
        "finding": np.array([first.get(scan, 0) for first in firsts for scan in scans], np.int64),
        "merges": np.ravel([lesion.merges for lesion in lesions]).astype(bool),
    }


def find_lesions(series: "Series", tuning: Tuning = TUNING) -> list[Lesion]:
    """Findings that touch are one lesion. The most important is first; rejected ones stay out."""
    shape = series._solutions[-1].fixed.values.shape
    found = sorted(_carried_findings(series, shape), key=lambda each: (each[0], -each[3].size))
    if not found:
        return []
    steps = np.vstack([np.zeros(len(shape), int), np.eye(len(shape), dtype=int)])
    reached = [
        np.ravel_multi_index(tuple(points[:, None] + steps.T[..., None]), shape, "clip").ravel()
        for *_, points in found
    ]
    _, pixels = np.unique(np.concatenate(reached), return_inverse=True)
    owners = np.repeat(np.arange(len(found)), [len(each) for each in reached])
    holds = sparse.csr_array((np.ones(len(pixels)), (owners, pixels)))
    _, groups = connected_components(holds @ holds.T, directed=False)
    joined = ([found[k] for k in np.flatnonzero(groups == g)] for g in dict.fromkeys(groups))
    return [
        _measured(
            series, np.hstack([each[3] for each in some]), tuple(each[1:3] for each in some), tuning
        )
        for some in joined
    ]


def aligned_scans(series: "Series", box: Box) -> tuple[np.ndarray, np.ndarray]:
    """Every scan in a box of the last one, in its units, and the size that each pixel had there.

    Both are `(scans, *box)`. Values are NaN from the first scan, going back, that has no data.
    """
    last = series._solutions[-1]
    points = np.mgrid[box].astype(np.float32)
    pixel = solved_spacing(last.options.spacing, last.fixed_shape).prod()
    seen = np.ones(points.shape[1:], bool) if last.fixed.valid is None else last.fixed.valid[box]
    values, sizes = [np.where(seen, last.fixed.values[box], np.nan)], [np.full(seen.shape, pixel)]
    for link in reversed(series._links):
        solution, (gain, offset) = link.solution, link._start
        nearest = np.rint(points).astype(np.intp)
        flat = np.ravel_multi_index(tuple(nearest), solution.covered.shape, "clip")
        seen = seen & solution.covered.take(flat)
        sizes.append(sizes[-1] * solution.inverse_jacobian.take(flat))
        points = solution.to_moving(points)
        scan = gain * solution.reader(solution.moving.values)(points) + offset
        values.append(np.where(seen, scan, np.nan))
    return np.array(values[::-1], np.float32), np.array(sizes[::-1])


def _carried_findings(
    series: "Series", shape: tuple[int, ...]
) -> Iterator[tuple[int, int, int, np.ndarray]]:
    """Each finding's rank in its interval, its scan, its label, and its pixels in the last scan."""
    for scan, pair in enumerate(series.pairs, start=1):
        findings = pair.findings()
        labels = findings.labels.squeeze()
        inside = np.nonzero(labels)
        points = np.array(inside, np.float32)
        for solution in series._solutions[scan:] if points.size else ():
            points = solution.to_fixed(points)
        pixels = np.rint(points).astype(np.intp)
        rescanned = ((pixels.T >= 0) & (shape > pixels.T)).all(axis=1)
        kept = findings.table["label"][findings.table["verdict"] != "rejected"]
        for rank, label in enumerate(kept.tolist()):
            if (own := rescanned & (labels[inside] == label)).any():
                yield rank, scan, label, pixels[:, own]


def _measured(
    series: "Series", pixels: np.ndarray, findings: tuple[tuple[int, int], ...], tuning: Tuning
) -> Lesion:
    last = series._solutions[-1]
    spacing = solved_spacing(last.options.spacing, last.fixed_shape)
    width = (np.ptp(pixels, axis=1) + 1) * spacing
    reach = max(tuning.reach * float(width.max()), tuning.least_reach * spacing.min())
    margin = np.ceil(reach / spacing).astype(int)
    starts = (pixels.min(axis=1) - margin).clip(0)
    stops = np.minimum(pixels.max(axis=1) + margin + 1, last.fixed.values.shape)
    box = tuple(map(slice, starts.tolist(), stops.tolist()))
    changed = np.zeros(stops - starts, bool)
    changed[tuple(pixels - starts[:, None])] = True
    distance = ndimage.distance_transform_edt(~changed, spacing)
    near = distance <= reach
    ring = near & (distance > reach / 2)

    values, pixel_sizes = aligned_scans(series, box)
    # Before a change of contrast, the lesion cannot be told by its brightness.
    alike = np.cumprod([True, *(each.comparable for each in series._solutions[::-1])])[::-1] > 0
    measured = alike & (np.isfinite(values[:, changed]).mean(axis=1) >= RESCANNED)
    above = np.zeros_like(values)
    for scan in np.flatnonzero(measured):
        around = values[scan][ring & ~np.isnan(values[scan])]
        level = np.median(around) if around.size else np.nanmedian(values[scan])
        smoothing = tuning.smoothing * spacing.min() / spacing
        above[scan] = ndimage.gaussian_filter(np.nan_to_num(values[scan] - level), smoothing)
    # Quartiles, since the lesion may fill only part of what changed.
    contrasts = np.percentile(above[:, changed], (25, 75), axis=1)
    greatest = contrasts.flat[abs(contrasts).argmax()]
    bright = near & (above * np.sign(greatest) > abs(greatest) / 2)
    # A lesion that grew changed only beside what it was before.
    seeds = ndimage.binary_dilation(changed)
    outlines = np.array([ndimage.binary_propagation(each & seeds, mask=each) for each in bright])
    sizes = (outlines * pixel_sizes).reshape(len(outlines), -1).sum(axis=1)
    merges = np.asarray(outlines[:, ndimage.binary_dilation(~near)].any(axis=1))
    return Lesion(box, outlines, np.where(measured, sizes, np.nan), merges, changed, findings)
