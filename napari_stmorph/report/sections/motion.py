"""The motion: the film, and for a pair its alignment and its growth."""

from xml.etree.ElementTree import Element

import numpy as np

from napari_stmorph.aligned.boxes import pixels_by_label
from napari_stmorph.inputs.checks import long_axes
from napari_stmorph.model.affine import transformed
from napari_stmorph.report.browser import panes
from napari_stmorph.report.browser.page import section, tag
from napari_stmorph.report.browser.viewer import Layer, Layers, Stack, View, Viewer
from napari_stmorph.report.comparison import Comparison
from napari_stmorph.report.pictures import ORGAN_COLOUR
from napari_stmorph.report.planes import Plane
from napari_stmorph.report.regions import Regions
from napari_stmorph.report.study import Study
from napari_stmorph.result.result import Result
from napari_stmorph.series.chain import Series
from napari_stmorph.series.times import film_times

_COMPUTED = "Frames between the visits are computed, not scanned."


def motion_section(study: Study, viewer: Viewer, labels: np.ndarray | None) -> Element:
    comparison = Comparison(study, study.last)
    planes = comparison.planes(comparison.focus)
    if isinstance(study.found, Series) and study.last > 1:
        shown = _series_film(study, study.found, planes, viewer, labels)
    else:
        shown = _pair_motion(comparison, planes, viewer)
    viewer.pack(1)
    return shown


def _pair_motion(comparison: Comparison, planes: list[Plane], viewer: Viewer) -> Element:
    def maps(plane: Plane, span: tuple[float, float] | None = None) -> list[Element]:
        later, growth = comparison.later, comparison.growth
        states = {"Alignment": comparison.earlier, "Before the flow": comparison.posed}
        overlays = [[View(k, plane, later, "overlay", own, span=span)] for k, own in states.items()]
        tinted = [View("Growth", plane, later, "growth", growth, span=span)]
        return [
            panes.group(viewer, Stack(overlays), *panes.panes(overlays[0]), role="group.switches"),
            panes.group(viewer, Stack([tinted]), *panes.panes(tinted)),
        ]

    main, *others = planes
    times = np.linspace(0, 1, comparison.tuning.pair_frames).tolist()
    frames = [[View("Film", main, comparison.frame(time))] for time in times]
    last = "later scan" if comparison.pair.comparable else "aligned"
    steps = ["earlier scan", *(f"{time:.0%} of the way" for time in times[1:-1]), last]
    film = panes.group(
        viewer,
        Stack(frames, steps=steps),
        *panes.panes(frames[0]),
        panes.slider("Time", plays=True),
    )
    note = (
        f"Film: from the earlier scan, after any pre-alignment, to the later one. {_COMPUTED} "
        if comparison.pair.comparable
        else "Film: the earlier scan as it moves onto the later one. "
    )
    note += (
        "Alignment: the earlier scan is magenta and the later green, so a match is grey. Growth: "
        "the local change of size by motion alone."
    )
    overlay, growth = maps(main)
    return section(
        "Film, alignment and growth",
        note,
        tag(
            "div.row.alone",
            film,
            tag("div", overlay, panes.switch("Show it before the flow")),
            tag("div", growth, panes.legend(comparison.growth_words)),
        ),
        tag("div.row.four", *(each for p in others for each in maps(p, panes.span_of(others)))),
        id="motion",
    )


def _series_film(
    study: Study, series: Series, planes: list[Plane], viewer: Viewer, labels: np.ndarray | None
) -> Element:
    times = film_times(series.times, study.tuning.series_frames).tolist()
    frames = [_frame(study, series, time) for time in times]
    scenes = [
        [
            View("Film", plane, frame, regions=_carried(series, labels, time, plane))
            for plane in planes
        ]
        for time, frame in zip(times, frames, strict=True)
    ]
    steps = [
        f"{study.clock.lower()} {time:.4g}" + ", scanned" * (time in series.times) for time in times
    ]
    film = panes.group(
        viewer,
        Stack(scenes, steps=steps),
        tag("div.row", *panes.panes(scenes[0])),
        panes.slider("Time", plays=True),
    )
    note = f"Every scan is shown on the last one's grid, after any pre-alignment. {_COMPUTED}"
    if labels is not None:
        note += " The outlines are the first scan's labels, carried by the motion alone."
    return section("Film", note, film, id="motion")


def _carried(
    series: Series, labels: np.ndarray | None, time: float, plane: Plane
) -> Regions | None:
    if labels is None:
        return None
    window = plane.window_on(series.pairs[-1].fixed.shape)
    part = series.carry(labels, [time], window).reshape([s.stop - s.start for s in plane.window])
    pixels = {str(label): own for label, own in pixels_by_label(part).items()}
    return Regions.of_pixels(pixels, part.shape, ORGAN_COLOUR).placed(plane.window)


def _frame(study: Study, series: Series, time: float) -> Layers:
    """It needs data in the scan at which its interval starts."""
    start = int(np.searchsorted(series.times, time, side="right")) - 1
    scan, (name, (scale, _, _)) = study.visits[start].leading, next(iter(study.matches[-1].items()))

    def cut(plane: Plane) -> np.ndarray:
        points = plane.points
        for result in reversed(study.results[start:]):
            points = transformed(_pose_of(result), points)
        nearest = np.rint(points).astype(np.intp)
        holds = ((nearest >= 0) & (scan.values.shape > nearest.T).T).all(axis=0)
        if scan.valid is not None:
            holds &= scan.valid.take(np.ravel_multi_index(tuple(nearest), scan.valid.shape, "clip"))
        frame = series.frames([time], window=plane.window_on(study.results[-1].fixed.shape))
        return plane.upright(np.where(holds, frame.reshape(holds.shape), np.nan))

    return {name: Layer(cut, scale)}


def _pose_of(result: Result) -> np.ndarray:
    """The pre-alignment, from a later index to an earlier one, without axes of length 1."""
    rows, columns = ([*long_axes(scan.shape), -1] for scan in (result.moving, result.fixed))
    return result.prealignment[np.ix_(rows, columns)]
