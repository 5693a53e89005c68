"""The panes of a page that the browser draws, and the controls that steer them.

A view is one plane's values. A group shows one of its views at a time, in each of its panes.
draw.js draws a pane, and controls.js answers the reader.
"""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image

from napari_stmorph.report import page, pictures
from napari_stmorph.report.page import Content, button, tag
from napari_stmorph.report.planes import Plane
from napari_stmorph.report.rasters import MISSING, Rasters, coded
from napari_stmorph.report.tuning import Tuning
from napari_stmorph.report.windows import CT_WINDOWS, Greys
from napari_stmorph.report.words import Units

AMOUNT_STEPS = 100
LARGE, SMALL = 800, 440  # the width of a canvas, which is about twice that on the screen

# Rows and columns by name: "later", "earlier" and "undeformed", with NaN where there is no data;
# "labels"; and "amount", from -1 to 1.
Layers = Mapping[str, np.ndarray]
Cut = Callable[[Plane], Layers]


@dataclass(frozen=True)
class _View:
    plane: Plane
    cut: Cut
    close: bool


class Viewer:
    """Collects a page's views. They are cut last, one at a time, once their number is known.

    `windows` are those of the later scan, and then of the earlier one if it has other units.
    """

    def __init__(
        self, windows: Sequence[Mapping[str, Greys]], units: Units, tuning: Tuning
    ) -> None:
        self._windows, self._units, self._tuning = windows, units, tuning
        self._views: list[_View] = []
        self._numbers: dict[tuple[Any, ...], int] = {}

    def view(self, plane: Plane, cut: Cut, *, close: bool = False) -> int:
        """The number of a view, which is stored once however often it is asked for."""
        key = (cut, close, *((side.start, side.stop) for side in plane.window))
        if key not in self._numbers:
            self._numbers[key] = len(self._views)
            self._views.append(_View(plane, cut, close))
        return self._numbers[key]

    def still(self, plane: Plane, *, close: bool = False, **layers: np.ndarray) -> int:
        """The number of a view whose layers are cut already."""
        return self.view(plane, lambda _: layers, close=close)

    def toolbar(self) -> Element:
        names = ["Window"] if len(self._windows) == 1 else ["Later window", "Earlier window"]
        outlines = tag("label", tag("input.outlines", type="checkbox", checked=""), " Outlines")
        return tag(
            "div.toolbar",
            *map(_window_controls, names, self._windows),
            outlines,
            tag("span.note", "Or drag on a picture. Dark blue: no data in one of the scans."),
        )

    def script(self, rejected: Sequence[int] = (), change_limit: float = 1.0) -> Element:
        """The views and the code that draws them.

        `rejected` labels get no outline unasked. A change of `change_limit` times the window's
        width is drawn in full colour.
        """
        tuning, rasters = self._tuning, Rasters()
        scales = [self._scale(windows) for windows in self._windows]
        shrink = {close: self._shrink(close) for close in (False, True)}
        settings = {
            "views": [_stored(view, shrink[view.close], scales, rasters) for view in self._views],
            "scales": scales,
            "unit": self._units.length,
            "rejected": list(rejected),
            "missing": MISSING,
            "amountSteps": AMOUNT_STEPS,
            "changeLimit": change_limit,
            "quietChange": tuning.quiet_change,
            "anatomyBrightness": tuning.anatomy_brightness,
            "falling": pictures.FALLING_COLOUR,
            "rising": pictures.RISING_COLOUR,
            "missingColour": pictures.MISSING_COLOUR,
            "outline": pictures.OUTLINE_COLOUR,
        }
        code = page.asset("draw.js") + page.asset("controls.js")
        return tag("script", code, data_settings=json.dumps(settings), data_values=rasters.packed())

    def _scale(self, windows: Mapping[str, Greys]) -> dict[str, Any]:
        """Steps fine enough for the default window, if the codes then reach over every other."""
        default = next(iter(windows.values()))
        reach = max(abs(end - default.low) for greys in windows.values() for end in astuple(greys))
        step = max(default.width / self._tuning.grey_steps, reach / -MISSING)
        if CT_WINDOWS.keys() <= windows.keys():
            step = 1.0  # one Hounsfield unit serves each of its windows
        presets = [astuple(greys) for greys in windows.values()]
        return {"base": default.low, "step": step, "presets": presets}

    def _shrink(self, close: bool) -> float:
        """By how much each side must be reduced, for views of this kind to fit in the page."""
        budget = self._tuning.close_up_pixels if close else self._tuning.plane_pixels
        layers = 3 if close else 2
        alike = (view.plane for view in self._views if view.close == close)
        return math.sqrt(sum(layers * int(plane.counts.prod()) for plane in alike) / budget)


