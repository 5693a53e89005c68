"""What `register` returns: the maps both ways, the change, the film and the findings."""

import dataclasses
import functools
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_stmorph.aligned.match import Match
from napari_stmorph.aligned.pair import AlignedPair
from napari_stmorph.findings.table import Findings
from napari_stmorph.inputs import checks
from napari_stmorph.inputs.options import Options, check_choice
from napari_stmorph.inputs.sequences import channels_of
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.kernels.threads import serial_blas
from napari_stmorph.lesions.review import LesionReview
from napari_stmorph.model.outer import Energy, Step
from napari_stmorph.result import growth, storage
from napari_stmorph.result.film import PARTS, Film
from napari_stmorph.result.lesion_methods import LesionMethods
from napari_stmorph.result.organ_growth import organ_sizes, percent_per_year
from napari_stmorph.result.quality import Quality, all_warnings, assess
from napari_stmorph.result.reading import Reading
from napari_stmorph.result.solution import Solution
from napari_stmorph.result.stored.visits import geometries
from napari_stmorph.result.timelines import lesion_review
from napari_stmorph.result.warping import carried, resampled


class Result(LesionMethods):
    """A metamorphosis from `moving`, the earlier scan, to `fixed`, the later one.

    Made by `register` or `load`. Maps are float32 and read-only, in pixels and array axis order,
    and are computed on first use.

    Examples
    --------
    >>> import numpy as np, napari_stmorph
    >>> y, x = np.mgrid[:64, :64]
    >>> small, large = (np.exp(-((y - 32) ** 2 + (x - 32) ** 2) / s) for s in (100, 150))
    >>> result = napari_stmorph.register(large, small)
    >>> bool(result.jacobian[32, 40] > 1)
    True
    >>> result.frames([0, 0.5, 1]).shape
    (3, 64, 64)
    """

    def __init__(self, solution: Solution) -> None:
        self._solution, self._reading = solution, Reading(solution)
        self._shapes = {"fixed": solution.fixed_shape, "moving": solution.moving_shape}
        self._axes = {side: checks.long_axes(shape) for side, shape in self._shapes.items()}

    def __repr__(self) -> str:
        return f"<Result of shape {self._shapes['fixed']}, energy {self.energy.total:.4g}>"

    @property
    def fixed(self) -> np.ndarray:
        """The later scan, with any NaN filled from its neighbours."""
        return self._image(self._solution.fixed.values, "fixed")

    @property
    def moving(self) -> np.ndarray:
        """The earlier scan, likewise."""
        return self._image(self._solution.moving.values, "moving")

    @property
    def options(self) -> Options:
        """The options as they were given, one attribute each."""
        return self._solution.options

    @property
    def chosen(self) -> dict[str, Any]:
        """The values that the search settled on, by option. Empty for results of format 1."""
        return dict(self._solution.chosen)

    @property
    def display(self) -> dict[str, Any]:
        """JSON values that a viewer keeps, such as its window. `save` stores them."""
        return self._solution.display

    @property
    def geometry(self) -> dict[str, Any] | None:
        """Where the scans lie in space, if they came through `napari_stmorph.sitk`."""
        return geometries(self._solution.later, self._solution.earlier)

    @property
    def times(self) -> np.ndarray:
        """Those of `moving` and `fixed`: days where dates are known, and by default 0 and 1."""
        return np.array([self._solution.earlier.time, self._solution.later.time])

    @property
    def prealignment(self) -> np.ndarray:
        """The homogeneous matrix from a fixed index to a moving index, before any flow."""
        rows, columns = (len(self._shapes[side]) + 1 for side in ("moving", "fixed"))
        matrix = np.eye(rows, columns) * (self._axes["moving"] == self._axes["fixed"])
        block = np.ix_([*self._axes["moving"], -1], [*self._axes["fixed"], -1])
        matrix[block] = self._solution.prealignment
        return matrix

    @property
    @serial_blas()
    def displacement(self) -> np.ndarray:
        """``(ndim, *fixed.shape)``: ``moving[x + displacement[:, x]]`` is close to ``fixed[x]``."""
        return self._field(self._solution.displacement, "fixed")

    @property
    @serial_blas()
    def inverse_displacement(self) -> np.ndarray:
        """``(ndim, *moving.shape)``: the same map the other way."""
        return self._field(self._solution.inverse_displacement, "moving")

    @property
    @serial_blas()
    def warped(self) -> np.ndarray:
        """`moving` on the fixed grid, in its own units, with its edge values beyond its border."""
        return self._image(self._solution.warped, "fixed")

    @property
    @serial_blas()
    def change(self) -> np.ndarray:
        """What motion does not explain, in the units of `fixed`; zero where a scan has no data."""
        return self._image(self._solution.change, "fixed")

    @property
    def changes(self) -> dict[str, np.ndarray]:
        """The `change` of each sequence or channel that both visits have, by name."""
        return {seq.name: self._image(seq.change, "fixed") for seq in aligned_pair(self).sequences}

    @property
    @serial_blas()
    def covered(self) -> np.ndarray:
        """A mask on the fixed grid: true where both scans hold data."""
        return self._image(self._solution.covered, "fixed")

    @property
    @serial_blas()
    def jacobian(self) -> np.ndarray:
        """Local size in `fixed` over size in `moving`, on the fixed grid: above 1 is growth."""
        return self._image(self._solution.jacobian, "fixed")

    @property
    @serial_blas()
    def organ(self) -> np.ndarray:
        """A mask on the fixed grid: the main organ, which `growth()` measures."""
        return self._image(self._solution.aligned.organ, "fixed")

    @property
    def history(self) -> tuple[Step, ...]:
        """Every step of the search."""
        return self._solution.history

    @property
    def energy(self) -> Energy:
        """The energy at the last step."""
        return self.history[-1].energy

    @property
    def distance(self) -> float:
        """``sqrt(2 E)``. Distances compare only under the same explicit options."""
        return math.sqrt(2 * self.energy.total)

    @functools.cached_property
    def warnings(self) -> tuple[CodedWarning, ...]:
        """Sentences on anything that makes the result doubtful, each with a `code`."""
        with serial_blas():
            return all_warnings(self._solution)

    @functools.cached_property
    def quality(self) -> Quality:
        """Folds, the residual before and after, and how well the two maps invert each other."""
        with serial_blas():
            return assess(self._solution)

    @serial_blas()
    def frames(
        self, times: ArrayLike, part: str = "both", window: Sequence[slice] | None = None
    ) -> np.ndarray:
        """The film, ``(len(times), *fixed.shape)``, on the fixed grid and scale.

        Parameters
        ----------
        times : array_like
            From 0, the pre-aligned `moving`, to 1, `fixed`.
        part : {"both", "motion", "change"}
            "motion" only moves `moving`. "change" holds the anatomy still, as it lies in `fixed`.
        window : sequence of slice, optional
            One slice for each axis of `fixed`. Only that part of each frame is computed.
        """
        times, shape = checks.film_times(times), self._shapes["fixed"]
        check_choice("part", part, PARTS)
        window = checks.window_of(window, shape)
        solved = tuple(window[axis] for axis in self._axes["fixed"])
        sizes = [len(range(size)[rows]) for size, rows in zip(shape, window, strict=True)]
        frames = np.empty((len(times), *sizes), np.float32)
        for frame, time in zip(frames, times.tolist(), strict=True):
            frame[...] = self._film.frame(time, part, solved).reshape(sizes)
        return frames

    @serial_blas()
    def warp(
        self,
        image: ArrayLike,
        labels: bool = False,
        inverse: bool = False,
        order: int = 1,
        fill: float | None = None,
        channel_axis: int | None = None,
    ) -> np.ndarray:
        """Carry an image from the moving grid to the fixed one, keeping its type.

        Parameters
        ----------
        image : array_like
            Of the moving shape, or with `inverse` the fixed shape.
        labels : bool
            Treat it as a label map, which then gains no label that it lacked.
        inverse : bool
            Carry it from the fixed grid to the moving one.
        order : {0, 1, 3}
            Nearest, linear or cubic interpolation. Integers are rounded and clipped.
        fill : float, optional
            The value beyond the image's border. By default its edge values, or for labels 0.
        channel_axis : int, optional
            A further axis of `image`, which holds channels.
        """
        if channel_axis is not None:
            channels = channels_of("image", image, channel_axis)
            each = [self.warp(channel, labels, inverse, order, fill) for channel in channels]
            return np.stack(each, channel_axis)
        source, destination = ("fixed", "moving") if inverse else ("moving", "fixed")
        values = checks.on_grid("image", image, self._shapes[source], source)
        solution = self._solution
        periodic = solution.flow.grid.periodic
        if inverse:
            moved = carried(values, solution.inverse_displacement, periodic, labels, order, fill)
        else:
            shape = solution.traced_shape
            moved = resampled(values, solution.arrivals, shape, periodic, labels, order, fill)
        return moved.reshape(self._shapes[destination])

    @serial_blas()
    def warp_points(self, points: ArrayLike, to: str = "fixed") -> np.ndarray:
        """Carry ``(n, ndim)`` array indices of the other image to the one that `to` names."""
        check_choice("to", to, ("fixed", "moving"))
        if to == "fixed":
            return self._points_out(self._solution.to_fixed(self._points_in(points, "moving")), to)
        return self._points_out(self._solution.to_moving(self._points_in(points, "fixed")), to)

    @serial_blas()
    def track(self, points: ArrayLike, times: ArrayLike) -> np.ndarray:
        """Follow ``(n, ndim)`` fixed indices through the film: ``(len(times), n, ndim)``."""
        start, flow = self._points_in(points, "fixed"), self._solution.flow
        moments = checks.film_times(times).tolist()
        return np.array([self._points_out(flow.track(start, time), "fixed") for time in moments])

    @serial_blas()
    def findings(
        self, sensitivity: float | None = None, within: ArrayLike | None = None
    ) -> Findings:
        """The regions that changed, the most important first, with the reader's corrections.

        The arguments show what other settings would give; `review` makes them the current ones.

        Parameters
        ----------
        sensitivity : float, optional
            Any positive number, at first 1. Higher gives more findings, and lower surer ones.
        within : array_like or True, optional
            On the fixed grid: where to look. True looks everywhere.
        """
        return self._reading.findings(sensitivity, within)

    @serial_blas()
    def review(
        self,
        verdicts: Mapping[int, str] | None = None,
        *,
        outlines: ArrayLike | None = None,
        sensitivity: float | None = None,
        within: ArrayLike | None = None,
        model: str | os.PathLike[str] | None = None,
    ) -> Findings:
        """Record a reader's corrections, which `save` keeps, and return the findings.

        A finding with a verdict or a repainted outline stays, whatever the settings become.

        Parameters
        ----------
        verdicts : mapping, optional
            From a finding's label to "accepted", "rejected" or "unreviewed".
        outlines : array_like, optional
            The labels of `findings()`, repainted. A new label adds a finding, and a label that
            is gone removes one.
        sensitivity, within : optional
            As in `findings`.
        model : path, optional
            A file from `stmorph teach`. Findings are detected again, and judged by it.

        Examples
        --------
        >>> import numpy as np, napari_stmorph
        >>> y, x = np.mgrid[:64, :64]
        >>> earlier = 1 - np.tanh(np.hypot(y - 32, x - 32) - 26)
        >>> result = napari_stmorph.register(earlier + (np.hypot(y - 30, x - 36) < 5), earlier)
        >>> result.review({1: "accepted"}).table["verdict"].tolist()
        ['accepted']
        """
        return self._reading.review(verdicts, outlines, sensitivity, within, model)

    @serial_blas()
    def follow(self, labels: ArrayLike) -> np.ndarray:
        """The structures labelled on the moving grid, as they stand in `fixed`.

        Each is moved, and then grown or shrunk by the change at its edge.
        """
        return growth.follow(self._solution, self._labels(labels)).reshape(self._shapes["fixed"])

    @serial_blas()
    def growth(self, labels: ArrayLike | None = None) -> dict[str, np.ndarray]:
        """Each structure's size before and after, given its label on the moving grid.

        Without `labels` it measures the main organ, which in a head is the brain without its
        fluid, as label 1. That follows the motion alone, and has a column ``percent_per_year``,
        which is NaN without dates. There is no row if no organ stands out.

        Returns
        -------
        dict of ndarray
            Columns ``label`` and ``size_before``; ``size_after`` and ``ratio``, by motion alone;
            and ``size_followed`` and ``ratio_followed``, of the outline that `follow` gives.
            Sizes are in the unit of `spacing` to the power of the dimension, or in fixed pixels.
            All but the first are NaN for a structure that was not rescanned.
        """
        if labels is None:
            by_motion = by_outline = organ_sizes([self._solution])
            names = np.ones(len(by_motion), np.int64)
        else:
            names, by_motion, by_outline = growth.sizes([self._solution], self._labels(labels))
        (before, after), followed = by_motion.T, by_outline[:, 1]
        table = {
            "label": names,
            "size_before": before,
            "size_after": after,
            "ratio": after / before,
            "size_followed": followed,
            "ratio_followed": followed / before,
        }
        if labels is None:
            interval, in_days = np.ptp(self.times), self._solution.later.in_days
            table["percent_per_year"] = percent_per_year(table["ratio"], interval, in_days)
        return table

    @serial_blas()
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, with the findings and lesions as reviewed, which `load` restores."""
        storage.write(stored(self), path)

    @functools.cached_property
    def _film(self) -> Film:
        return Film(self._solution)

    @property
    def _lesions(self) -> LesionReview:
        if "_lesion_review" not in vars(self):  # of two threads here, both get the first one made
            vars(self).setdefault(
                "_lesion_review", lesion_review([self], self._solution.stored_lesions)
            )
        review: LesionReview = vars(self)["_lesion_review"]
        return review

    def _scan_shape(self, scan: int) -> tuple[int, ...]:
        return self._shapes["fixed" if scan else "moving"]

    def _labels(self, labels: ArrayLike) -> np.ndarray:
        values = checks.on_grid("labels", labels, self._shapes["moving"], "moving")
        return checks.label_map("labels", values)

    def _image(self, values: np.ndarray, side: str) -> np.ndarray:
        return _read_only(values.reshape(self._shapes[side]))

    def _field(self, field: np.ndarray, side: str) -> np.ndarray:
        shape = self._shapes[side]
        if len(field) < len(shape):
            solved, field = field, np.zeros((len(shape), *field.shape[1:]), np.float32)
            field[self._axes[side]] = solved
        return _read_only(field.reshape(len(shape), *shape))

    def _points_in(self, points: ArrayLike, side: str) -> np.ndarray:
        array, ndim = checks.finite_array("points", points), len(self._shapes[side])
        if array.ndim != 2 or array.shape[1] != ndim:
            raise ValueError(f"points must have shape (n, {ndim}), not {array.shape}.")
        return np.ascontiguousarray(array[:, self._axes[side]].T)

    def _points_out(self, points: np.ndarray, side: str) -> np.ndarray:
        full = np.zeros((points.shape[1], len(self._shapes[side])))
        full[:, self._axes[side]] = points.T
        return full


@serial_blas()
def aligned_pair(result: Result) -> AlignedPair:
    """Both visits on one grid. Ask again, and do not keep it: a series lets old maps go."""
    return result._solution.aligned


def visits_of(result: Result) -> tuple[Visit, Visit]:
    """The earlier visit and the later, without computing any map."""
    return result._solution.earlier, result._solution.later


def matches_of(result: Result) -> dict[str, Match]:
    """Each sequence's gain and offset, without computing any map. Across contrasts, none."""
    return dict(result._solution.matches) if result._solution.comparable else {}


def _read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be edited, since other maps derive from the same memory."""
    view = array.view()
    view.flags.writeable = False
    return view


def stored(result: Result) -> Solution:
    """The solution, with the reviews as they stand."""
    return dataclasses.replace(
        result._solution,
        stored_findings=result._reading.stored(),
        stored_lesions=result._lesions.record,
    )
