"""Where a scan was filled with a constant: beyond a flat cut through tissue, or above black."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, spatial

from napari_stmorph.inputs.scan import Scan


@dataclass(frozen=True)
class Rules:
    cells: int = 64  # along each axis of the sample that is judged
    tissue: float = 0.1  # of the range from black to white
    least_blank: float = 0.005  # of the pixels
    least_cut: float = 0.55  # the width of a cut, against that of the body; a brow is narrower
    taper: float = 0.7  # a cut keeps this share of the section a little deeper; a dome does not
    ramp: float = 0.9  # a last layer below this share of the next was blended with the fill
    unlike: float = 0.35  # a value that differs from the organ's by this share belongs to a shell
    least_shell: float = 0.08  # of the body's radius


RULES = Rules()


def sample_of(scan: Scan, rules: Rules) -> tuple[slice, ...]:
    return tuple(slice(0, None, math.ceil(size / rules.cells)) for size in scan.values.shape)


def without(scan: Scan, blank: np.ndarray) -> Scan:
    valid = ~blank if scan.valid is None else scan.valid & ~blank
    return replace(scan, valid=valid) if blank.any() and valid.any() else scan


def without_fill(scan: Scan, rules: Rules) -> Scan:
    """Resampling fills with 0, or with the lowest value."""
    window = sample_of(scan, rules)
    for fill in sorted({0.0, float(scan.values[window].min())}):
        sample = scan.values[window]
        blank = sample == fill
        if scan.valid is not None:
            blank &= scan.valid[window]
        if not rules.least_blank < blank.mean() < 1 - rules.least_blank:
            continue
        low, high = np.quantile(sample[~blank], [0.01, 0.99])
        black = min(low, fill)
        tissue = ~blank & (sample > black + rules.tissue * (high - black))
        if _is_textured(sample, tissue):
            is_air = fill <= black + rules.tissue * (high - black)
            filled = scan.values == fill
            missing = (
                _beyond_cuts(filled, tissue, window, rules) if is_air else _from_border(filled)
            )
            if missing.any():
                scan = without(scan, with_ramp(missing, scan.values, fill, rules))
    return scan


def _is_textured(sample: np.ndarray, tissue: np.ndarray) -> bool:
    """False for a drawn shape, whose straight sides are no cuts."""
    for axis in range(sample.ndim):
        values, inside = np.moveaxis(sample, axis, 0), np.moveaxis(tissue, axis, 0)
        pairs = inside[1:] & inside[:-1]
        if 2 * np.count_nonzero(pairs & (values[1:] != values[:-1])) <= pairs.sum():
            return False
    return True


def _from_border(filled: np.ndarray) -> np.ndarray:
    """The runs of filled pixels that begin at a border, other than stray ones."""
    reached = np.zeros(filled.shape, bool)
    for axis in range(filled.ndim):
        for side in (slice(None), slice(None, None, -1)):
            lines, out = (np.moveaxis(array, axis, 0)[side] for array in (filled, reached))
            run = lines[0] & lines[1]
            for line, marks in zip(lines, out, strict=True):
                run &= line
                if not run.any():
                    break
                marks |= run
    return reached if reached.mean() > 0.5 * filled.mean() else np.zeros_like(reached)


def _beyond_cuts(
    filled: np.ndarray, tissue: np.ndarray, window: tuple[slice, ...], rules: Rules
) -> np.ndarray:
    """The filled pixels beyond each flat face that runs through tissue, and dropped slices."""
    missing = np.zeros(filled.shape, bool)
    nodes = np.ix_(*(np.arange(size, dtype=np.float32) for size in filled.shape))
    for *normal, offset in _cuts(~filled[window], tissue, rules):
        terms = [
            n * index / rows.step for n, index, rows in zip(normal, nodes, window, strict=True)
        ]
        missing |= filled & (terms[0] + (offset + 1) > -sum(terms[1:]))
    for axis in range(filled.ndim if filled.ndim == 3 else 0):
        others = tuple({0, 1, 2} - {axis})
        shares = 1 - np.count_nonzero(filled[_but(window, axis)], axis=others) / (
            tissue.size / tissue.shape[axis]
        )
        gaps, _ = ndimage.label(shares == 0)
        for (rows,) in ndimage.find_objects(gaps):
            beside = np.pad(shares, 1)[[rows.start, rows.stop + 1]]
            if beside.min() > rules.taper * shares.max():
                np.moveaxis(missing, axis, 0)[rows] = np.moveaxis(filled, axis, 0)[rows]
    return missing


def _but(window: tuple[slice, ...], axis: int) -> tuple[slice, ...]:
    return (*window[:axis], slice(None), *window[axis + 1 :])


def _cuts(data: np.ndarray, tissue: np.ndarray, rules: Rules) -> list[np.ndarray]:
    """Planes `normal @ index + offset = 0` of the data's convex hull at which tissue ends flat."""
    ends = [np.cumsum(side, axis=-1, dtype=np.uint8) == 1 for side in (data, data[..., ::-1])]
    corners = np.argwhere(data & (ends[0] | ends[1][..., ::-1]))
    try:
        hull = spatial.ConvexHull(corners)
    except spatial.QhullError:  # all data lie in one plane
        return []
    sides = corners[hull.simplices[:, 1:]] - corners[hull.simplices[:, :1]]
    areas = np.abs(np.linalg.det(np.concatenate([sides, hull.equations[:, None, :-1]], axis=1)))
    points, box = np.argwhere(tissue).astype(np.float32), np.array(data.shape) - 1
    cuts: list[np.ndarray] = []
    for plane in hull.equations[np.argsort(-areas)[: 4 * data.ndim]]:
        farthest = plane[:-1].clip(0) @ box + plane[-1]
        if farthest < 0.5 or any(plane[:-1] @ cut[:-1] > 0.99 for cut in cuts):
            continue
        depths = -(points @ plane[:-1].astype(np.float32) + plane[-1])
        sections = np.bincount(((depths + 0.25) / 2).astype(int).clip(0), minlength=3)
        least = rules.least_cut ** (data.ndim - 1) * sections.max()
        if sections[0] >= max(rules.taper * sections[2], least):
            cuts.append(plane)
    return cuts


def with_ramp(missing: np.ndarray, values: np.ndarray, fill: float, rules: Rules) -> np.ndarray:
    """Add the next layer of pixels, if interpolation blended it with the fill."""
    once = _grown(missing)
    last, inner = (abs(values[layer] - fill) for layer in (once & ~missing, _grown(once) & ~once))
    return once if inner.size and last.mean() < rules.ramp * inner.mean() else missing


def _grown(mask: np.ndarray) -> np.ndarray:
    """What `binary_dilation` gives, many times faster."""
    grown = mask.copy()
    for axis in range(mask.ndim):
        source, out = np.moveaxis(mask, axis, 0), np.moveaxis(grown, axis, 0)
        out[1:] |= source[:-1]
        out[:-1] |= source[1:]
    return grown
