"""All that one registration starts from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_stmorph.inputs import checks
from napari_stmorph.inputs.given import GivenVisit
from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.scan import gap_warnings
from napari_stmorph.inputs.warnings import CodedWarning

EXPECTED_CHANGE_WEIGHT = 1e-3  # what change costs inside `change_mask`, against 1 outside


@dataclass(frozen=True, eq=False)
class Task:
    """Masks and matrices have no axes of length 1.

    `placement` is the homogeneous matrix from a fixed index to the moving index at the same place
    in the world, by which sizes are measured. Pre-alignment begins at `start`, a matrix like it.
    """

    later: GivenVisit
    earlier: GivenVisit
    options: Options
    placement: np.ndarray
    start: np.ndarray
    mask: np.ndarray | None
    change_mask: np.ndarray | None
    warnings: tuple[CodedWarning, ...]

    @classmethod
    def of(
        cls,
        later: GivenVisit,
        earlier: GivenVisit,
        options: Options,
        *,
        placement: np.ndarray | None = None,
        start: np.ndarray | None = None,
        mask: Any = None,
        change_mask: Any = None,
        warnings: tuple[CodedWarning, ...] = (),
    ) -> "Task":
        """By default index 0 lies on index 0."""
        placement = np.eye(len(later.visit.shape) + 1) if placement is None else placement
        return cls(
            later,
            earlier,
            options,
            placement,
            placement if start is None else start,
            checks.pixel_mask("mask", mask, later.shape),
            checks.pixel_mask("change_mask", change_mask, later.shape),
            warnings,
        )

    def weight(self) -> np.ndarray | None:
        """How much each fixed pixel counts by the masks."""
        factors = [] if self.mask is None else [self.mask]
        if self.change_mask is not None:
            cheap = np.float32(EXPECTED_CHANGE_WEIGHT)
            factors.append(np.where(self.change_mask, cheap, np.float32(1)))
        return np.prod(factors, axis=0, dtype=np.float32) if factors else None

    def all_warnings(self) -> list[CodedWarning]:
        """Its own, and those on each visit."""
        visits = {"fixed": self.later, "moving": self.earlier}
        return [
            *(note.prefixed(f"{side}: ") for side, each in visits.items() for note in each.notes),
            *self.warnings,
            *gap_warnings(**{side: each.gaps for side, each in visits.items()}),
        ]
