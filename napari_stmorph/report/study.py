"""The visits of a pair or a series, as a report names and draws them: each on its own grid."""

import functools
import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from napari_stmorph.aligned.body import AIR, levels_of
from napari_stmorph.aligned.boxes import Box
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.lesions.lesion import COURSES, Lesion
from napari_stmorph.lesions.table import burden
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report.browser.charts import TimeAxis
from napari_stmorph.report.browser.viewer import Layer, Layers, Scale
from napari_stmorph.report.pictures import OUTLINE_COLOUR
from napari_stmorph.report.planes import Plane, body_box, finest_first, joined, planes_through
from napari_stmorph.report.regions import Regions
from napari_stmorph.report.tuning import TUNING, Tuning
from napari_stmorph.report.windows import windows_for
from napari_stmorph.report.words import Units
from napari_stmorph.result.lesion_methods import lesions_of
from napari_stmorph.result.result import matches_of
from napari_stmorph.series.chain import Series

Match = tuple[Scale, float, float]  # with the gain and offset that take a scan's values to it


class Study:
    """`scan` counts the visits from 0, and an interval goes by the scan at which it ends."""

    def __init__(self, found: PhysicalResult | Series, tuning: Tuning = TUNING) -> None:
        self.found, self.tuning = found, tuning
        self.results = found.pairs if isinstance(found, Series) else (found.arrays,)
        placed = [PhysicalResult(result) for result in self.results]
        self.grids = [placed[0].moving_geometry, *(each.fixed_geometry for each in placed)]
        self.review = lesions_of(found)
        self.visits = self.review.timeline.visits
        self.last, self.in_days = len(self.results), self.visits[-1].in_days
        self.units = Units.of_visit(self.visits[-1])
        self.times = np.asarray(self.review.times, float)
        self.timed = self.review.timeline.timed
        self.clock = "Day" if self.in_days else "Time"
        self.names = [f"{self.clock} {time:g}" for time in self.times]
        if self.last == 1 and not self.timed:
            self.names = ["Earlier", "Later"]
        self.comparable = [bool(matches_of(result)) for result in self.results]
        self.matches = self._matches()

    @functools.cached_property
    def lesions(self) -> list[Lesion]:
        """The most important first, and those that were rejected last."""
        return self.review.lesions()

    @property
    def kept(self) -> list[Lesion]:
        return [lesion for lesion in self.lesions if lesion.verdict != "rejected"]

    @property
    def courses(self) -> dict[str, int]:
        """How many of the lesions took each course."""
        counts = Counter(lesion.course for lesion in self.kept)
        return {course: counts[course] for course in (*COURSES, *counts) if counts[course]}

    @property
    def compared(self) -> list[Lesion]:
        """The lesions that both the first and the last visit scanned."""
        return [each for each in self.kept if all(each.outlines[k].scanned for k in (0, -1))]

    @property
    def burden(self) -> np.ndarray:
        """The summed size of `compared`, at the first visit and at the last."""
        return burden(self.compared, len(self.visits))[[0, -1]]

    @functools.cached_property
    def outlines(self) -> list[Regions]:
        """The lesions at each visit, named by their numbers."""
        rejected = [str(each.number) for each in self.lesions if each.verdict == "rejected"]
        return [
            Regions.of_pixels(
                {str(each.number): each.outlines[scan].pixels for each in self.lesions},
                visit.shape,
                OUTLINE_COLOUR,
                rejected,
            )
            for scan, visit in enumerate(self.visits)
        ]

    @property
    def scales(self) -> list[Scale]:
        """Those of the leading sequence first, and the latest first."""
        latest_first = [match[0] for own in reversed(self.matches) for match in own.values()]
        return list(dict.fromkeys(latest_first))

    @functools.cached_property
    def scans(self) -> list[Layers]:
        """Each visit as it was scanned, in the units of its window."""
        return [
            {name: _layer(scan, *matches[name]) for name, scan in visit.sequences.items()}
            for visit, matches in zip(self.visits, self.matches, strict=True)
        ]

    @property
    def axis(self) -> TimeAxis:
        if not self.timed and self.last == 1:
            return TimeAxis("", self.names)
        title = "Days from the first visit" if self.in_days else "Time"
        return TimeAxis(title, [f"{time:g}" for time in self.times])

    @property
    def most_pictured(self) -> int:
        """How many lesions get whole planes and every slice."""
        tuning, plane = self.tuning, math.prod(sorted(self.visits[-1].shape)[-2:])
        scans = sum(len(visit.sequences) for visit in self.visits)
        pairs = scans / 2 * max(1, plane / tuning.usual_plane)
        most = max(int(tuning.most_pictured / pairs), tuning.fewest_pictured)
        return min(most, tuning.most_pictured)

    def interval(self, scan: int) -> str:
        return f"{self.times[scan - 1]:g} to {self.times[scan]:g}"

    def focus(self, lesion: Lesion, scan: int) -> np.ndarray:
        """Where a lesion is widest, in the slice of its axes; or where it would lie."""
        outline, axis = lesion.outlines[scan], self.visits[scan].axial_axis
        if not len(outline.pixels):
            return np.asarray(outline.centre, float)
        focus = self.outlines[scan].widest(str(lesion.number)).astype(float)
        if axis is not None and outline.long_axis:
            focus[axis] = outline.long_axis.ends[0, axis]
        return focus

    def planes(self, scan: int, index: np.ndarray, holding: Sequence[Box] = ()) -> list[Plane]:
        """Through an index, with the scanned plane first. Air is cropped, but not `holding`."""
        oriented = self.visits[scan].oriented
        planes = planes_through(self.grids[scan], index, self.tuning, oriented=oriented)
        box = joined([self._bodies[scan], *holding])
        return [plane.within(box) for plane in finest_first(planes)]

    @functools.cached_property
    def _bodies(self) -> list[Box]:
        return [_body(visit.leading, self.tuning) for visit in self.visits]

    def _matches(self) -> list[dict[str, Match]]:
        """A visit shares the next one's window, unless that lacks the sequence or its contrast."""
        matches = [self._own_scales(self.last, {})]
        for scan in range(self.last, 0, -1):
            inherited = {}
            for name, own in matches_of(self.results[scan - 1]).items():
                scale, gain, offset = matches[0][name]
                inherited[name] = scale, gain * own[0], gain * own[1] + offset
            matches.insert(0, self._own_scales(scan - 1, inherited))
        return matches

    def _own_scales(self, scan: int, inherited: Mapping[str, Match]) -> dict[str, Match]:
        title = "Window" if scan == self.last else f"Window ({self.names[scan].lower()})"
        return {
            name: inherited.get(name)
            or (Scale(title, name, windows_for(own.values, self.tuning)), 1.0, 0.0)
            for name, own in self.visits[scan].sequences.items()
        }


def _layer(scan: Scan, scale: Scale, gain: float, offset: float) -> Layer:
    def cut(plane: Plane) -> np.ndarray:
        values = np.float32(gain) * plane.cut(scan.values) + np.float32(offset)
        return values if scan.valid is None else np.where(plane.cut(scan.valid), values, np.nan)

    return Layer(cut, scale)


def _body(scan: Scan, tuning: Tuning) -> Box:
    shape = scan.values.shape
    valid = np.broadcast_to(True, shape) if scan.valid is None else scan.valid
    air, tissue = levels_of(scan.values, np.broadcast_to(np.float32(0), shape), valid)
    return body_box(scan.values, air + AIR * (tissue - air), tuning)
