"""Build a page of HTML that needs no other file. Text is escaped by construction."""

import base64
import io
import os
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any
from xml.etree.ElementTree import Element, tostring

from PIL import Image

from napari_stmorph._version import __version__
from napari_stmorph.atomic import atomic_path
from napari_stmorph.report.words import number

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


def asset(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")


def write_page(path: str | os.PathLike[str], title: str, *body: Content, index: str = "") -> None:
    """Write `body` between the shared header and footer. `index` is the batch page's address."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_NO_NETWORK),
        tag("title", title),
        tag("style", asset("page.css")),
    )
    back = tag("a.to-index", "← All cases", href=index) if index else ""
    page = tag(
        "body",
        tag("header", back, tag("h1", title), tag("p.notice", RESEARCH_ONLY)),
        *body,
        tag("footer", f"Made by napari-stmorph {__version__}. {RESEARCH_ONLY}"),
    )
    text = tostring(tag("html", head, page, lang="en"), "unicode", method="html")
    with atomic_path(path) as scratch:
        scratch.write_text(f"<!DOCTYPE html>\n{text}\n", encoding="utf-8", errors="replace")


def section(title: str, note: str, *content: Content, **attributes: str) -> Element:
    heading = tag("h2", title), tag("p.note", note) if note else ""
    return tag("section", *heading, *content, **attributes)


def table(columns: Mapping[str, Any], marks: Sequence[Mapping[str, str]] = ()) -> Element:
    """Each column is an iterable of text, numbers or elements. `marks` are rows' attributes."""
    rows = [
        tag("tr", *(tag("td", cell if isinstance(cell, Content) else number(cell)) for cell in row))
        for row in zip(*columns.values(), strict=True)
    ]
    for row, attributes in zip(rows, marks, strict=False):
        row.attrib.update(attributes)
    header = tag("tr", *(tag("th", name) for name in columns))
    return tag("div.scrolls", tag("table", tag("thead", header), tag("tbody", *rows)))


def filled(columns: Mapping[str, Sequence[Content]]) -> dict[str, Sequence[Content]]:
    """The columns that hold any text."""
    return {
        name: column
        for name, column in columns.items()
        if any(cell if isinstance(cell, str) else cell.text for cell in column)
    }


def button(words: str, role: str, **attributes: str) -> Element:
    return tag(f"button.{role}", words, type="button", **attributes)


def facts(values: Mapping[str, str]) -> Element:
    pairs = ((tag("dt", name), tag("dd", value)) for name, value in values.items())
    return tag("dl", *(element for pair in pairs for element in pair))


def embedded(picture: Image.Image, description: str, kind: str = "jpeg") -> Element:
    data = io.BytesIO()
    picture.save(data, kind, quality=90, compress_level=1)
    source = f"data:image/{kind};base64,{base64.b64encode(data.getvalue()).decode()}"
    return tag("img", src=source, alt=description)
