"""Lay the sequences of one visit on its leading one."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from napari_stmorph.inputs.given import GivenVisit
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.visit import Visit, lies_elsewhere
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.kernels.threads import serial_blas
from napari_stmorph.model.affine import transformed
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.slabs import by_slabs, indices
from napari_stmorph.search.sequences import align_rigidly

Given = TypeVar("Given", bound=GivenVisit)


@serial_blas()
def joined(given: Given) -> Given:
    """With every sequence aligned rigidly to the leading one, and resampled once onto its grid."""
    visit, scans, notes = given.visit, dict(given.visit.sequences), list(given.notes)
    for name, (scan, placement) in given.apart.items():
        if len(visit.shape) > 1:
            placement = align_rigidly(visit.leading, scan, visit.spacing, placement)
        if laid := _resampled(scan, placement, visit.shape):
            scans[name] = laid
        else:
            notes.append(lies_elsewhere(name))
    return replace(given, visit=replace(visit, sequences=scans), apart={}, notes=tuple(notes))


def missing_sequences(later: Visit, earlier: Visit) -> list[CodedWarning]:
    """A note for each sequence that only one of two visits has."""
    return [
        CodedWarning(
            "sequence_missing", f"The {which} visit lacks sequence {name}, so that is not compared."
        )
        for which, visit, other in (("earlier", earlier, later), ("later", later, earlier))
        for name in other.sequences
        if name not in visit.sequences
    ]


def _resampled(scan: Scan, placement: np.ndarray, shape: tuple[int, ...]) -> Scan | None:
    """None if it shows nothing on that grid."""
    own = scan.values.shape
    if own == shape and np.array_equal(placement, np.eye(len(placement))):
        return scan
    read = Linear(scan.values, len(shape))
    read_valid = None if scan.valid is None else Linear(scan.valid, len(shape))
    valid = np.ones(shape, bool)

    def rows_of(rows: slice) -> np.ndarray:
        points = transformed(placement, indices(shape, rows))
        for index, size in zip(points, own, strict=True):
            valid[rows] &= np.abs(index - (size - 1) / 2) <= size / 2
        if read_valid:
            valid[rows] &= read_valid(points) > 0.999
        return read(points)

    values = by_slabs(rows_of, shape)
    if not values.min(where=valid, initial=np.inf) < values.max(where=valid, initial=-np.inf):
        return None
    return Scan(values, None if valid.all() else valid)
