"""Build a page of HTML that needs no other file. Text is escaped by construction."""

import base64
import io
import os
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any
from xml.etree.ElementTree import Element, tostring

import numpy as np
from PIL import Image

from napari_stmorph._version import __version__
from napari_stmorph.atomic import atomic_path
from napari_stmorph.report.planes import Plane

RESEARCH_ONLY = "For research only. Not for diagnosis or treatment."
_NO_NETWORK = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)

Content = Element | str


def tag(name: str, /, *children: Content, **attributes: str) -> Element:
    """An element, named like `div` or `div.class`. In attributes, `_` stands for `-`."""
    name, *classes = name.split(".")
    element = Element(name, {key.replace("_", "-"): text for key, text in attributes.items()})
    if classes:
        element.set("class", " ".join(classes))
    for child in children:
        if not isinstance(child, str):
            element.append(child)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + child
        else:
            element.text = (element.text or "") + child
    return element


def write_page(path: str | os.PathLike[str], title: str, *body: Content) -> None:
    """Write `body` between the header and the footer that every page shares."""
    assets = resources.files(__package__)
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_NO_NETWORK),
        tag("title", title),
        tag("style", (assets / "page.css").read_text(encoding="utf-8")),
    )
    page = tag(
        "body",
        tag("header", tag("h1", title), tag("p.notice", RESEARCH_ONLY)),
        *body,
        tag("footer", f"Made by napari-stmorph {__version__}. {RESEARCH_ONLY}"),
        tag("script", (assets / "page.js").read_text(encoding="utf-8")),
    )
    text = tostring(tag("html", head, page, lang="en"), "unicode", method="html")
    with atomic_path(path) as scratch:
        scratch.write_text(f"<!DOCTYPE html>\n{text}\n", encoding="utf-8", errors="replace")


def section(title: str, note: str, *content: Content) -> Element:
    return tag("section", tag("h2", title), tag("p.note", note) if note else "", *content)


def table(columns: Mapping[str, Any]) -> Element:
    """Each column is an iterable of text, numbers or elements."""
    rows = [
        tag("tr", *(tag("td", cell if isinstance(cell, Content) else number(cell)) for cell in row))
        for row in zip(*columns.values(), strict=True)
    ]
    header = tag("tr", *(tag("th", name) for name in columns))
    return tag("div.scrolls", tag("table", tag("thead", header), tag("tbody", *rows)))


def facts(values: Mapping[str, str]) -> Element:
    pairs = ((tag("dt", name), tag("dd", value)) for name, value in values.items())
    return tag("dl", *(element for pair in pairs for element in pair))


def warning_list(warnings: Sequence[str]) -> Content:
    return tag("ul.warnings", *(tag("li", text) for text in warnings)) if warnings else ""


def number(value: Any) -> str:
    """Three significant digits, or all those of a whole number."""
    if value is None or np.isnan(value):
        return ""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def embedded(picture: Image.Image, description: str, kind: str = "jpeg") -> Element:
    data = io.BytesIO()
    picture.save(data, kind, quality=90, subsampling=0)
    source = f"data:image/{kind};base64,{base64.b64encode(data.getvalue()).decode()}"
    return tag("img", src=source, alt=description)


def figure(
    caption: str, plane: Plane, *pictures: Image.Image, marks: Sequence[Element] = ()
) -> Element:
    """One picture, or several of which the section's slider shows one at a time."""
    caption = f"{caption} · {plane.name.lower()}" if plane.name else caption
    images = [embedded(picture, caption) for picture in pictures]
    for image in images[1:]:
        image.set("hidden", "")
    letters = zip(("span.top", "span.left"), plane.letters, strict=False)
    height, width = plane.size
    view = tag(
        "div.view.frames" if len(images) > 1 else "div.view",
        *images,
        *(tag(edge, letter) for edge, letter in letters),
        *marks,
        style=f"width:{100 * min(1, width / height):.1f}%",
    )
    return tag("figure", tag("figcaption", caption), view)


def slider(name: str, steps: Sequence[str]) -> Element:
    """Moves through the frames in its section. `steps` says what each frame is."""
    control = tag(
        "input", type="range", min="0", max=str(len(steps) - 1), value="0", aria_label=name
    )
    play = tag("button", "Play", type="button")
    return tag("div.slider", play, control, tag("output", steps[0]), data_steps="|".join(steps))
