"""What a run leaves behind: a pair or a series, and where it lies in the viewer."""

import functools
import zlib
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_stmorph.aligned.pair import AlignedPair
from napari_stmorph.inputs.checks import long_axes
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.lesions.review import LesionReview
from napari_stmorph.plugin.layers.place import Place
from napari_stmorph.report.case import Case
from napari_stmorph.report.windows import Greys, default_window, windows_for
from napari_stmorph.report.words import Units
from napari_stmorph.result.lesion_methods import lesions_of
from napari_stmorph.result.result import Result, aligned_pair, visits_of
from napari_stmorph.series.registration import Series
from napari_stmorph.series.times import film_times
from napari_stmorph.sitk import PhysicalResult


@dataclass(frozen=True)
class Match:
    """`gain * values + offset` takes a scan's values to the units of the visit `reference`."""

    reference: int
    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """Visits count from 0, and their indices have no axis of length 1."""

    found: PhysicalResult | Series
    places: tuple[Place, ...]  # of each visit's layer. The film lies on the last
    case: Case
    style: dict[str, Any]  # the window and the colours that the user gave the last scan, if any
    script: str
    sources: tuple[str, ...] = ()  # the files or folders of the scans that came as DICOM
    labels: np.ndarray | None = None  # structures on the first scan of a series
    saved: dict[str, Any] = field(default_factory=dict)  # see `note_saved`

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """napari copies a layer's metadata with the layer. An outcome is shared."""
        return self

    @property
    def place(self) -> Place:
        return self.places[-1]

    @property
    def last(self) -> int:
        return len(self.places) - 1

    @property
    def is_series(self) -> bool:
        return isinstance(self.found, Series)

    @property
    def film(self) -> Result | Series:
        return self.found if isinstance(self.found, Series) else self.found.arrays

    @property
    def pairs(self) -> tuple[Result, ...]:
        return self.found.pairs if isinstance(self.found, Series) else (self.found.arrays,)

    @functools.cached_property
    def visits(self) -> tuple[Visit, ...]:
        return visits_in(self.found)

    @property
    def review(self) -> LesionReview:
        return lesions_of(self.found)

    @functools.cached_property
    def sequences(self) -> list[str]:
        """The leading one first."""
        return list(dict.fromkeys(name for visit in self.visits[::-1] for name in visit.sequences))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The first call searches for folds."""
        return tuple(dict.fromkeys([*self.case.warnings, *self.film.warnings]))

    @property
    def last_scan(self) -> np.ndarray:
        return self.visits[-1].leading.values

    @functools.cached_property
    def units(self) -> Units:
        """Pixels, if the layer has no unit or its file states no pixel size."""
        place, power = self.place, len(self.place.wide_axes)
        is_unstated = place.patient is not None and self.visits[-1].unit == "px"
        length = "px" if is_unstated else place.length_unit
        if (length, power) == ("mm", 3):
            return Units(length, "ml", 1e-3)
        return Units(length, length + ("", "²", "³")[power - 1], 1.0)

    @functools.cached_property
    def greys(self) -> dict[str, Any]:
        """Keywords for the layers that are as grey as the last scan."""
        return {"contrast_limits": astuple(default_window(self.last_scan)), **self.style}

    @functools.cached_property
    def value_range(self) -> tuple[float, float]:
        return float(self.last_scan.min()), float(self.last_scan.max())

    @functools.cached_property
    def matches(self) -> dict[tuple[int, str], Match]:
        """By visit and sequence: to the units of the latest visit that it can be compared with."""
        timeline = self.review.timeline
        matches: dict[tuple[int, str], Match] = {}
        for visit, scanned in enumerate(self.visits):
            for reference in range(self.last, visit - 1, -1):
                for name, match in timeline.matches(visit, reference).items():
                    matches.setdefault((visit, name), Match(reference, *match))
                if all((visit, name) in matches for name in scanned.sequences):
                    break
        return matches

    def windows(self, visit: int, sequence: str) -> dict[str, Greys]:
        """Those to offer for a scan, with the default first."""
        reference = self.visits[self.matches[visit, sequence].reference]
        return windows_for(reference.sequences[sequence].values)

    def aligned(self, later: int) -> AlignedPair:
        """A visit and the one before it."""
        return aligned_pair(self.pairs[later - 1])

    def is_comparable(self, later: int) -> bool:
        """False across contrasts, where there is no change and there are no findings."""
        return self.review.timeline.intervals[later - 1].comparable

    def everywhere(self, index: np.ndarray, visit: int) -> list[np.ndarray]:
        """The index, at every visit, of the tissue at an index of one."""
        carry, point = self.review.timeline.carry, np.reshape(index, (-1, 1))
        return [carry(point, visit, other)[:, 0].astype(float) for other in range(self.last + 1)]

    @functools.cached_property
    def steps(self) -> list[np.ndarray]:
        """For each visit, as columns: one voxel along each of its axes, along the last scan's."""
        to_visit = [np.eye(self.last_scan.ndim)]
        for pair in reversed(self.pairs):
            axes = np.ix_(long_axes(pair.moving.shape), long_axes(pair.fixed.shape))
            to_visit.insert(0, pair.prealignment[axes] @ to_visit[0])
        directions = self.visits[-1].spacing[:, None] * np.linalg.inv(to_visit)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return [each * visit.spacing for each, visit in zip(directions, self.visits, strict=True)]

    def frame_times(self, count: int) -> np.ndarray:
        if isinstance(self.found, Series):
            return film_times(self.found.times, count)
        return np.linspace(0, 1, count)

    @property
    def has_unsaved_corrections(self) -> bool:
        is_edited = self.review.edited or any(pair.findings().edited for pair in self.pairs)
        return is_edited and self._corrections() != self.saved.get("corrections")

    def note_saved(self, path: Path) -> None:
        """`path` holds the review as it is now."""
        self.saved.update(corrections=self._corrections(), file=_stamp(path))

    def was_saved_as(self, path: Path) -> bool:
        """Whether this is the file that it came from or last went to, untouched since."""
        return self.saved.get("file") == _stamp(path)

    def _corrections(self) -> tuple[Any, ...]:
        return self.review.revision, *map(_fingerprint, self.pairs)


def visits_in(found: PhysicalResult | Series) -> tuple[Visit, ...]:
    return found.visits if isinstance(found, Series) else visits_of(found.arrays)


def _stamp(path: Path) -> tuple[Any, ...]:
    status = path.stat()
    return path.resolve(), status.st_size, status.st_mtime_ns


def _fingerprint(pair: Result) -> int:
    if not (findings := pair.findings()).edited:
        return 0
    verdicts = " ".join(findings.table["verdict"]).encode()
    return zlib.crc32(np.ascontiguousarray(findings.labels).data, zlib.crc32(verdicts))
