"""Pairs joined end to end: one film through every scan, on the last scan's grid and scale."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from napari_stmorph.inputs import checks
from napari_stmorph.inputs.options import check_choice
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.reader import ImageLike
from napari_stmorph.kernels.threads import serial_blas
from napari_stmorph.lesions.lesion import Record
from napari_stmorph.lesions.review import LesionReview
from napari_stmorph.model.slabs import indices
from napari_stmorph.physical.lesion_methods import PhysicalLesionMethods
from napari_stmorph.physical.resample import layers_on_grid, measure_layers, read_on_grid
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.result import growth, storage
from napari_stmorph.result.film import PARTS
from napari_stmorph.result.organ_growth import organ_sizes, percent_per_year
from napari_stmorph.result.recent import RecentMaps
from napari_stmorph.result.result import Result, stored
from napari_stmorph.result.timelines import lesion_review
from napari_stmorph.result.warping import carried
from napari_stmorph.series.link import Link, Window


def is_physical(scan: object) -> TypeGuard[ImageLike]:
    """Whether it is an image or a path, which lie in space, and not an array."""
    return isinstance(scan, sitk.Image | str | os.PathLike)


class Series(PhysicalLesionMethods):
    """What `register_series` found. Its film lies on the last scan's grid, in that scan's units.

    Attributes
    ----------
    times : ndarray
        When each scan was taken.
    pairs : tuple of Result
        From each scan to the next, on their own grids, with the findings of that interval.
    display : dict
        JSON values that a viewer keeps. `save` stores them.
    """

    def __init__(
        self, pairs: Sequence[Result], times: np.ndarray, lesions: Record | None = None
    ) -> None:
        """`lesions` may be those of only the first visits."""
        self._first_lesions = lesions
        self.pairs, self.times = tuple(pairs), times
        self._solutions = [pair._solution for pair in pairs]
        self.display: dict[str, Any] = {}
        recent = RecentMaps()
        for solution in self._solutions:
            solution.share_memory(recent)
        self._shape = pairs[-1].fixed.shape
        link = Link.last(self._solutions[-1])
        self._links = [link]
        for solution in reversed(self._solutions[:-1]):
            self._links.insert(0, link := link.preceded_by(solution))

    def __repr__(self) -> str:
        return f"<Series of {len(self.times)} scans, of shape {self._shape}>"

    @property
    def in_days(self) -> bool:
        """Whether `times` are days, as they are where dates are known."""
        return self._solutions[0].later.in_days

    @property
    def visits(self) -> tuple[Visit, ...]:
        """Each visit on its own grid, earliest first."""
        own = self._solutions[0].earlier, *(solution.later for solution in self._solutions)
        return tuple(replace(v, time=t) for v, t in zip(own, self.times.tolist(), strict=True))

    @property
    def warnings(self) -> tuple[CodedWarning, ...]:
        """Those of every pair, each with its interval."""
        intervals = zip(self.times, self.times[1:], self.pairs, strict=False)
        return tuple(
            warning.prefixed(f"From {'day' if self.in_days else 'time'} {start:g} to {end:g}: ")
            for start, end, pair in intervals
            for warning in pair.warnings
        )

    @serial_blas()
    def frames(
        self, times: ArrayLike, part: str = "both", window: Sequence[slice] | None = None
    ) -> np.ndarray:
        """The film, ``(len(times), *last_scan.shape)``. At a scan's time it is that scan, aligned.

        Parameters
        ----------
        times : array_like
            Between the first and the last of `Series.times`.
        part, window
            As in `Result.frames`. Only "both" is continuous from one interval to the next.
        """
        check_choice("part", part, PARTS)
        moments = self._moments(times)
        solved, sizes = self._window(window)
        frames = np.empty((len(moments), *sizes), np.float32)
        for frame, (pair, share) in zip(frames, moments, strict=True):
            frame[...] = self._links[pair].frame(share, part, solved).reshape(sizes)
        return frames

    def images(self, times: ArrayLike) -> list[sitk.Image]:
        """The same film as SimpleITK images, with the last scan's geometry."""
        return [self._geometry(len(self.pairs)).image(frame) for frame in self.frames(times)]

    @serial_blas()
    def carry(
        self,
        labels: ArrayLike | ImageLike,
        times: ArrayLike | None = None,
        window: Sequence[slice] | None = None,
    ) -> np.ndarray:
        """The first scan's labels as they lie over `frames(times)`; by default at every scan."""
        values = checks.label_map("labels", self._on_first_scan("labels", labels))
        moments = self._moments(self.times if times is None else times)
        solved, sizes = self._window(window)
        maps = np.empty((len(moments), *sizes), values.dtype)
        for labelled, (pair, share) in zip(maps, moments, strict=True):
            points = self._links[pair].origins(share, solved)
            labelled[...] = self._from_first_scan(values, pair, points, True).reshape(sizes)
        return maps

    @serial_blas()
    def warp(self, image: ArrayLike | ImageLike, labels: bool = False, scan: int = -1) -> Any:
        """Carry an image or a label map from the first scan onto another scan's own grid.

        It is interpolated once, however many scans lie between. An array gives an array, and a
        SimpleITK image or a path gives an image. Beyond the first scan, labels are 0.
        """
        scan = self._number(scan)
        points = indices([size for size in self._scan_shape(scan) if size > 1])
        moved = self._from_first_scan(self._on_first_scan("image", image), scan, points, labels)
        return self._like(image, moved, scan)

    @serial_blas()
    def growth(self, labels: ArrayLike | ImageLike | None = None) -> dict[str, np.ndarray]:
        """Each structure's size at every scan, given its label on the first.

        Without `labels` it measures the part of the main organ that every scan covers, as
        `Result.growth` does. Its outline is ``pairs[-1].organ``.

        Returns
        -------
        dict of ndarray
            A row for each label and scan. Columns ``label`` and ``time``; ``size`` and ``ratio``
            (to the first size), by motion alone; and ``size_followed`` and ``ratio_followed``, of
            the outlines that `follow` gives. Sizes are in the unit of the spacing, squared or
            cubed, and NaN from the first scan that misses the structure.
        """
        if is_physical(labels):  # outlines from a file may overlap
            layers = layers_on_grid("labels", labels, self._geometry(0), "the first scan")
            return measure_layers(self.growth, layers)
        if labels is None:
            by_motion = by_outline = organ_sizes(self._solutions)
            names = np.ones(len(by_motion), np.int64)
        else:
            values = checks.label_map("labels", self._on_first_scan("labels", labels))
            names, by_motion, by_outline = growth.sizes(self._solutions, values)
        table = {
            "label": np.repeat(names, len(self.times)),
            "time": np.tile(self.times, len(names)),
            "size": by_motion.ravel(),
            "ratio": (by_motion / by_motion[:, :1]).ravel(),
            "size_followed": by_outline.ravel(),
            "ratio_followed": (by_outline / by_outline[:, :1]).ravel(),
        }
        if labels is None:
            days = table["time"] - self.times[0]
            table["percent_per_year"] = percent_per_year(table["ratio"], days, self.in_days)
        return table

    @serial_blas()
    def follow(self, labels: ArrayLike | ImageLike, scan: int = -1) -> Any:
        """The first scan's structures as they stand in another scan, on that scan's own grid.

        In each interval they are moved, and then grown or shrunk by the change at their edge.
        An array gives an array, and a SimpleITK image or a path gives an image.
        """
        values = checks.label_map("labels", self._on_first_scan("labels", labels))
        scan = self._number(scan)
        for solution in self._solutions[:scan]:
            values = growth.follow(solution, values)
        return self._like(labels, values, scan)

    @serial_blas()
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, with each scan once and every review, which `load` restores."""
        pairs = [stored(pair) for pair in self.pairs]
        storage.write(
            storage.StoredSeries(pairs, self.times, self.display, self._lesions.record), path
        )

    @property
    def _lesions(self) -> LesionReview:
        if "_lesion_review" not in vars(self):  # of two threads here, both get the first one made
            vars(self).setdefault(
                "_lesion_review",
                lesion_review(self.pairs, self._first_lesions, self.times.tolist()),
            )
        review: LesionReview = vars(self)["_lesion_review"]
        return review

    def _scan_grid(self, scan: int) -> Geometry | None:
        return self._geometry(scan) if self._solutions[0].later.geometry else None

    def _number(self, scan: int) -> int:
        count = len(self.times)
        if not -count <= scan < count:
            raise ValueError(f"scan must be from 0 to {count - 1}, not {scan}.")
        return scan % count

    def _scan_shape(self, scan: int) -> tuple[int, ...]:
        return (self.pairs[scan - 1].fixed if scan else self.pairs[0].moving).shape

    def _like(self, given: object, values: np.ndarray, scan: int) -> Any:
        """Values on a scan's grid, as an image if an image or a path was given."""
        if is_physical(given):
            return self._geometry(scan).image(values)
        return values.reshape(self._scan_shape(scan))

    def _moments(self, times: ArrayLike) -> list[tuple[int, float]]:
        """For each time, its pair and how far through that pair's film it is."""
        wanted, visits = np.atleast_1d(checks.finite_array("times", times)), self.times
        slack = 1e-6 * (visits[-1] - visits[0])  # for the rounding of times that were computed
        if wanted.ndim != 1 or ((wanted < visits[0] - slack) | (wanted > visits[-1] + slack)).any():
            raise ValueError(
                f"times must be a list of numbers from {visits[0]:g} (the first scan) to "
                f"{visits[-1]:g} (the last)."
            )
        places = np.interp(wanted, visits, np.arange(len(visits)))
        pairs = (np.ceil(places).astype(int) - 1).clip(0)
        return list(zip(pairs.tolist(), (places - pairs).tolist(), strict=True))

    def _window(self, window: Sequence[slice] | None) -> tuple[Window, list[int]]:
        """The window without the axes of length 1, and the shape that it cuts, with them."""
        slices = checks.window_of(window, self._shape)
        sizes = [len(range(size)[rows]) for size, rows in zip(self._shape, slices, strict=True)]
        return tuple(slices[axis] for axis in checks.long_axes(self._shape)), sizes

    def _geometry(self, scan: int) -> Geometry:
        found = PhysicalResult(self.pairs[max(scan - 1, 0)])
        return found.fixed_geometry if scan else found.moving_geometry

    def _on_first_scan(self, name: str, image: ArrayLike | ImageLike) -> np.ndarray:
        if is_physical(image):
            image = read_on_grid(name, image, self._geometry(0), "the first scan")
        return checks.on_grid(name, image, self.pairs[0].moving.shape, "first scan's")

    def _from_first_scan(
        self, values: np.ndarray, scan: int, points: np.ndarray, labels: bool
    ) -> np.ndarray:
        """Read `values` where the tissue at these indices of `scan` lay in the first scan."""
        for solution in reversed(self._solutions[:scan]):
            points = solution.to_moving(points)
        periodic = self.pairs[0].options.boundary == "periodic"
        displacement = points - indices(points.shape[1:])
        return carried(values, displacement, periodic, labels, fill=0 if labels else None)


def restored(saved: storage.StoredSeries) -> Series:
    series = Series([Result(solution) for solution in saved.pairs], saved.times, saved.lesions)
    series.display = saved.display
    return series
