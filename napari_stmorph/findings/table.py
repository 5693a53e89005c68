"""The findings of a review, as a label map and a table."""

import functools
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from napari_stmorph.aligned.pair import AlignedPair
from napari_stmorph.findings.measurements import Measurement, measure
from napari_stmorph.findings.review import Review
from napari_stmorph.inputs.checks import long_axes


@dataclass(frozen=True, eq=False)
class Findings:
    """The regions that changed, the most important first.

    Attributes
    ----------
    labels : ndarray
        int32 on the fixed grid: each finding's number, and 0 elsewhere. It is the caller's to
        repaint. A finding keeps its number at any sensitivity, so numbers may be missing.
    table : dict of ndarray
        One row a finding, in columns that `pandas.DataFrame` accepts: ``label``; ``position_0``
        and so on, the array index of its centre; ``size``, in the unit of `spacing` to the power
        of the dimension; ``kind``, "brighter" or "darker" in `fixed`; ``mean_change``, in the
        units of `fixed`; ``strength``, that change as a multiple of the noise around it;
        ``course``, "new", "enlarged", "shrunk", "resolved" or "changed"; ``diameter``, the
        longest; ``verdict``, "unreviewed", "accepted" or "rejected"; and ``chance``, that it is
        real, which is NaN if no model judged it. With several sequences, ``sequence`` names the
        one in which it was measured.
    sensitivity : float
    within : ndarray or None
        The two settings that chose these findings.
    edited : bool
        Whether the reader has given a verdict, or repainted, added or erased a finding.
    model : str
        The name and digest of the model that judged them. Empty for a result of format 2.
    """

    _outlines: dict[int, np.ndarray] = field(repr=False)
    shape: tuple[int, ...]
    table: dict[str, np.ndarray]
    sensitivity: float = 1.0
    within: np.ndarray | None = None
    edited: bool = False
    model: str = ""

    def __len__(self) -> int:
        return len(self.table["label"])

    @functools.cached_property
    def labels(self) -> np.ndarray:
        """Painted on first use, since it is as large as a scan and many need only the table."""
        labels = np.zeros(self.shape, np.int32)
        for label, pixels in self._outlines.items():
            labels.put(pixels, label)
        return labels


def pixels_of(findings: Findings) -> dict[int, np.ndarray]:
    """The flat indices of each label, without painting a map."""
    return findings._outlines


class Measurements:
    """Measures each outline once. `pair` is called only if one is not known yet."""

    def __init__(self, pair: Callable[[], AlignedPair]) -> None:
        self._pair = pair
        self._known: dict[tuple[int, ...], Measurement] = {}

    def remember(self, pixels: np.ndarray, measurement: Measurement) -> None:
        self._known[_key(pixels)] = measurement

    def of(self, pixels: np.ndarray) -> Measurement:
        if (key := _key(pixels)) not in self._known:
            self._known[key] = measure(self._pair(), pixels)
        return self._known[key]


def _key(pixels: np.ndarray) -> tuple[int, ...]:
    pixels = np.ascontiguousarray(pixels, np.int64)
    return pixels.size, int(pixels.sum()), zlib.crc32(pixels.data)


def tabulate(
    review: Review, measurements: Measurements, shape: tuple[int, ...], sequences: int = 1
) -> Findings:
    """`shape` is that of the caller's fixed scan, with any axes of length 1."""
    shown = review.shown()
    outlines = {label: mark.pixels for label, mark in shown.items()}
    rows = [measurements.of(mark.pixels) for mark in shown.values()]
    positions = np.zeros((len(shape), len(rows)))
    for number, row in enumerate(rows):
        positions[long_axes(shape), number] = row.position
    kinds: dict[str, Any] = {
        each.name: each.type
        for each in fields(Measurement)
        if each.name not in ("position", "sequence")
    }
    table = {
        "label": np.array(list(shown), np.int64),
        **{f"position_{axis}": position for axis, position in enumerate(positions)},
        **{name: np.array([getattr(r, name) for r in rows], kind) for name, kind in kinds.items()},
        "verdict": np.array([mark.verdict for mark in shown.values()], str),
        "chance": np.array([review.chance(label) for label in shown], float),
    }
    if sequences > 1:
        table["sequence"] = np.array([row.sequence for row in rows], str)
    within = None if review.within is None else review.within.reshape(shape)
    if within is not None:
        within.flags.writeable = False
    return Findings(
        outlines, shape, table, review.sensitivity, within, bool(review.marks), review.model
    )
