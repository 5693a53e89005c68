"""All that a registration found. Every map and frame of a result derives from this."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_stmorph.aligned.body import is_hounsfield
from napari_stmorph.aligned.match import Match
from napari_stmorph.aligned.pair import AlignedPair, AlignedSequence
from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.affine import transformed
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.motion import MOST_TABLE_NODES, Motion
from napari_stmorph.model.outer import Step
from napari_stmorph.model.slabs import by_slabs, indices, slabs
from napari_stmorph.result.quality import all_warnings
from napari_stmorph.result.recent import RecentMaps
from napari_stmorph.result.warping import resampled

if TYPE_CHECKING:
    from napari_stmorph.lesions.lesion import Record
    from napari_stmorph.result.stored.findings import StoredFindings

# Bytes a pixel: of the table that carries points, of the maps of the motion, and of each change.
TABLE_BYTES, MAP_BYTES, SEQUENCE_BYTES = 28, 20, 13


@dataclass(frozen=True, eq=False)
class Solution:
    """Arrays here have no axes of length 1; `fixed_shape` and `moving_shape` are the caller's.

    `placement` and `prealignment` take a fixed index to a moving index, before and after
    pre-alignment, which began at `start`. `matches` has an entry for each sequence that both visits
    have. `fixed`, `moving`, `gain` and `offset` are those of the leading one. `fem_steps` is the
    number of cells in time if finite elements make the film, and otherwise None. `chosen` holds
    the values that the search gave to options; results of format 1 have none. Those also have
    `extends_moving`: their change and film take the edge values of `moving` for data beyond it.
    """

    later: Visit
    earlier: Visit
    fixed_shape: tuple[int, ...]
    moving_shape: tuple[int, ...]
    mask: np.ndarray | None
    change_mask: np.ndarray | None
    options: Options
    placement: np.ndarray
    start: np.ndarray
    prealignment: np.ndarray
    flow: Motion
    chosen: dict[str, Any]
    fem_steps: int | None
    matches: dict[str, Match]
    history: tuple[Step, ...]
    warnings: tuple[CodedWarning, ...]
    display: dict[str, Any] = field(default_factory=dict)
    extends_moving: bool = False
    stored_findings: "StoredFindings | None" = None
    stored_lesions: "Record | None" = None
    _recent: RecentMaps | None = field(default=None, init=False, repr=False)

    @property
    def fixed(self) -> Scan:
        return self.later.leading

    @property
    def moving(self) -> Scan:
        return self.earlier.leading

    @property
    def gain(self) -> float:
        return next(iter(self.matches.values())).gain

    @property
    def offset(self) -> float:
        return next(iter(self.matches.values())).offset

    @property
    def ndim(self) -> int:
        return self.flow.grid.ndim

    @property
    def comparable(self) -> bool:
        """False across contrasts, where a difference of intensity means nothing."""
        return self.chosen.get("appearance") != "self-similarity"

    def share_memory(self, recent: RecentMaps) -> None:
        """From now on, keep maps only while `recent` has room for them."""
        object.__setattr__(self, "_recent", recent)

    def forget_maps(self) -> None:
        """Free every map on the pixels. The traced flow stays, as it is small and costly."""
        for holder, kind in (self, Solution), (self.flow, Motion):
            for name, member in vars(kind).items():
                if isinstance(member, functools.cached_property) and name != "_whole_way_back":
                    vars(holder).pop(name, None)

    def _make_room(self, *, for_maps: bool) -> None:
        if self._recent:
            pixels = self.fixed.values.size
            table = TABLE_BYTES * min(pixels, MOST_TABLE_NODES)
            maps = (MAP_BYTES + SEQUENCE_BYTES * len(self.matches)) * pixels
            self._recent.use(self, table + for_maps * maps)

    def reader(self, image: np.ndarray) -> Linear:
        return Linear(image, self.ndim, self.flow.grid.periodic)

    def to_moving(self, points: np.ndarray) -> np.ndarray:
        """Carry `(ndim, ...)` fixed indices to moving ones."""
        self._make_room(for_maps=False)
        return transformed(self.prealignment, self.flow.to_template(points))

    def to_fixed(self, points: np.ndarray) -> np.ndarray:
        """Carry `(ndim, ...)` moving indices to fixed ones."""
        self._make_room(for_maps=False)
        return self.flow.to_target(transformed(np.linalg.inv(self.prealignment), points))

    @functools.cached_property
    def displacement(self) -> np.ndarray:
        self._make_room(for_maps=True)
        if np.array_equal(self.prealignment, np.eye(self.ndim + 1)):
            return self.flow.backward
        shape = self.traced_shape
        return by_slabs(lambda rows: self.arrivals(rows) - indices(shape, rows), shape, self.ndim)

    @functools.cached_property
    def inverse_displacement(self) -> np.ndarray:
        self._make_room(for_maps=True)
        shape = self.moving.values.shape
        self.to_fixed(np.zeros((self.ndim, 1), np.float32))  # trace once, before threads share it
        return by_slabs(
            lambda rows: self.to_fixed(points := indices(shape, rows)) - points, shape, self.ndim
        )

    @functools.cached_property
    def traced_shape(self) -> tuple[int, ...]:
        """That of the fixed grid. Asking traces the flow once, before threads share it."""
        self._make_room(for_maps=True)
        self.arrivals(slice(0, 1))
        return self.flow.grid.shape

    def arrivals(self, rows: slice) -> np.ndarray:
        """The moving indices at which these rows of the fixed grid arrive."""
        points = indices(self.flow.grid.shape, rows) + self.flow.backward_in([rows])
        return transformed(self.prealignment, points)

    def _each_slab(self, compute: Callable[[np.ndarray], np.ndarray], dtype: type) -> np.ndarray:
        """A map on the fixed grid from the arrivals, which are never all in memory at once."""
        out: np.ndarray = np.empty(self.traced_shape, dtype)

        def fill(rows: slice) -> None:
            out[rows] = compute(self.arrivals(rows))

        map_pieces(fill, slabs(out.shape))
        return out

    def carry(self, labels: np.ndarray) -> np.ndarray:
        """A label map on the moving grid, on the fixed one. Beyond the moving scan it is 0."""
        shape = self.traced_shape
        return resampled(labels, self.arrivals, shape, self.flow.grid.periodic, True, fill=0)

    @functools.cached_property
    def warped(self) -> np.ndarray:
        return self._each_slab(self.reader(self.moving.values), np.float32)

    def holds(self, scan: Scan, points: np.ndarray) -> np.ndarray:
        """Whether a scan has data at these `(ndim, ...)` indices of it, to the nearest pixel."""
        holds = self._inside(points, scan.values.shape)
        if scan.valid is not None:
            holds &= scan.valid.take(self.nearest(scan, points))
        return holds

    def nearest(self, scan: Scan, points: np.ndarray) -> np.ndarray:
        """The flat index of the pixel of a scan that is nearest to each point."""
        index = tuple(np.rint(points).astype(np.intp))
        if self.flow.grid.periodic:
            return np.ravel_multi_index(index, scan.values.shape, mode="wrap")
        return np.ravel_multi_index(index, scan.values.shape, mode="clip")

    def _inside(self, points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        inside = np.ones(points.shape[1:], bool)
        if not self.flow.grid.periodic:
            for index, size in zip(points, shape, strict=True):
                inside &= np.abs(index - (size - 1) / 2) <= size / 2
        return inside

    def _with_data(self, fixed: Scan, moving: Scan, extended: bool = False) -> np.ndarray:
        """On the fixed grid: where both scans hold data, or `moving` would if it were extended."""
        read = None if moving.valid is None else self.reader(moving.valid)

        def holds(points: np.ndarray) -> np.ndarray:
            inside = self._inside(points, moving.values.shape) | extended
            return inside if read is None else inside & (read(points) > 0.999)

        covered = self._each_slab(holds, bool)
        return covered if fixed.valid is None else covered & fixed.valid

    @functools.cached_property
    def covered(self) -> np.ndarray:
        return self._with_data(self.fixed, self.moving)

    @functools.cached_property
    def counted(self) -> np.ndarray:
        """On the fixed grid: where both scans hold data, within the mask."""
        return self.covered if self.mask is None else self.covered & self.mask

    @functools.cached_property
    def change(self) -> np.ndarray:
        where = self.covered
        if self.extends_moving:
            where = self._with_data(self.fixed, self.moving, extended=True)
        return self._difference(next(iter(self.matches)), self.warped, where)

    def _difference(self, name: str, warped: np.ndarray, where: np.ndarray) -> np.ndarray:
        if not self.comparable:
            return np.zeros(self.flow.grid.shape, np.float32)
        change = warped * np.float32(self.matches[name].gain)
        change += np.float32(self.matches[name].offset)
        np.subtract(self.later.sequences[name].values, change, out=change)
        change[~where] = 0
        return change

    def _sequence(self, name: str) -> AlignedSequence:
        fixed, moving = self.later.sequences[name], self.earlier.sequences[name]
        if fixed is self.fixed:
            change, covered = self.change, self.counted
        else:
            covered = self._with_data(fixed, moving) & self.covered
            warped = self._each_slab(self.reader(moving.values), np.float32)
            change = self._difference(name, warped, covered)
            covered = covered if self.mask is None else covered & self.mask
        is_ct = is_hounsfield(fixed.values) and is_hounsfield(moving.values)
        calibrated = is_ct or not self.options.match_intensity
        spacing = self.later.spacing
        return AlignedSequence(
            name, fixed.values, change, covered, spacing, calibrated, *self.matches[name]
        )

    @functools.cached_property
    def aligned(self) -> AlignedPair:
        return AlignedPair(
            tuple(map(self._sequence, self.matches)),
            self.inverse_jacobian,
            (self.earlier, self.later),
            self.prealignment,
            self.to_moving,
            self.to_fixed,
            self.comparable,
            all_warnings(self),
        )

    @functools.cached_property
    def inverse_jacobian(self) -> np.ndarray:
        """Local size in moving over size in fixed. It is zero or less where the map folds."""
        self._make_room(for_maps=True)
        scale = np.linalg.det(self.prealignment) / np.linalg.det(self.placement)
        if math.isclose(abs(scale), 1, rel_tol=1e-6):  # spares a copy after a rigid pre-alignment
            return self.flow.inverse_jacobian
        return abs(float(scale)) * self.flow.inverse_jacobian

    @functools.cached_property
    def jacobian(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return 1 / self.inverse_jacobian
