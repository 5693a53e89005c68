"""The HTML of the panes, and of the controls that steer them. controls.js brings them to life.

No control lets the browser restore its value, since the pictures start afresh after Back.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image

from napari_stmorph.report import pictures
from napari_stmorph.report.browser.page import Content, button, embedded, filled, table, tag
from napari_stmorph.report.browser.viewer import Scale, Stack, View, Viewer
from napari_stmorph.report.planes import Plane
from napari_stmorph.report.tuning import Tuning


@dataclass(frozen=True)
class Row:
    """A line of a list. A click shows one of its `stacks`, and `card` is the id of more on it."""

    cells: Mapping[str, Content]
    stacks: Sequence[int]
    name: str
    rejected: bool = False
    card: str = ""


def toolbar(scales: Sequence[Scale]) -> Element:
    names = list(dict.fromkeys(scale.sequence for scale in scales))
    choices = [button(name, "sequence") for name in names]
    return tag(
        "div.toolbar",
        tag("span.sequences", "Sequence (Q) ", *choices) if len(names) > 1 else "",
        *map(_window_controls, scales),
        tag("label", _input("outlines", "checkbox", checked=""), " Outlines"),
        tag("span.note", "Or drag on a picture; a finger starts sideways. Dark blue: no data."),
    )


def group(viewer: Viewer, stack: Stack, *content: Content, role: str = "group") -> Element:
    """`content` holds a pane for each view of a scene, in order."""
    return tag(f"div.{role}", *content, data_stack=str(viewer.add(stack)))


def panes(
    scene: Sequence[View], flick: tuple[int, int] | None = None, *, stills: bool = False
) -> list[Element]:
    """All of one shape. A `flick` shows the first view that it names in the second one's place.

    With `stills`, a browser that runs no scripts shows the scans too.
    """
    ratios = [np.divide(*(view.span or view.plane.extent)) for view in scene]
    shape = float(np.clip(max(ratios), *scene[0].plane.tuning.pane_shapes))
    figures = [_pane(view, shape, stills and view.kind == "scan") for view in scene]
    if flick:
        figures[flick[1]].set("data-flicks-to", str(flick[0]))
    return figures


def reading(
    rows: Sequence[Row],
    stacks: Sequence[int],
    figures: Sequence[Element],
    *controls: Content,
) -> Element:
    """Panes beside the list that steers them. They start on the first of `stacks`."""
    most = max(len(each) for each in (stacks, *(row.stacks for row in rows)))
    choices = [button("", "plane", hidden="") for _ in range(most) if most > 1]
    link = tag("a.to-card", "Measurements", hidden="") if any(row.card for row in rows) else ""
    shown = tag(
        "div.group",
        tag("div.row", *figures),
        tag("div.controls", tag("div.buttons", *choices, flick_button(), link), *controls),
        slider("Slice"),
        data_stack=str(stacks[0]),
    )
    return tag("div.reading", _list(rows) if rows else "", shown, data_stacks=_spaced(stacks))


def span_of(planes: Sequence[Plane]) -> tuple[float, float]:
    """The height and width that hold any of the planes, so that their panes have one scale."""
    heights, widths = zip(*(plane.extent for plane in planes), strict=True)
    return float(f"{max(heights):.5g}"), float(f"{max(widths):.5g}")


def flick_button() -> Element:
    hint = "Show the earlier scan in the later one's place, and back (key F)"
    return button("Flick (F)", "flick", title=hint, aria_pressed="false")


def slider(name: str, *, plays: bool = False) -> Element:
    """Moves its group through the scenes of its stack, and is hidden while there is only one."""
    control = _input("place-in-stack", "range", min="0", aria_label=name)
    play = button("Play", "play") if plays else ""
    return tag("div.slider", play, control, tag("output"), hidden="")


def switch(words: str) -> Element:
    """Shows the second scene in each group of its section that has the class `switches`."""
    return tag("label.switch", _input("second-scene", "checkbox"), f" {words}")


def legend(words: Sequence[str], quiet: float = 0.0, role: str = "scale") -> Element:
    """A colour bar, with words at its left end, its middle and its right end."""
    bar = embedded(pictures.colour_bar(256, 1, quiet), "Colour bar", "png")
    return tag(f"div.legend.{role}", bar, tag("div", *(tag("span", word) for word in words)))


def change_legend(tuning: Tuning) -> Element:
    return legend(("darker", "0", "brighter"), tuning.quiet_change, "change")


def verdict(word: str) -> Element:
    return tag(f"span.verdict.{word}", str(word))


def still(view: View) -> Image.Image:
    """A view's leading sequence in its default window, with its outlines."""
    layer = next(iter(view.scan.values()))
    assert layer.scale
    levels = layer.scale.default.levels(layer.cut(view.plane.thinned()))
    image = pictures.picture(levels, view.plane)
    return pictures.outlined(image, view.regions.painted(view.plane)) if view.regions else image


def _pane(view: View, shape: float, has_still: bool) -> Element:
    canvas = tag(
        "canvas",
        embedded(still(view), view.title) if has_still else "",
        width="100",
        height=str(round(100 * shape)),
        role="img",
        aria_label=view.title,
        data_shape=f"{shape:.3f}",
    )
    caption = tag("figcaption", tag("span.title", view.title), tag("span.place", view.plane.place))
    return tag("figure", caption, canvas, data_kind=view.kind)


def _list(rows: Sequence[Row]) -> Element:
    """Only the chosen row is a stop for Tab, which so passes the list without changing it."""

    def listed(own: Sequence[Row]) -> Element:
        marks = [
            {
                "data-name": row.name,
                "data-stacks": _spaced(row.stacks),
                "data-card": row.card,
                "tabindex": "0" if row is rows[0] else "-1",
            }
            for row in own
        ]
        return table(
            filled({name: [row.cells[name] for row in own] for name in own[0].cells}), marks
        )

    kept, apart = ([row for row in rows if row.rejected == which] for which in (False, True))
    heading = tag("h3", "Rejected, and in no total")
    rejected = tag("div.rejected", heading, listed(apart)) if apart else ""
    return tag("div.list", tag("div", listed(kept) if kept else "", rejected))


def _window_controls(scale: Scale) -> Element:
    options = [*(tag("option", name) for name in scale.windows), tag("option", "Custom", hidden="")]
    return tag(
        "span.window",
        tag("label", f"{scale.name} ", tag("select", *options, autocomplete="off")),
        tag("label", "Level ", _input("level", "number", step="any")),
        tag("label", "Width ", _input("width", "number", step="any")),
        tag("span.refusal", role="alert"),
    )


def _input(role: str, kind: str, **attributes: str) -> Element:
    return tag(f"input.{role}", type=kind, autocomplete="off", **attributes)


def _spaced(numbers: Sequence[int]) -> str:
    return " ".join(map(str, numbers))
