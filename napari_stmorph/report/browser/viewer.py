"""Collect the pictures of a page, and store them for draw.js.

A layer is a source of values on one grid. A view is what one pane shows: a plane of some layers,
with outlines. A scene has a view for each pane of a group, and a slider moves through a stack of
scenes.
"""

import json
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any, Literal
from xml.etree.ElementTree import Element

import numpy as np

from napari_stmorph.report import pictures
from napari_stmorph.report.browser.page import asset, tag
from napari_stmorph.report.browser.rasters import MISSING, Rasters, coded
from napari_stmorph.report.planes import Plane
from napari_stmorph.report.regions import Regions
from napari_stmorph.report.tuning import Tuning
from napari_stmorph.report.windows import CT_WINDOWS, Greys

GROWTH_STEPS = 50
CHANGE_STEP = 2  # of a scan's steps: a tint shows fewer than a grey does

# Each has its own budget of pixels, so that a thick lesion's slices do not blur the rest.
Detail = Literal["plane", "close-up", "neighbour"]


@dataclass(frozen=True, eq=False)
class Scale:
    """The scans of one sequence that share their units, and so one window."""

    name: str
    sequence: str
    windows: Mapping[str, Greys]

    @property
    def default(self) -> Greys:
        return next(iter(self.windows.values()))

    def step(self, tuning: Tuning) -> float:
        """Fine enough for the default window, if the codes then reach over every other."""
        if CT_WINDOWS.keys() <= self.windows.keys():
            return math.ceil(self.default.width / tuning.grey_steps)  # whole Hounsfield units
        ends = [end for greys in self.windows.values() for end in astuple(greys)]
        reach = max(abs(end - self.default.low) for end in ends)
        return max(self.default.width / tuning.grey_steps, reach / -MISSING)


@dataclass(frozen=True, eq=False)
class Layer:
    """`cut` gives a plane's rows and columns, with NaN where there is no data.

    A scan has a `scale`. A change also has a `limit`: the share of the window's width that is
    drawn in full colour. Growth has neither, and runs from -1 to 1.
    """

    cut: Callable[[Plane], np.ndarray]
    scale: Scale | None = None
    limit: float | None = None


Layers = Mapping[str, Layer]  # by sequence


@dataclass(frozen=True)
class View:
    """`over` tints the scan, or in an overlay is the magenta scan.

    `axes` are pairs of array indices, and `span` is the least height and width that the pane
    shows, which gives panes side by side one scale. `note` is written across the picture.
    """

    title: str
    plane: Plane
    scan: Layers
    kind: Literal["scan", "change", "growth", "overlay"] = "scan"
    over: Layers = field(default_factory=dict)
    regions: Regions | None = None
    axes: Sequence[np.ndarray] = ()
    span: tuple[float, float] | None = None
    note: str = ""
    detail: Detail = "plane"


@dataclass(frozen=True)
class Stack:
    """`steps` say what each scene is, `at` is shown first, and `chosen` names the marked region."""

    scenes: Sequence[Sequence[View]]
    name: str = ""
    steps: Sequence[str] = ()
    at: int = 0
    chosen: str = ""


