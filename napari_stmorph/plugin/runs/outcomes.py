"""What a run leaves behind: a result, and where it lies in the viewer."""

import functools
import zlib
from dataclasses import astuple, dataclass, field
from typing import Any, Self

import numpy as np
from scipy import ndimage

from napari_stmorph.findings.table import Findings
from napari_stmorph.io.images import NO_PIXEL_SIZE
from napari_stmorph.plugin.layers.geometry import geometry_of
from napari_stmorph.plugin.layers.place import Place
from napari_stmorph.report.windows import Greys, air_below, default_window, windows_for
from napari_stmorph.report.words import Units
from napari_stmorph.result.result import Result
from napari_stmorph.series.registration import Series
from napari_stmorph.series.times import film_times
from napari_stmorph.sitk import PhysicalResult


@dataclass(frozen=True, eq=False)
class _Outcome:
    place: Place  # of the film's grid
    style: dict[str, Any]  # the window and the colours that the user gave the later scan, if any
    script: str
    names: tuple[str, ...]  # of the scans, earliest first

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """napari copies a layer's metadata with the layer. An outcome is shared."""
        return self

    @property
    def last_scan(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def warnings(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def units(self) -> Units:
        """Pixels, if the layer has no unit or its file states no pixel size."""
        place, power = self.place, len(self.place.wide_axes)
        is_unstated = place.patient is not None and geometry_of(place).is_bare
        is_unstated |= any(NO_PIXEL_SIZE in warning for warning in self.warnings)
        length = "px" if is_unstated else place.length_unit
        if (length, power) == ("mm", 3):
            return Units(length, "ml", 1e-3)
        return Units(length, length + ("", "²", "³")[power - 1], 1.0)

    @functools.cached_property
    def windows(self) -> dict[str, Greys]:
        """Those to offer, with the default first."""
        return windows_for(self.last_scan)

    @functools.cached_property
    def greys(self) -> dict[str, Any]:
        """Keywords for the layers that are as grey as the later scan."""
        return {"contrast_limits": astuple(next(iter(self.windows.values()))), **self.style}

    @functools.cached_property
    def value_range(self) -> tuple[float, float]:
        return float(self.last_scan.min()), float(self.last_scan.max())


@dataclass(frozen=True, eq=False)
class PairOutcome(_Outcome):
    """`source` is the file or folder of the later scan, if our reader opened it as DICOM."""

    found: PhysicalResult
    moving_place: Place
    source: str | None = None
    _saved: set[int] = field(default_factory=set)

    @property
    def film(self) -> Result:
        return self.found.arrays

    @property
    def last_scan(self) -> np.ndarray:
        return self.film.fixed

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.film.warnings

    @property
    def comparable(self) -> bool:
        """False across contrasts, where there is no change and there are no findings."""
        return self.film.chosen.get("appearance") != "self-similarity"

    @functools.cached_property
    def aligned(self) -> np.ndarray:
        """The earlier scan on the later one's grid and scale, and black where it has no data."""
        result = self.film
        if self.comparable:
            values = result.fixed - result.change
        else:  # no scale joins them, so one window is laid on the other
            ours, theirs = default_window(result.moving), default_window(result.fixed)
            values = theirs.low + (result.warped - ours.low) * (theirs.width / ours.width)
        return np.where(result.covered, values, np.float32(self.value_range[0]))

    @functools.cached_property
    def tissue(self) -> np.ndarray:
        """What both scans cover, without the air around the body. Lungs and cavities stay."""
        later = self.film.fixed
        solid = np.maximum(later, self.aligned) > air_below(later)
        if later.ndim < 2:
            return self.film.covered
        # Plane by plane, since airways join a lung to the air outside.
        across = int(np.argmax(self.found.fixed_geometry.array_spacing))
        for plane in np.moveaxis(solid, across, 0) if later.ndim == 3 else [solid]:
            dark, _ = ndimage.label(~plane)
            outside = np.zeros(dark.max() + 1, bool)
            outside[np.r_[dark[0], dark[-1], dark[:, 0], dark[:, -1]]] = True
            plane |= ~outside[dark]
        return solid & self.film.covered

    def frame_times(self, count: int) -> np.ndarray:
        return np.linspace(0, 1, count)

    @property
    def has_unsaved_corrections(self) -> bool:
        findings = self.film.findings()
        return findings.edited and _fingerprint(findings) not in self._saved

    def note_saved(self) -> None:
        self._saved.clear()
        self._saved.add(_fingerprint(self.film.findings()))


@dataclass(frozen=True, eq=False)
class SeriesOutcome(_Outcome):
    """`labels` lie on the first scan."""

    film: Series
    labels: np.ndarray | None

    @property
    def last_scan(self) -> np.ndarray:
        return self.film.pairs[-1].fixed

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.film.warnings

    def frame_times(self, count: int) -> np.ndarray:
        return film_times(self.film.times, count)


Outcome = PairOutcome | SeriesOutcome


def _fingerprint(findings: Findings) -> int:
    verdicts = " ".join(findings.table["verdict"]).encode()
    return zlib.crc32(np.ascontiguousarray(findings.labels).data, zlib.crc32(verdicts))
