"""The report of a series, as one page of HTML, and its plot of size against time."""

import os
from collections.abc import Mapping, Sequence
from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report import page
from napari_stmorph.report.page import figure, section, table, tag
from napari_stmorph.report.pair import MOST_FINDINGS_SHOWN, describe_scan, options_section, unit_of
from napari_stmorph.report.pictures import Greys, outlined, picture
from napari_stmorph.report.planes import Plane, planes_through
from napari_stmorph.series.chain import Series
from napari_stmorph.series.times import film_times

FILM_FRAMES = 25
MOST_CURVES = 10  # as many as have colours of their own


def focus_of(series: Series, labels: np.ndarray | None) -> np.ndarray:
    """Where to cut a volume: through the largest label, the last main finding, or the middle."""
    last = series.pairs[-1]
    if labels is not None and (carried := series.warp(labels, labels=True)).any():
        names, counts = np.unique(carried[carried != 0], return_counts=True)
        return np.argwhere(carried == names[counts.argmax()]).mean(axis=0)
    findings = last.findings().table
    if len(findings["label"]):
        return np.array([findings[f"position_{axis}"][0] for axis in range(last.fixed.ndim)])
    return PhysicalResult(last).fixed_geometry.centre


def write_series_report(
    series: Series,
    path: str | os.PathLike[str],
    names: Sequence[str],
    labels: np.ndarray | None,
    plot: Image.Image | None,
) -> None:
    """Write report.html. `labels` lie on the first scan, and `plot` shows their sizes."""
    pairs = [PhysicalResult(pair) for pair in series.pairs]
    grids = [pairs[0].moving_geometry, *(pair.fixed_geometry for pair in pairs)]
    times = [f"{time:g}" for time in series.times]
    intervals = [f"{start} to {end}" for start, end in pairwise(times)]
    scans = {"Time": times, "Scan": map(describe_scan, names, grids)}
    planes = planes_through(grids[-1], focus_of(series, labels))
    page.write_page(
        path,
        f"What changed over {len(times)} scans",
        page.warning_list(series.warnings),
        _film(series, planes, labels),
        "" if labels is None or plot is None else _sizes(series.growth(labels), plot, grids[-1]),
        _findings(pairs, intervals),
        _quality(series, intervals),
        tag(
            "div.halves",
            section("Scans", "", table(scans)),
            options_section(series.pairs[0].options),
        ),
    )


def plot_sizes(growth: Mapping[str, np.ndarray], grid: Geometry) -> Image.Image:
    """Size against time, for the structures that are largest in the first scan."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    labels = np.unique(growth["label"])
    times, sizes, ratios = (
        growth[name].reshape(len(labels), -1) for name in ("time", "size", "ratio")
    )
    shown = np.sort(np.argsort(-sizes[:, 0], kind="stable")[:MOST_CURVES])
    canvas = FigureCanvasAgg(Figure((11, 3.6), dpi=110, layout="constrained"))
    curves = {
        f"Size ({unit_of(grid, len(grid.shape))})": sizes,
        "Growth since the first scan (%)": 100 * (ratios - 1),
    }
    for axes, (title, values) in zip(canvas.figure.subplots(1, 2), curves.items(), strict=True):
        lines = axes.plot(times[0], values[shown].T, "o-")
        axes.set(xlabel="Time", ylabel=title)
        axes.grid(alpha=0.3)
    canvas.figure.axes[0].set_ylim(0, 1.1 * sizes[shown].max())
    title = "Label" if len(shown) == len(labels) else f"The {len(shown)} largest"
    canvas.figure.legend(lines, map(str, labels[shown]), title=title, loc="outside right upper")
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _film(series: Series, planes: list[Plane], labels: np.ndarray | None) -> Element:
    times, greys = film_times(series.times, FILM_FRAMES), Greys.of(series.pairs[-1].fixed)
    rows = []
    for plane in planes:
        frames = series.frames(times, window=plane.window)
        film = [picture(greys.levels(plane.upright(frame)), plane) for frame in frames]
        if labels is not None:
            maps = series.carry(labels, times, plane.window)
            film = list(map(outlined, film, map(plane.upright, maps)))
        first, last = figure("First scan", plane, film[0]), figure("Last scan", plane, film[-1])
        rows.append(tag("div.row", first, figure("Film", plane, *film), last))
    steps = [f"{'scan at' if time in series.times else 'time'} {time:.5g}" for time in times]
    note = (
        "Every scan is shown on the last one's grid, after any pre-alignment. Frames in between "
        "are computed, not scanned."
    )
    if labels is not None:
        note += " The outlines are the first scan's labels, carried along."
    return section("Film", note, *rows, page.slider("Time", steps))


def _sizes(growth: Mapping[str, np.ndarray], plot: Image.Image, grid: Geometry) -> Element:
    first, last = (growth["time"] == time for time in growth["time"][[0, -1]])
    unit = unit_of(grid, len(grid.shape))
    columns = {
        "Label": map(str, growth["label"][first]),
        f"First ({unit})": growth["size"][first],
        f"Last ({unit})": growth["size"][last],
        "Growth": (f"{ratio - 1:+.1%}" for ratio in growth["ratio"][last]),
    }
    image = tag("div.plot", page.embedded(plot, "Size against time", "png"))
    return section("Size against time", "growth.csv has every value.", image, table(columns))


def _findings(pairs: list[PhysicalResult], intervals: list[str]) -> Element:
    rows = []
    for found, interval in zip(pairs, intervals, strict=True):
        findings, grid = found.findings().table, found.fixed_geometry
        centres = np.transpose([findings[f"{axis}_mm"] for axis in "xyz"[: grid.dimension]])
        sizes = findings[f"size_mm{len(grid.shape)}"]
        places = (", ".join(f"{value:.1f}" for value in centre) for centre in centres)
        cells = zip(findings["kind"], sizes, findings["strength"], places, strict=True)
        rows += [(interval, *row) for row in cells]
    if not rows:
        return section("Findings", "None: no region changed by clearly more than the noise.")
    note = "From each scan to the next, strongest first, placed in the later of the two."
    if len(rows) > MOST_FINDINGS_SHOWN:
        note += f" These are the first {MOST_FINDINGS_SHOWN}; findings.csv lists all {len(rows)}."
    strongest = sorted(rows, key=lambda row: -row[3])[:MOST_FINDINGS_SHOWN]
    size, centre = f"Size ({unit_of(grid, len(grid.shape))})", f"Centre ({unit_of(grid)})"
    header = ("Time", "Became", size, "Strength (x noise)", centre)
    return section(
        "Findings", note, table(dict(zip(header, zip(*strongest, strict=True), strict=True)))
    )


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
