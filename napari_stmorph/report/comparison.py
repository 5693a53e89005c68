"""What the pictures of one pair show. Only planes and boxes are cut from the result's maps."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_stmorph.inputs.statistics import deviation, sparse_window
from napari_stmorph.model.affine import transformed
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report.planes import (
    Box,
    Plane,
    body_box,
    box_from,
    finest_first,
    planes_through,
    widest_at,
)
from napari_stmorph.report.tuning import TUNING, Tuning
from napari_stmorph.report.windows import air_below, windows_for
from napari_stmorph.report.words import Units
from napari_stmorph.result.result import Result


def comparable(result: Result) -> bool:
    """False across contrasts, where a difference of intensity means nothing."""
    return result._solution.comparable


@dataclass(frozen=True, eq=False)
class Pictured:
    """A finding that gets pictures: its row of the table, its extent, and where to cut it."""

    row: int
    label: int
    rejected: bool
    box: Box
    focus: np.ndarray


class Comparison:
    """Cuts planes of a result, with NaN where the two scans do not both hold data."""

    def __init__(self, found: PhysicalResult, tuning: Tuning = TUNING) -> None:
        self.result, self.geometry, self.tuning = found.arrays, found.fixed_geometry, tuning
        self.findings = self.result.findings()
        table = self.findings.table
        self.rejected: list[int] = table["label"][table["verdict"] == "rejected"].tolist()
        self.units = Units.of(self.geometry, found.warnings)
        self.comparable = comparable(self.result)
        self._solution = (
            self.result._solution
        )  # its maps have no axes of length 1, as planes expect
        self._later = self._solution.fixed.values
        self._labels = self.findings.labels.reshape(self._later.shape)
        scans = [self.result.fixed] if self.comparable else [self.result.fixed, self.result.moving]
        self.windows = [windows_for(scan, tuning) for scan in scans]
        self.later_greys, self.earlier_greys = (
            next(iter(self.windows[scan].values())) for scan in (0, -1)
        )

    @functools.cached_property
    def pictured(self) -> list[Pictured]:
        """The first findings, with those that were rejected last."""
        table, pictured = self.findings.table, []
        rejected = table["verdict"] == "rejected"
        inside = np.flatnonzero(self._labels)
        owners = self._labels.take(inside)
        for row in np.argsort(rejected, kind="stable")[: self.tuning.most_pictured].tolist():
            label = int(table["label"][row])
            pixels = np.array(np.unravel_index(inside[owners == label], self._labels.shape))
            box = box_from(pixels.min(axis=1), pixels.max(axis=1) + 1)
            focus = widest_at(self._labels[box] == label, box)
            pictured.append(Pictured(row, label, bool(rejected[row]), box, focus))
        return pictured

    @functools.cached_property
    def focus(self) -> np.ndarray:
        """In the first finding that was not rejected, or else in the middle of the shared part."""
        if self.pictured and not self.pictured[0].rejected:
            return self.pictured[0].focus
        shared = body_box(self._solution.covered, 0, (), self.tuning)
        return np.array([(side.start + side.stop - 1) // 2 for side in shared])

    def planes(self, index: np.ndarray) -> list[Plane]:
        """Through an index, without the air round the body, and with the scanned plane first."""
        planes = finest_first(planes_through(self.geometry, index, self.tuning))
        return [plane.within(self._body) for plane in planes]

    def scans(self, plane: Plane) -> dict[str, np.ndarray]:
        """Both scans, aligned, and the findings. Comparable scans share the later one's units."""
        later = self._covered(plane, plane.cut(self._later))
        if self.comparable:
            earlier = later - plane.cut(self._solution.change)
        else:
            earlier = self._covered(plane, plane.cut(self._solution.warped))
        return {"later": later, "earlier": earlier, "labels": plane.cut(self._labels)}

    def kept(self, labels: np.ndarray) -> np.ndarray:
        return np.where(np.isin(labels, self.rejected), 0, labels)

    def unregistered(self, plane: Plane) -> dict[str, np.ndarray]:
        """Both scans before the flow, but after any pre-alignment."""
        return {
            "later": self._covered(plane, plane.cut(self._later)),
            "earlier": self._posed(plane),
        }

    def close_up(self, finding: Pictured) -> Callable[[Plane], dict[str, np.ndarray]]:
        """Cuts `scans`, and the earlier scan shifted onto the finding but not deformed.

        Aligning stretches a lesion that swelled, and only the undeformed scan shows its old size.
        """
        place = finding.focus.astype(np.float32)[:, None]
        shift = (self._solution.flow.to_template(place) - place).ravel()
        return lambda plane: {**self.scans(plane), "undeformed": self._posed(plane, shift)}

    def film(self, plane: Plane, times: np.ndarray) -> list[np.ndarray]:
        """Frames in the units of the earlier scan's window. Across contrasts they only move."""
        window = plane.window_on(self.result.fixed.shape)
        frames = self.result.frames(times, "both" if self.comparable else "motion", window)
        if not self.comparable:
            frames = (frames - self._solution.offset) / self._solution.gain
        cut = self._later[plane.window].shape
        return [self._covered(plane, plane.upright(frame.reshape(cut))) for frame in frames]

    @functools.cached_property
    def change_limit(self) -> float:
        """The change that is drawn in full colour, as a share of the window's width."""
        sample, tuning = sparse_window(self._later.shape), self.tuning
        tissue = (self._later[sample] > self._air) & self._solution.covered[sample]
        usual = deviation(self._solution.change[sample][tissue]) / self.later_greys.width
        limit = tuning.change_deviations * usual
        if len(self.findings):  # in a noisy pair, halfway between hiding noise and showing these
            typical = np.median(abs(self.findings.table["mean_change"]))
            limit = min(limit, np.sqrt(limit * typical / self.later_greys.width))
        return float(np.clip(limit, tuning.least_change_limit, 1))

    def growth(self, plane: Plane) -> dict[str, np.ndarray]:
        """The later scan, and the logarithm of its growth as a share of `growth_limit`'s."""
        amount = self._log_growth(plane) / np.log(self.growth_limit)
        return {"later": self._covered(plane, plane.cut(self._later)), "amount": amount.clip(-1, 1)}

    @functools.cached_property
    def growth_limit(self) -> float:
        """The ratio of sizes that is drawn in full colour."""
        maps = (abs(self._log_growth(plane)) for plane in self.planes(self.focus))
        reach = max(np.percentile(each, self.tuning.growth_percentile) for each in maps)
        limits = self.tuning.growth_limits
        return next((limit for limit in limits if np.log(limit) >= reach), limits[-1])

    @property
    def growth_words(self) -> tuple[str, str, str]:
        ratio = self.growth_limit
        return f"{1 / ratio - 1:+.0%} shrank", "0", f"grew {ratio - 1:+.0%}"

    @functools.cached_property
    def _body(self) -> Box:
        return body_box(self._later, self._air, [each.box for each in self.pictured], self.tuning)

    @functools.cached_property
    def _air(self) -> float:
        return air_below(self._later, self.tuning)

    def _log_growth(self, plane: Plane) -> np.ndarray:
        inverse_jacobian = plane.cut(self._solution.inverse_jacobian).clip(1e-3, 1e3)
        dense = ndimage.uniform_filter(plane.cut(self._later), 5) > self._air
        body = ndimage.binary_fill_holes(dense)  # lungs and ventricles are holes
        return -np.log(inverse_jacobian) * (body & plane.cut(self._solution.covered))

    def _posed(self, plane: Plane, shift: np.ndarray | float = 0.0) -> np.ndarray:
        """The earlier scan after pre-alignment and a shift, in the units of its window."""
        solution = self._solution
        points = (np.mgrid[plane.window].T + shift).T.astype(np.float32)
        earlier = solution.reader(solution.moving.values)(
            transformed(solution.prealignment, points)
        )
        if self.comparable:
            earlier = solution.gain * earlier + solution.offset
        return self._covered(plane, plane.upright(earlier))

    def _covered(self, plane: Plane, values: np.ndarray) -> np.ndarray:
        return np.where(plane.cut(self._solution.covered), values, np.float32(np.nan))
