"""Which pixels only look like data: slices filled with a constant, and a stripped skull.

An empty background is ordinary, and its outline helps the search. So a blank region is set aside
only where it cannot be air: beyond a flat cut through tissue, at a value above black, or where
the other scan shows a shell that this one lacks.
"""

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


def with_coverage(
    fixed: Scan, moving: Scan, spacing: np.ndarray, placement: np.ndarray, rules: Rules = RULES
) -> tuple[Scan, Scan, list[str]]:
    """Both scans with `valid` false where they are blank, and a warning for a stripped one.

    `spacing` is that of `fixed`, and `placement` takes its indices to those of `moving`.
    """
    if min(*fixed.values.shape, *moving.values.shape) < 4 or fixed.values.ndim == 1:
        return fixed, moving, []
    steps = spacing[:, None] * np.linalg.inv(placement)[:-1, :-1]
    spacings = {"fixed": spacing, "moving": np.linalg.norm(steps, axis=0)}
    scans = {"fixed": _without_fill(fixed, rules), "moving": _without_fill(moving, rules)}
    if all(_is_cut_out(scan, rules) for scan in scans.values()):
        return fixed, moving, []
    bodies = {name: _Body(scans[name], spacings[name], rules) for name in scans}
    warnings = []
    for name, other in (("fixed", "moving"), ("moving", "fixed")):
        if bodies[name].is_inside_of(bodies[other]):
            scans[name] = bodies[name].alone()
            warnings.append(
                f"{name} seems to be skull-stripped or masked, and {other} does not. Only what "
                f"lies inside the outline of {name} is compared."
            )
    return scans["fixed"], scans["moving"], warnings


def _sample(scan: Scan, rules: Rules) -> tuple[slice, ...]:
    return tuple(slice(0, None, math.ceil(size / rules.cells)) for size in scan.values.shape)


def _is_cut_out(scan: Scan, rules: Rules) -> bool:
    """Whether it is mostly padding round a crop, whose sides then follow the anatomy."""
    if scan.valid is None:
        return False
    valid = scan.valid[_sample(scan, rules)]
    is_enclosed = not any(valid.take([0, -1], axis).any() for axis in range(valid.ndim))
    return bool(is_enclosed and valid.mean() < 0.5)


def _without(scan: Scan, blank: np.ndarray) -> Scan:
    valid = ~blank if scan.valid is None else scan.valid & ~blank
    return replace(scan, valid=valid) if blank.any() and valid.any() else scan


def _without_fill(scan: Scan, rules: Rules) -> Scan:
    """Resampling fills with 0, or with the lowest value."""
    window = _sample(scan, rules)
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
                scan = _without(scan, _with_ramp(missing, scan.values, fill, rules))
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


def _with_ramp(missing: np.ndarray, values: np.ndarray, fill: float, rules: Rules) -> np.ndarray:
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


class _Body:
    """A scan's outline against its background, and its brightness by depth below that."""

    def __init__(self, scan: Scan, spacing: np.ndarray, rules: Rules) -> None:
        self._scan, self._rules = scan, rules
        window = _sample(scan, rules)
        self._steps = np.array([rows.step for rows in window])
        self._cell = spacing * self._steps
        self._across = int(spacing.argmax())
        sample = scan.values[window]
        valid = np.ones(sample.shape, bool) if scan.valid is None else scan.valid[window]
        self._black, self._white = scan.span()
        self._values = (sample - self._black) / (self._white - self._black)
        # Closing spans the dark skull where the scalp is too dim to enclose it.
        closed = ndimage.grey_closing(valid & (self._values > rules.tissue), 3, mode="nearest")
        self._inside = solid(closed, self._across)
        self._air = valid & ~self._inside
        self._depth = np.zeros(sample.shape)
        if self._air.mean() > 0.25 and self._inside.any():
            self._depth = ndimage.distance_transform_edt(~self._air, self._cell) * self._inside

    def is_inside_of(self, other: "_Body") -> bool:
        """Whether the other body is larger by a shell that this one lacks."""
        own, whole = self._depth.max(), other._depth.max()
        least = self._rules.least_shell
        if not 0.6 * whole < own < whole or self._girth() > (1 - 2 * least) * other._girth():
            return False
        return other._shell() > self._shell() + least * whole

    def alone(self) -> Scan:
        """The scan, with no data outside its body."""
        values = self._scan.values
        near = ndimage.binary_dilation(self._inside, np.ones((3,) * values.ndim))
        near = near[
            np.ix_(*(np.arange(n) // s for n, s in zip(values.shape, self._steps, strict=True)))
        ]
        level = self._black + self._rules.tissue * (self._white - self._black)
        inside = solid(near & (values > level), self._across)
        outside = _with_ramp(~inside, values, self._black, self._rules)
        return replace(_without(self._scan, outside), black=self._black)

    def _girth(self) -> float:
        """The area of the widest slice."""
        if self._inside.ndim == 2:
            return float(self._inside.sum() * self._cell.prod())
        slices = np.moveaxis(self._inside, self._across, 0)
        return float(slices.sum(axis=(1, 2)).max() * np.delete(self._cell, self._across).prod())

    def _shell(self) -> float:
        """The depth down to which most pixels are unlike the interior, as scalp and skull are."""
        depths, values = self._depth[self._inside], self._values[self._inside]
        organ = np.median(values[depths >= depths.max() / 2])
        order = np.argsort(depths, kind="stable")
        is_unlike = np.abs(values[order] - organ) > self._rules.unlike * abs(organ)
        votes = np.cumsum(is_unlike - 0.5)
        return float(depths[order[votes.argmax()]]) if votes.max() > 0 else 0.0


def solid(mask: np.ndarray, across: int) -> np.ndarray:
    """With its holes filled; in a volume slice by slice, since a neck leaves it open."""
    structure = ndimage.generate_binary_structure(mask.ndim, 1)
    if mask.ndim == 3:
        np.moveaxis(structure, across, 0)[::2] = False
    pieces, count = ndimage.label(~mask, structure)
    is_outside = np.zeros(count + 1, bool)
    for axis in range(mask.ndim):
        if mask.ndim < 3 or axis != across:
            is_outside[pieces.take([0, -1], axis)] = True
    return mask | ~is_outside[pieces]
