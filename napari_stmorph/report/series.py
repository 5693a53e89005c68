"""The report of a series, as one page of HTML."""

import os
from collections.abc import Mapping, Sequence
from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image

from napari_stmorph.findings.summary import summarise
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report import page, sections
from napari_stmorph.report.charts import plot_sizes as plot_sizes
from napari_stmorph.report.comparison import Comparison, comparable
from napari_stmorph.report.lesions import lesions_section
from napari_stmorph.report.page import Content, section, table, tag
from napari_stmorph.report.pictures import picture
from napari_stmorph.report.planes import Plane, finest_first, planes_through, widest_at
from napari_stmorph.report.tuning import TUNING, Tuning
from napari_stmorph.report.viewer import Viewer, group, pane, shape_for, slider
from napari_stmorph.report.windows import Greys, windows_for
from napari_stmorph.report.words import Units, counted, describe_scan, place_heading
from napari_stmorph.series.chain import Series
from napari_stmorph.series.lesions import Lesion, aligned_scans, find_lesions
from napari_stmorph.series.times import film_times


def focus_of(series: Series, labels: np.ndarray | None) -> np.ndarray:
    """Where to cut a volume: through the largest label, the last main finding, or the middle."""
    if labels is None or not labels.any():
        return Comparison(PhysicalResult(series.pairs[-1])).focus
    names, counts = np.unique(labels[labels != 0], return_counts=True)
    whole = tuple(slice(0, size) for size in series.pairs[0].moving.shape)
    largest = (labels == names[counts.argmax()]).reshape(series.pairs[0].moving.shape)
    point = widest_at(largest, whole)[None]
    for pair in series.pairs:
        point = pair.warp_points(point)
    return point[0, np.array(series.pairs[-1].fixed.shape) > 1]


def write_series_report(
    series: Series,
    path: str | os.PathLike[str],
    names: Sequence[str],
    labels: np.ndarray | None,
    plot: Image.Image | None,
    *,
    growth: Mapping[str, np.ndarray] | None = None,
    tuning: Tuning = TUNING,
) -> None:
    """Write report.html. `labels` lie on the first scan, and `plot` shows their sizes.

    `growth` is their table, if it is known already.
    """
    if growth is None and labels is not None:
        growth = series.growth(labels)
    pairs = [PhysicalResult(pair) for pair in series.pairs]
    grids = [pairs[0].moving_geometry, *(pair.fixed_geometry for pair in pairs)]
    own_units = [Units.of(grids[0], pairs[0].warnings, "moving")]
    own_units += [Units.of(pair.fixed_geometry, pair.warnings) for pair in pairs]
    units, times = own_units[-1], [f"{time:g}" for time in series.times]
    intervals = [f"{start} to {end}" for start, end in pairwise(times)]
    scans = {"Time": times, "Scan": map(describe_scan, names, grids, own_units)}
    windows = windows_for(series.pairs[-1].fixed, tuning)
    viewer, lesions = Viewer([windows], units, tuning), find_lesions(series)
    findings = _all_findings(pairs, intervals, lesions)
    planes = finest_first(planes_through(grids[-1], focus_of(series, labels), tuning))
    page.write_page(
        path,
        f"What changed over {len(times)} scans",
        _summary(series, findings, len(lesions), units),
        page.warning_list(series.warnings),
        viewer.toolbar(),
        "" if growth is None or plot is None else _sizes(growth, plot, units),
        lesions_section(series, lesions, grids[-1], viewer, tuning),
        _film(series, planes, labels, viewer, next(iter(windows.values()))),
        _findings(findings, grids[-1], units, rejected=False),
        _findings(findings, grids[-1], units, rejected=True),
        _quality(series, intervals),
        tag(
            "div.halves",
            section("Scans", "", table(scans)),
            sections.options_section(series.pairs, series.pairs[-1].findings(), units),
        ),
        viewer.script(),
    )


def _summary(
    series: Series, findings: Mapping[str, np.ndarray], lesions: int, units: Units
) -> Element:
    if not any(map(comparable, series.pairs)):
        return sections.no_meaning(units)
    scope = f"in {counted(lesions, 'lesion')}, over {counted(len(series.pairs), 'interval')}"
    return sections.summary_line(summarise(findings), units, scope)


