"""Which pixels only look like data: slices filled with a constant, and a stripped skull.

An empty background is ordinary, and its outline helps the search. So a blank region is set aside
only where it cannot be air: beyond a flat cut through tissue, at a value above black, or where
the other scan shows a shell that this one lacks.
"""

import functools
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_stmorph.inputs.blanks import RULES, Rules, sample_of, with_ramp, without, without_fill
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.visit import spacing_through
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.kernels.threads import map_pieces


def with_coverage(
    fixed: Scan, moving: Scan, spacing: np.ndarray, placement: np.ndarray, rules: Rules = RULES
) -> tuple[Scan, Scan, list[CodedWarning]]:
    """Both scans with `valid` false where they are blank, and a warning for a stripped one.

    `spacing` is that of `fixed`, and `placement` takes its indices to those of `moving`.
    """
    if _is_thin(fixed) or _is_thin(moving):
        return fixed, moving, []
    spacings = {"fixed": spacing, "moving": spacing_through(placement, spacing)}
    both = map_pieces(lambda scan: without_fill(scan, rules), (fixed, moving))
    scans = dict(zip(spacings, both, strict=True))
    if all(_is_cut_out(scan, rules) for scan in scans.values()):
        return fixed, moving, []
    bodies = {name: _Body(scans[name], spacings[name], rules) for name in scans}
    warnings = []
    for name, other in (("fixed", "moving"), ("moving", "fixed")):
        if bodies[name].is_inside_of(bodies[other]):
            scans[name] = bodies[name].alone()
            text = (
                f"{name} seems to be skull-stripped or masked, and {other} does not. Only what "
                f"lies inside the outline of {name} is compared."
            )
            warnings.append(CodedWarning("stripped", text))
    return scans["fixed"], scans["moving"], warnings


def unfilled(scan: Scan, rules: Rules = RULES) -> Scan:
    """One scan alone, with `valid` false where it was filled with a constant."""
    return scan if _is_thin(scan) or scan.is_blank else without_fill(scan, rules)


def _is_thin(scan: Scan) -> bool:
    return min(scan.values.shape) < 4 or scan.values.ndim == 1


def _is_cut_out(scan: Scan, rules: Rules) -> bool:
    """Whether it is mostly padding round a crop, whose sides then follow the anatomy."""
    if scan.valid is None:
        return False
    valid = scan.valid[sample_of(scan, rules)]
    is_enclosed = not any(valid.take([0, -1], axis).any() for axis in range(valid.ndim))
    return bool(is_enclosed and valid.mean() < 0.5)


class _Body:
    """A scan's outline against its background, and its brightness by depth below that."""

    def __init__(self, scan: Scan, spacing: np.ndarray, rules: Rules) -> None:
        self._scan, self._rules = scan, rules
        window = sample_of(scan, rules)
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

    @functools.cached_property
    def _depth(self) -> np.ndarray:
        if self._air.mean() <= 0.25 or not self._inside.any():
            return np.zeros(self._air.shape)
        return ndimage.distance_transform_edt(~self._air, self._cell) * self._inside

    def is_inside_of(self, other: "_Body") -> bool:
        """Whether the other body is larger by a shell that this one lacks."""
        least = self._rules.least_shell
        if self._girth() > (1 - 2 * least) * other._girth():
            return False
        own, whole = self._depth.max(), other._depth.max()
        return 0.6 * whole < own < whole and other._shell() > self._shell() + least * whole

    def alone(self) -> Scan:
        """The scan, with no data outside its body."""
        values = self._scan.values
        near = ndimage.binary_dilation(self._inside, np.ones((3,) * values.ndim))
        near = near[
            np.ix_(*(np.arange(n) // s for n, s in zip(values.shape, self._steps, strict=True)))
        ]
        level = self._black + self._rules.tissue * (self._white - self._black)
        inside = solid(near & (values > level), self._across)
        outside = with_ramp(~inside, values, self._black, self._rules)
        return replace(without(self._scan, outside), black=self._black)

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
