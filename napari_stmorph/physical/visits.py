"""Visits from images and files: each one's sequences, and how two of them lie on each other."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs import checks, warnings
from napari_stmorph.inputs.given import GivenVisit
from napari_stmorph.inputs.scan import Scan, digest
from napari_stmorph.inputs.sequences import (
    label_of,
    named_sequences,
    with_leader_first,
    with_own_names,
)
from napari_stmorph.inputs.visit import Visit, lies_elsewhere, unit_of
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.io import images, reader
from napari_stmorph.io.dates import scan_date
from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.io.meaning import meaning
from napari_stmorph.io.patients import DIFFERENT_PATIENTS, patient_mark
from napari_stmorph.io.sequences import sequence_name
from napari_stmorph.physical.placement import Placement, place, place_pictures
from napari_stmorph.physical.resample import read_on_grid

SAME_VISIT_DAYS = 14  # one examination may be spread over a few appointments

VisitLike = (
    reader.ImageLike | Sequence[reader.ImageLike | None] | Mapping[str, reader.ImageLike | None]
)
Sequences = Mapping[str, sitk.Image | reader.Scan]


@dataclass(frozen=True, eq=False, kw_only=True)
class ReadVisit(GivenVisit):
    """With what the headers say. The date and the patients' marks reach no result."""

    grid: Geometry
    has_place: bool
    has_pixel_size: bool
    date: datetime.date | None
    patients: frozenset[str]


def checked_visits(labels: Sequence[str], visits: Sequence[Any]) -> list[Sequences]:
    """Each visit's sequences by name, once they have passed the checks that need no pixels."""
    checked = [
        {
            name: reader.checked_input(label_of(name, label, len(visit)), scan)
            for name, scan in visit.items()
        }
        for label, visit in zip(labels, named_sequences(labels, visits), strict=True)
    ]
    if not any(isinstance(visit, Mapping) for visit in visits):
        checked = with_own_names(checked, _own_name)
    return list(with_leader_first(labels, checked))


def _own_name(scan: sitk.Image | reader.Scan) -> str:
    return scan.sequence if isinstance(scan, reader.Scan) else sequence_name(scan)


def read_visit(label: str, sequences: Sequences) -> ReadVisit:
    """Read one sequence at a time. The first leads."""
    read = [
        _read_sequence(name, label_of(name, label, len(sequences)), given)
        for name, given in sequences.items()
    ]
    leading, *further = read
    apart, digests, notes = {}, {}, list(leading.notes)
    for name, other in zip(list(sequences)[1:], further, strict=True):
        names = label_of(next(iter(sequences)), label, len(read)), label_of(name, label, len(read))
        checks.check_same_kind(leading.shape, other.shape, names)
        digests[name] = digest(other.visit.leading.values, other.grid)
        notes += [note.prefixed(f"sequence {name}: ") for note in other.notes]
        notes += _date_warnings(name, leading.date, other.date)
        placement = _placement(leading, other, None, may_prealign=True)
        if placement.warnings and leading.has_place and other.has_place:  # slices on two planes
            notes.append(lies_elsewhere(name))
        else:
            apart[name] = other.visit.leading, placement.matrix
    return replace(
        leading,
        visit=replace(leading.visit, digests=digests),
        apart=apart,
        notes=tuple(notes),
        gaps=sum(each.gaps for each in read),
        patients=frozenset().union(*(each.patients for each in read)),
    )


def placed(
    later: ReadVisit, earlier: ReadVisit, initial: sitk.Transform | None, *, may_prealign: bool
) -> Placement:
    """How the later grid lies on the earlier one, with what the headers warn of."""
    placement = _placement(later, earlier, initial, may_prealign=may_prealign)
    if len(later.patients | earlier.patients) > 1:
        return replace(placement, warnings=(DIFFERENT_PATIENTS, *placement.warnings))
    return placement


def read_masks(
    masks: Mapping[str, Any], sequences: Sequences, grid: Geometry, owner: str
) -> dict[str, np.ndarray]:
    """Those that are given, on a visit's grid."""
    leading = next(iter(sequences.values()))

    def drawn_on_leading(given: Any) -> Any:
        """Two files can be checked against each other, as an image and a file cannot."""
        if isinstance(leading, reader.Scan) and isinstance(given, str | os.PathLike):
            return reader.Scan.like(given, leading)
        return given

    return {
        name: read_on_grid(name, drawn_on_leading(given), grid, owner)
        for name, given in masks.items()
        if given is not None
    }


def _read_sequence(name: str, label: str, given: sitk.Image | reader.Scan) -> ReadVisit:
    (image,) = reader.read_images(**{label: given})
    grid, values = Geometry.of(image), pixels(image)
    images.check_shows_something(label, values)
    with np.errstate(over="ignore"):
        scan, gaps = Scan.of(label, values.astype(np.float32, copy=False))
    notes = [
        CodedWarning.of(note, warnings.NO_PIXEL_SIZE if note == images.NO_PIXEL_SIZE else "reading")
        for note in images.notes(image)
    ]
    spacing = checks.solved_spacing(grid.upright_spacing, grid.shape)
    unit = "px" if images.NO_PIXEL_SIZE in notes else unit_of(spacing, grid)
    oriented = images.has_orientation(image)
    return ReadVisit(
        Visit(
            {name: scan},
            spacing,
            geometry=grid,
            unit=unit,
            oriented=oriented,
            meaning=meaning(image),
        ),
        grid.shape,
        notes=tuple(notes),
        gaps=gaps,
        grid=grid,
        has_place=images.has_place(image),
        has_pixel_size=images.has_pixel_size(image),
        date=scan_date(image),
        patients=frozenset({patient_mark(image)} - {""}),
    )


def _placement(
    fixed: ReadVisit, moving: ReadVisit, initial: sitk.Transform | None, *, may_prealign: bool
) -> Placement:
    placement = place(fixed.grid, moving.grid, initial, may_prealign=may_prealign)
    unsized = [n for n, v in (("fixed", fixed), ("moving", moving)) if not v.has_pixel_size]
    if initial is None and unsized and not (fixed.has_place or moving.has_place):
        return place_pictures(fixed.grid, moving.grid, unsized[-1]) or placement
    return placement


def _date_warnings(
    name: str, leading: datetime.date | None, own: datetime.date | None
) -> list[CodedWarning]:
    if not (leading and own) or (days := abs((own - leading).days)) <= SAME_VISIT_DAYS:
        return []
    text = f"Sequence {name} is dated {days:,} days from the leading one. Check its visit."
    return [CodedWarning("sequence_date", text)]