def _all_findings(
    pairs: Sequence[PhysicalResult], intervals: Sequence[str], lesions: Sequence[Lesion]
) -> dict[str, np.ndarray]:
    """One table for all intervals, with each finding's interval, place and lesion."""
    owners = {key: str(n) for n, each in enumerate(lesions, start=1) for key in each.findings}
    tables = []
    for scan, (found, interval) in enumerate(zip(pairs, intervals, strict=True), start=1):
        own = {name.partition("_mm")[0]: cells for name, cells in found.findings().table.items()}
        centres = zip(*(own[axis] for axis in "xyz" if axis in own), strict=True)
        tables.append(
            {
                **{name: own[name] for name in ("label", "course", "size", "diameter", "verdict")},
                "interval": np.array([interval] * len(own["label"]), str),
                "lesion": np.array([owners.get((scan, k), "") for k in own["label"]], str),
                "place": np.array([", ".join(f"{v:.1f}" for v in each) for each in centres], str),
            }
        )
    return {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}


def _findings(
    findings: Mapping[str, np.ndarray], grid: Geometry, units: Units, *, rejected: bool
) -> Content:
    chosen = (findings["verdict"] == "rejected") == rejected
    if not chosen.any():
        return ""
    rows = {name: column[chosen] for name, column in findings.items()}
    columns = {
        "Time": rows["interval"].tolist(),
        "No.": map(str, rows["label"]),
        "Lesion": rows["lesion"].tolist(),
        "Course": rows["course"].tolist(),
        f"Size ({units.size})": units.texts(rows["size"]),
        f"Diameter ({units.length})": (f"{d:.1f}" for d in rows["diameter"]),
        "Verdict": rows["verdict"].tolist(),
        place_heading(grid, units): rows["place"].tolist(),
    }
    if rejected:
        del columns["Lesion"]
        return section("Rejected findings", "They count in no total.", table(columns))
    note = "What changed from each scan to the next, placed in the later of the two."
    return section("Findings", note, table(columns))


def _film(
    series: Series, planes: list[Plane], labels: np.ndarray | None, viewer: Viewer, greys: Greys
) -> Element:
    times = film_times(series.times, planes[0].tuning.series_frames)
    # A frame needs data in the scan at which its interval starts.
    starts = np.searchsorted(series.times, times, side="right") - 1
    rows = []
    for plane in planes:
        window = plane.window_on(series.pairs[-1].fixed.shape)
        missing = np.isnan(aligned_scans(series, plane.window)[0])[starts]
        frames = series.frames(times, window=window).reshape(missing.shape)
        layers = [{"later": plane.upright(f)} for f in np.where(missing, np.nan, frames)]
        if labels is not None:
            maps = series.carry(labels, times, window).reshape(missing.shape)
            layers = [{**a, "labels": plane.upright(b)} for a, b in zip(layers, maps, strict=True)]
        views, shape = (
            [viewer.still(plane, close=False, **each) for each in layers],
            shape_for(plane),
        )
        first, last = ((picture(greys.levels(layers[k]["later"]), plane), plane) for k in (0, -1))
        rows.append(
            tag(
                "div.row",
                group(views[:1], pane("First scan", "later", shape, still=first)),
                group(views, pane("Film", "later", shape, still=first), data_follows="true"),
                group(views[-1:], pane("Last scan", "later", shape, still=last)),
            )
        )
    steps = [f"{'scan at' if time in series.times else 'time'} {time:.5g}" for time in times]
    note = (
        "Every scan is shown on the last one's grid, after any pre-alignment. Frames in between "
        "are computed, not scanned."
    )
    if labels is not None:
        note += " The outlines are the first scan's labels, carried by the motion alone."
    return section("Film", note, group([], slider("Time", steps, plays=True), *rows, id="film"))


def _sizes(growth: Mapping[str, np.ndarray], plot: Image.Image, units: Units) -> Element:
    first, last = (growth["time"] == time for time in growth["time"][[0, -1]])
    sizes = growth["size"][first], growth["size"][last], growth["size_followed"][last]
    rows = sections.growth_table(growth["label"][first], *sizes, units, ("First", "Last"))
    image = tag("div.plot", page.embedded(plot, "Size against time", "png"))
    note = f"{sections.GROWTH_NOTE} growth.csv has every value."
    return section("Size of each labelled structure", note, image, rows)


def _quality(series: Series, intervals: list[str]) -> Element:
    checks = [pair.quality for pair in series.pairs]
    columns = {
        "Time": intervals,
        "Folded (%)": [100 * check.folded_fraction for check in checks],
        "Residual before (rms)": [check.residual_before for check in checks],
        "Residual after (rms)": [check.residual_after for check in checks],
        "Inverse error (px)": [f"{check.inverse_error:.3f}" for check in checks],
    }
    return section("Quality", "", table(columns))
