"""A visit as the caller gave it: checked, but with sequences that may still lie apart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from napari_stmorph.inputs import checks
from napari_stmorph.inputs.scan import Scan, digest
from napari_stmorph.inputs.sequences import (
    channels_of,
    label_of,
    named_sequences,
    with_leader_first,
)
from napari_stmorph.inputs.visit import Visit, unit_of
from napari_stmorph.inputs.warnings import CodedWarning


@dataclass(frozen=True, eq=False)
class GivenVisit:
    """Checked and in single precision.

    Attributes
    ----------
    visit : Visit
        With the sequences that already lie on the leading one.
    shape : tuple of int
        That of the leading sequence, with any axes of length 1.
    apart : mapping
        By name, each other sequence, and the matrix from a leading index to one of its own.
    notes : tuple of CodedWarning
        Sentences that follow the visit's name.
    gaps : int
        How many pixels were not finite.
    """

    visit: Visit
    shape: tuple[int, ...]
    apart: Mapping[str, tuple[Scan, np.ndarray]] = field(default_factory=dict)
    notes: tuple[CodedWarning, ...] = ()
    gaps: int = 0

    def at(self, time: float, in_days: bool) -> Self:
        return replace(self, visit=replace(self.visit, time=float(time), in_days=in_days))


def array_visits(
    labels: Sequence[str],
    arrays: Sequence[Any],
    spacing: tuple[float, ...] | None,
    channel_axis: int | None,
) -> list[GivenVisit]:
    """Visits from arrays, or from mappings of channels. A channel may be blank, but not lead."""
    split = [channels_of(*each, channel_axis) for each in zip(labels, arrays, strict=True)]
    named = named_sequences(labels, split)
    greys = [
        {
            name: checks.grey_image(label_of(name, label, len(visit)), array, spacing)
            for name, array in visit.items()
        }
        for label, visit in zip(labels, named, strict=True)
    ]
    blank = [name for visit in greys for name, (image, _) in visit.items() if np.ptp(image) == 0]
    greys = with_leader_first(labels, greys, blank)
    shapes = [next(iter(visit.values()))[0].shape for visit in greys]
    for label, shape in zip(labels, shapes, strict=True):
        checks.check_same_kind(shapes[-1], shape, (labels[-1], label))
    sizes = checks.solved_spacing(spacing, shapes[-1])
    return [_array_visit(*each, sizes) for each in zip(labels, greys, strict=True)]


def _array_visit(
    label: str, channels: Mapping[str, tuple[np.ndarray, list[CodedWarning]]], spacing: np.ndarray
) -> GivenVisit:
    shape = next(iter(channels.values()))[0].shape
    scans: dict[str, Scan] = {}
    gaps, notes = 0, []
    for name, (image, remarks) in channels.items():
        own_label = label_of(name, label, len(channels))
        if image.shape != shape:
            raise ValueError(
                f"{own_label} has shape {image.shape}, but the first has {shape}. Arrays of one "
                "visit need one shape. For images on other grids, use napari_stmorph.sitk."
            )
        scans[name], missing = Scan.of(own_label, image.squeeze(), may_be_blank=bool(scans))
        gaps += missing
        notes += remarks
    digests = {name: digest(scan.values) for name, scan in list(scans.items())[1:]}
    visit = Visit(scans, spacing, unit=unit_of(spacing, None), digests=digests)
    return GivenVisit(visit, shape, notes=tuple(dict.fromkeys(notes)), gaps=gaps)
