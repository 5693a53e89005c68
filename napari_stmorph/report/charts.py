"""Plots of size against time."""

from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.report.page import tag
from napari_stmorph.report.tuning import TUNING, Tuning
from napari_stmorph.report.words import Units, number

_WIDTH, _HEIGHT = 280, 190
_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 266, 24, 154  # the edges of a chart's plot


def size_chart(times: np.ndarray, sizes: np.ndarray, unit: str) -> Element:
    """One lesion's sizes, from zero up, as SVG. Scans that missed it have no point."""
    known = np.isfinite(sizes)
    largest = float(sizes[known].max(initial=0)) or 1.0
    across = np.interp(times, times[[0, -1]], (_LEFT, _RIGHT))
    down = _BOTTOM + (_TOP - _BOTTOM) * sizes / largest

    def text(words: str, x: float, y: float, anchor: str) -> Element:
        return tag("text", words, x=f"{x:.1f}", y=f"{y:.1f}", text_anchor=anchor)

    parts = [text(f"Size ({unit})", 0, 11, "start"), text("Time", 155, _HEIGHT - 3, "middle")]
    for size, level in ((0.0, _BOTTOM), (largest, _TOP)):
        rule = tag("line", x1=str(_LEFT), x2=str(_RIGHT), y1=str(level), y2=str(level))
        parts += [rule, text(number(size), _LEFT - 7, level + 4, "end")]
    free = 0.0
    for time, x in zip(times, across, strict=True):
        if x >= free:  # as many of the times as have room
            parts.append(text(f"{time:g}", x, _BOTTOM + 17, "middle"))
            free = x + 8 * len(f"{times[-1]:g}") + 8
    points = [(f"{x:.1f}", f"{y:.1f}") for x, y in zip(across[known], down[known], strict=True)]
    parts.append(tag("polyline", points=" ".join(map(",".join, points))))
    for (x, y), time, size in zip(points, times[known], sizes[known], strict=True):
        parts.append(
            tag("circle", tag("title", f"{number(size)} {unit} at {time:g}"), cx=x, cy=y, r="4")
        )
    box = f"0 0 {_WIDTH} {_HEIGHT}"
    return tag("svg.chart", *parts, viewBox=box, role="img", aria_label="Size over time")


def plot_sizes(
    growth: Mapping[str, np.ndarray],
    grid: Geometry,
    warnings: Sequence[str] = (),
    tuning: Tuning = TUNING,
) -> Image.Image:
    """Size against time, for the largest structures: followed, and dotted by motion alone.

    `grid` and `warnings` are those of the last pair, and give the unit.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    labels, units = np.unique(growth["label"]), Units.of(grid, warnings)
    times, followed, moved = (
        growth[name].reshape(len(labels), -1) for name in ("time", "size_followed", "size")
    )
    shown = np.sort(np.argsort(-moved[:, 0], kind="stable")[: tuning.most_curves])
    sizes = units.sizes([followed[shown], moved[shown]])
    canvas = FigureCanvasAgg(Figure((11, 3.6), dpi=110, layout="constrained"))
    curves = {
        f"Size ({units.size})": sizes,
        "Growth since the first scan (%)": 100 * (sizes / sizes[..., :1] - 1),
    }
    for axes, (title, values) in zip(canvas.figure.subplots(1, 2), curves.items(), strict=True):
        lines = axes.plot(times[0], values[0].T, "o-")
        axes.set_prop_cycle(None)
        axes.plot(times[0], values[1].T, ":")
        axes.set(xlabel="Time", ylabel=title)
        axes.grid(alpha=0.3)
    canvas.figure.axes[0].set_ylim(0, 1.1 * np.nanmax(sizes))
    canvas.figure.suptitle("Solid: followed. Dotted: by motion alone.", fontsize="medium")
    title = "Label" if len(shown) == len(labels) else f"The {len(shown)} largest"
    canvas.figure.legend(lines, map(str, labels[shown]), title=title, loc="outside right upper")
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