class Viewer:
    """Planes are cut when they are packed, one at a time, once their number is known."""

    def __init__(self, scales: Sequence[Scale], unit: str, tuning: Tuning) -> None:
        self._scales, self._unit, self._tuning = list(scales), unit, tuning
        self._sequences = list(dict.fromkeys(scale.sequence for scale in scales))
        self._steps = {scale: scale.step(tuning) for scale in scales}
        self._rasters = Rasters()
        self._waiting: list[View] = []
        self._views: list[dict[str, Any]] = []
        self._stacks: list[dict[str, Any]] = []
        self._outlines: list[list[Any]] = []

    def add(self, stack: Stack) -> int:
        """The stack's number in the page."""
        scenes = []
        for scene in stack.scenes:
            first = len(self._views) + len(self._waiting)
            scenes.append(list(range(first, first + len(scene))))
            self._waiting += scene
        self._stacks.append({**vars(stack), "scenes": scenes})
        return len(self._stacks) - 1

    def pack(self, share: float) -> None:
        """Store the views added so far within a share of the budgets, and let their layers go."""
        cuts: dict[tuple[Layer, str], View] = {}
        for view in sorted(self._waiting, key=lambda view: view.detail == "neighbour"):
            for layer in (*view.scan.values(), *view.over.values()):
                cuts.setdefault((layer, str(view.plane.window)), view)
        pixels = Counter[str]()
        for view in cuts.values():
            pixels[view.detail] += int(view.plane.counts.prod())
        budget = share * self._tuning.pixels * len(self._sequences)
        shrink = {detail: math.sqrt(count / budget) for detail, count in pixels.items()}
        # A plane's layers lie on each other pixel by pixel, so they share the finest detail.
        finest: dict[str, float] = {}
        for (_, window), view in cuts.items():
            finest[window] = min(shrink[view.detail], finest.get(window, math.inf))
        rasters = {key: self._raster(key[0], v.plane, finest[key[1]]) for key, v in cuts.items()}
        outlines: dict[tuple[Regions, str], int] = {}
        self._views += [self._stored(view, rasters, outlines) for view in self._waiting]
        self._waiting = []

    def scripts(self) -> list[Element]:
        """The views that were packed, and the code that draws them."""
        tuning = self._tuning
        scales = [
            {
                "sequence": self._sequences.index(scale.sequence),
                "base": scale.default.low,
                "step": self._steps[scale],
                "presets": [astuple(greys) for greys in scale.windows.values()],
            }
            for scale in self._scales
        ]
        settings = {
            "views": self._views,
            "stacks": self._stacks,
            "outlines": self._outlines,
            "scales": scales,
            "sequences": self._sequences,
            "unit": self._unit,
            "missing": MISSING,
            "changeStep": CHANGE_STEP,
            "growthSteps": GROWTH_STEPS,
            "quietChange": tuning.quiet_change,
            "anatomyBrightness": tuning.anatomy_brightness,
            "falling": pictures.FALLING_COLOUR,
            "rising": pictures.RISING_COLOUR,
            "missingColour": pictures.MISSING_COLOUR,
            "axisColour": pictures.AXIS_COLOUR,
        }
        # A script's text is not escaped, so no name may close it.
        data = json.dumps(settings, separators=(",", ":")).replace("<", "\\u003c")
        return [
            tag("script", data, id="settings", type="application/json"),
            tag("script", self._rasters.packed(), id="values", type="text/plain"),
            tag("script", asset("draw.js") + asset("controls.js")),
        ]

    def _raster(self, layer: Layer, plane: Plane, shrink: float) -> list[Any]:
        extent = plane.counts * plane.pixel
        least = max(shrink * plane.pixel.min(), extent.max() / self._tuning.sides[1])
        rows, columns = (1, *np.minimum(plane.counts, np.ceil(extent / least)).tolist())[-2:]
        base, step, about = 0.0, 1 / GROWTH_STEPS, []
        if scale := layer.scale:
            step = self._steps[scale]
            base, step = (0, CHANGE_STEP * step) if layer.limit else (scale.default.low, step)
            about = [self._scales.index(scale), layer.limit or 0]
        codes = coded(layer.cut(plane.thinned(least)), base, step, (int(rows), int(columns)))
        return [*self._rasters.add(codes), *about]

    def _stored(
        self,
        view: View,
        rasters: Mapping[tuple[Layer, str], list[Any]],
        outlines: dict[tuple[Regions, str], int],
    ) -> dict[str, Any]:
        plane, window = view.plane, str(view.plane.window)
        layers = [view.scan, view.over] if view.over else [view.scan]
        stored: dict[str, Any] = {
            "title": view.title,
            "place": plane.place,
            "kind": view.kind,
            "extent": [float(f"{side:.5g}") for side in plane.extent],
            "letters": plane.letters,
            "rasters": [
                [rasters[each[name], window] for each in layers]
                if all(name in each for each in layers)
                else 0
                for name in self._sequences
            ],
            "span": view.span,
            "note": view.note,
        }
        if regions := view.regions:
            if (regions, window) not in outlines:
                outlines[regions, window] = len(self._outlines)
                self._outlines.append(self._masks(regions, plane))
            stored |= {
                "outlines": outlines[regions, window],
                "counts": (1, *plane.counts.tolist())[-2:],
                "colour": regions.colour,
                "axes": [
                    np.concatenate([plane.locate(end) for end in ends]).round(4).tolist()
                    for ends in view.axes
                    if all(map(plane.holds, ends))
                ],
            }
        return {name: value for name, value in stored.items() if value is not None}

    def _masks(self, regions: Regions, plane: Plane) -> list[Any]:
        """Never reduced, which could lose a small one."""
        return [
            [name, top, left, self._rasters.add(mask.astype(np.int16)), name in regions.rejected]
            for name, top, left, mask in regions.cut(plane)
        ]
