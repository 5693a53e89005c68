"""Two visits on the later one's grid, with one match of intensities and one outline of the body."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_stmorph.aligned.body import Levels, body_of, is_hounsfield, levels_of
from napari_stmorph.aligned.organ import main_organ
from napari_stmorph.aligned.shading import without_shading
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.visit import LEADING, Visit
from napari_stmorph.inputs.warnings import CodedWarning

PointMap = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class AlignedSequence:
    """One sequence of both visits. Arrays lie on the later grid, and have no axis of length 1.

    Attributes
    ----------
    later, change : ndarray
        `later - change` is the earlier scan, aligned and in the same units.
    covered : ndarray
        True where both scans hold data that count.
    spacing : ndarray
        The pixel size along each axis.
    calibrated : bool
        Whether values mean the same in both scans, as in CT or PET, so that there is no shading.
    gain, offset : float
        `gain * values + offset` takes the earlier visit's own values to the units of `later`.
    """

    name: str
    later: np.ndarray
    change: np.ndarray
    covered: np.ndarray
    spacing: np.ndarray
    calibrated: bool = False
    gain: float = 1.0
    offset: float = 0.0

    @cached_property
    def earlier(self) -> np.ndarray:
        """The earlier scan, aligned and matched. Where it has no data, this is the later one."""
        return self.later - self.change

    @cached_property
    def unshaded_change(self) -> np.ndarray:
        """`change`, without the smooth differences of gain between the visits."""
        if self.calibrated:
            return self.change
        return without_shading(self.later, self.change, self.covered, self.spacing, self.levels)

    @cached_property
    def levels(self) -> Levels:
        return levels_of(self.later, self.change, self.covered)

    @cached_property
    def hounsfield(self) -> bool:
        """Whether it is a CT."""
        return is_hounsfield(self.later)


@dataclass(frozen=True, eq=False)
class AlignedPair:
    """`later`, `change`, `covered`, `spacing` and `calibrated` are those of the leading sequence.

    Attributes
    ----------
    sequences : tuple of AlignedSequence
        Those that both visits have, the leading one first.
    inverse_jacobian : ndarray
        Local size in the earlier scan over size in the later one.
    visits : (Visit, Visit)
        The earlier and the later, each on its own grid.
    to_earlier, to_later : callable
        Carry `(ndim, ...)` float32 indices from one visit's grid to the other's.
    comparable : bool
        False across contrasts, where a difference of intensity means nothing, and `change` is 0.
    prealignment : ndarray
        The homogeneous matrix from a later index to an earlier one, before the flow.
    """

    sequences: tuple[AlignedSequence, ...]
    inverse_jacobian: np.ndarray
    visits: tuple[Visit, Visit]
    prealignment: np.ndarray
    to_earlier: PointMap = np.copy
    to_later: PointMap = np.copy
    comparable: bool = True
    warnings: tuple[CodedWarning, ...] = ()

    @classmethod
    def of_arrays(
        cls,
        later: np.ndarray,
        earlier: np.ndarray,
        spacing: np.ndarray | None = None,
        calibrated: bool = False,
    ) -> "AlignedPair":
        """Two scans that already lie on each other, in the same units."""
        later, earlier = (np.asarray(image, np.float32) for image in (later, earlier))
        sizes = np.ones(later.ndim) if spacing is None else np.asarray(spacing, float)
        everywhere = np.ones(later.shape, bool)
        sequence = AlignedSequence(LEADING, later, later - earlier, everywhere, sizes, calibrated)
        before = Visit({LEADING: Scan(earlier, None)}, sizes, time=0)
        after = Visit({LEADING: Scan(later, None)}, sizes, time=1)
        return cls(
            (sequence,), everywhere.astype(np.float32), (before, after), np.eye(later.ndim + 1)
        )

    @property
    def leading(self) -> AlignedSequence:
        return self.sequences[0]

    @property
    def later(self) -> np.ndarray:
        return self.leading.later

    @property
    def change(self) -> np.ndarray:
        return self.leading.change

    @property
    def covered(self) -> np.ndarray:
        return self.leading.covered

    @property
    def spacing(self) -> np.ndarray:
        return self.leading.spacing

    @property
    def calibrated(self) -> bool:
        return self.leading.calibrated

    @property
    def shape(self) -> tuple[int, ...]:
        return self.later.shape

    @cached_property
    def body(self) -> np.ndarray:
        """True in tissue, and in the lungs and other hollows that it surrounds."""
        return body_of(
            self.later, self.change, self.spacing, self.leading.levels, self.leading.hounsfield
        )

    @cached_property
    def organ(self) -> np.ndarray:
        """True in the main organ, where both scans cover it. In a head it is the brain."""
        leading = self.leading
        organ = main_organ(
            self.later, self.change, self.spacing, leading.levels, leading.hounsfield
        )
        return np.logical_and(organ, self.covered, out=organ)