def group(views: Sequence[int], *content: Content, at: int = 0, **attributes: str) -> Element:
    listed = " ".join(map(str, views))
    return tag("div.group", *content, data_views=listed, data_at=str(at), **attributes)


def pane(
    caption: str,
    shows: str,
    shape: float,
    width: int = LARGE,
    still: tuple[Image.Image, Plane] | None = None,
) -> Element:
    """`shows` is earlier, later, change, overlay or amount, and `shape` is height over width.

    `still` is the picture, with its plane, that a browser shows if it runs no scripts.
    """
    fallback: Content = ""
    if still:
        image, plane = still
        fallback = page.embedded(image, " · ".join(filter(None, (caption, plane.name.lower()))))
    canvas = tag(
        "canvas",
        fallback,
        width=str(width),
        height=str(round(width * shape)),
        role="img",
        aria_label=caption,
    )
    heading = tag("figcaption", tag("span.title", caption), tag("span.place"))
    return tag("figure", heading, canvas, data_shows=shows)


def shape_for(plane: Plane) -> float:
    """Height over width of a pane for this plane, within what the layout can hold."""
    return float(np.clip(np.divide(*plane.size), *plane.tuning.pane_shapes))


def slider(name: str, steps: Sequence[str], at: int = 0, *, plays: bool = False) -> Element:
    """Moves its group through its views. `steps` says what each is."""
    last = str(len(steps) - 1)
    control = tag("input", type="range", min="0", max=last, value=str(at), aria_label=name)
    play = button("Play", "play") if plays else ""
    return tag("div.slider", play, control, tag("output", steps[at]), data_steps="|".join(steps))


def legend(words: Sequence[str], quiet: float = 0.0, role: str = "scale") -> Element:
    """A colour bar, with words at its left end, its middle and its right end."""
    bar = page.embedded(pictures.colour_bar(256, 1, quiet), "Colour bar", "png")
    return tag(f"div.legend.{role}", bar, tag("div", *(tag("span", word) for word in words)))


def _window_controls(name: str, windows: Mapping[str, Greys]) -> Element:
    choices = (tag("option", preset) for preset in windows)
    return tag(
        "span.window",
        tag("label", f"{name} ", tag("select", *choices, tag("option", "Custom", hidden=""))),
        tag("label", "Level ", tag("input.level", type="number", step="any")),
        tag("label", "Width ", tag("input.width", type="number", step="any")),
    )


def _stored(
    view: _View, shrink: float, scales: Sequence[Mapping[str, Any]], rasters: Rasters
) -> dict[str, Any]:
    plane = view.plane
    extent = plane.counts * plane.pixel
    least = max(shrink * plane.pixel.min(), extent.max() / plane.tuning.sides[1])
    rows, columns = np.r_[1, np.minimum(plane.counts, np.ceil(extent / least))][-2:]
    stored: dict[str, Any] = {
        "name": plane.name.lower(),
        "slice": None if plane.normal is None else plane.window[plane.normal].start,
        "shape": plane.size[0] / plane.size[1],
        "width": float(extent[-1]),
        "letters": plane.letters,
    }
    codings = {"later": scales[0], "earlier": scales[-1], "undeformed": scales[-1]}
    for name, values in view.cut(plane).items():
        if name == "labels":  # never reduced, which could lose a small one
            names, numbers = np.unique(values[values != 0], return_inverse=True)
            codes = np.zeros(values.shape, np.int16)
            codes[values != 0] = numbers + 1
            stored["numbers"] = [int(label) for label in names]
        else:
            scale = codings.get(name, {"base": 0, "step": 1 / AMOUNT_STEPS})
            codes = coded(values, scale["base"], scale["step"], (int(rows), int(columns)))
        stored[name] = rasters.add(codes)
    return stored
