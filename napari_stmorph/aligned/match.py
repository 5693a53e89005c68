"""The one match of intensities: a gain and an offset for each sequence, from aligned samples."""

from typing import NamedTuple

import numpy as np

from napari_stmorph.aligned.body import is_hounsfield
from napari_stmorph.appearance.scale import is_ordinary, linear_match, spans
from napari_stmorph.inputs.blanks import RULES
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.model.affine import transformed
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.motion import Motion

POOR_MATCH = 0.8  # a correlation: false alarms against missed ones
UNLIKE = 0.3  # within tissue. One sequence correlates far more between visits, and T1 with T2 less


class Match(NamedTuple):
    """`gain * earlier + offset` is in the units of the later scan."""

    gain: float = 1.0
    offset: float = 0.0


class Samples:
    """The values of two scans at an even sample of the matched points that count in full."""

    def __init__(
        self,
        fixed: Scan,
        moving: Scan,
        flow: Motion,
        prealignment: np.ndarray,
        weight: np.ndarray | None,
        match_intensity: bool,
    ) -> None:
        grid, is_ct = flow.grid, is_hounsfield(fixed.values) and is_hounsfield(moving.values)
        self._is_matched = match_intensity and not is_ct
        self._spans = spans(fixed, moving, match_intensity)
        window = sparse_window(grid.shape)
        nodes = [np.arange(n, dtype=np.float32)[s] for n, s in zip(grid.shape, window, strict=True)]
        points = np.array(np.meshgrid(*nodes, indexing="ij"))
        points = transformed(prealignment, points + flow.backward_in(window))
        later = fixed.values[window]
        earlier = Linear(moving.values, grid.ndim, grid.periodic)(points)
        counts = is_ordinary(later, *self._spans[0]) & is_ordinary(earlier, *self._spans[1])
        for index, size in zip(points, moving.values.shape, strict=True):
            counts &= grid.periodic | (np.abs(index - (size - 1) / 2) < (size - 1) / 2 + 1e-3)
        if moving.valid is not None:
            counts &= Linear(moving.valid, grid.ndim, grid.periodic)(points) > 0.999
        if fixed.valid is not None:
            counts &= fixed.valid[window]
        if weight is not None:
            counts &= weight[window] >= weight.max()
        self._later, self._earlier = later[counts], earlier[counts]

    def match(self) -> Match:
        if not self._is_matched:
            return Match()
        return Match(*linear_match(self._later, self._earlier, self._spans))

    def leading_warnings(self, judged_locally: bool) -> list[CodedWarning]:
        """Judge the match by its correlation, unless the search has compared the edges."""
        if self._later.size < 2:
            text = "The scans share almost no pixels that count. Check their geometry and the mask."
            return [CodedWarning("no_overlap", text)]
        if (
            judged_locally
            or (correlation := _correlation(self._later, self._earlier)) >= POOR_MATCH
        ):
            return []
        text = (
            f"The match is poor: once aligned, the scans correlate at only {correlation:.2f}. "
            "Check that they show the same anatomy, and that neither has inverted contrast."
        )
        return [CodedWarning("poor_match", text)]

    def further_warnings(self, name: str) -> list[CodedWarning]:
        """Warn if a further sequence seems to be another at each visit."""
        tissue = np.ones(self._later.size, bool)
        for values, (black, white) in zip((self._later, self._earlier), self._spans, strict=True):
            tissue &= values > black + RULES.tissue * (white - black)
        if _correlation(self._later[tissue], self._earlier[tissue]) >= UNLIKE:
            return []
        text = (
            f"Sequence {name} does not look alike at the two visits, so its change may mislead. "
            "Check that both visits list their sequences in the same order."
        )
        return [CodedWarning("sequence_unlike", text)]


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """1 if there is nothing to judge by."""
    if first.size < 2:
        return 1.0
    first, second = (values - values.mean(dtype=float) for values in (first, second))
    spread = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / spread) if spread else 1.0
