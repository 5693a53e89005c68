"""The report of one pair, as one page of HTML, and its overview, as one picture."""

import os
from collections.abc import Mapping
from dataclasses import asdict, astuple
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from napari_stmorph.atomic import atomic_path
from napari_stmorph.inputs.options import Options
from napari_stmorph.io.geometry import Geometry, describe_size
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report import page
from napari_stmorph.report.page import Content, facts, figure, number, section, table, tag
from napari_stmorph.report.panels import Panels, Scale
from napari_stmorph.report.pictures import colour_bar
from napari_stmorph.report.planes import Plane

FILM_TIMES = np.linspace(0, 1, 11)
MOST_FINDINGS_SHOWN = 20  # each costs two pictures


def write_report(
    found: PhysicalResult,
    path: str | os.PathLike[str],
    *,
    names: tuple[str, str] = ("", ""),
    growth: Mapping[str, Any] | None = None,
) -> None:
    """Write report.html. `names` are those of fixed and moving; `growth` is a growth table."""
    panels, geometry = Panels(found), found.fixed_geometry
    scans = {
        "Earlier (moving)": describe_scan(names[1], found.moving_geometry),
        "Later (fixed)": describe_scan(names[0], geometry),
    }
    page.write_page(
        path,
        "What changed between two scans",
        facts(scans),
        tag("p.headline", _headline(panels.findings.table, geometry)),
        page.warning_list(found.warnings),
        _film(panels),
        _findings(panels, geometry),
        "" if growth is None else _growth(growth, geometry),
        _maps(panels),
        tag("div.halves", _quality(found), options_section(found.arrays.options)),
    )


def write_overview(found: PhysicalResult, path: str | os.PathLike[str]) -> None:
    """Write one picture: the two scans and the film's middle, above the three maps."""
    panels = Panels(found)
    plane = panels.planes[0]
    earlier, halfway = panels.film(plane, np.array([0, 0.5]))
    cells: list[tuple[str, Image.Image, Scale | None]] = [
        ("Earlier (moving)", earlier, None),
        ("Halfway through the film", halfway, None),
        ("Later (fixed), findings outlined", panels.later(plane), None),
        ("Aligned: earlier magenta, later green", panels.overlays(plane)[1], None),
        ("Change that motion does not explain", panels.change(plane), panels.change_scale),
        ("Growth from earlier to later", panels.growth(plane), panels.growth_scale),
    ]
    width, height = max(plane.size[1], 400), plane.size[0] + 40
    sheet = Image.new("RGB", (3 * width, 2 * height + 90))
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(20)
    for place, (caption, picture, scale) in enumerate(cells):
        left, top = width * (place % 3), height * (place // 3)
        draw.text((left + width // 2, top + 20), caption, font=font, anchor="mm")
        sheet.paste(picture, (left + (width - picture.width) // 2, top + 40))
        if scale:
            sheet.paste(colour_bar(width - 40, 14), (left + 20, top + height + 4))
            stops = zip((20, width // 2, width - 20), astuple(scale), "lmr", strict=True)
            for offset, words, side in stops:
                draw.text((left + offset, top + height + 36), words, font=font, anchor=f"{side}m")
    draw.text((20, sheet.height - 20), page.RESEARCH_ONLY, "grey", font, anchor="lm")
    with atomic_path(path) as scratch:
        sheet.save(scratch, compress_level=1)


def unit_of(geometry: Geometry, power: int = 1) -> str:
    """A file without geometry is measured in pixels."""
    return ("px" if geometry.is_bare else "mm") + ("", "²", "³")[power - 1]


def describe_scan(name: str, geometry: Geometry) -> str:
    grid = f"{describe_size(geometry.size)} pixels"
    if not geometry.is_bare:
        grid += f" of {' x '.join(map(number, geometry.spacing))} mm"
    return f"{name} · {grid}" if name else grid


def options_section(options: Options) -> Element:
    shown = {
        name: "auto" if value is None and name != "prealign" else str(value)
        for name, value in asdict(options).items()
        if name != "spacing"
    }
    return section("Options", "", facts(shown))


def _headline(findings: Mapping[str, np.ndarray], geometry: Geometry) -> str:
    count = len(findings["label"])
    if count == 0:
        return "No findings: no region changed by clearly more than the noise."
    size = f"{number(findings['size'][0])} {unit_of(geometry, len(geometry.shape))}"
    subject = (
        "1 finding: a region" if count == 1 else f"{count} findings. The strongest is a region"
    )
    return f"{subject} of {size} that is {findings['kind'][0]} in the later scan."


def _film(panels: Panels) -> Element:
    rows = []
    for plane in panels.planes:
        frames = panels.film(plane, FILM_TIMES)
        later = figure("Later (fixed)", plane, panels.later(plane), marks=_marks(panels, plane))
        earlier = figure("Earlier (moving)", plane, frames[0])
        rows.append(tag("div.row", earlier, figure("Film", plane, *frames), later))
    steps = ["earlier scan", *(f"{time:.0%} of the way" for time in FILM_TIMES[1:-1]), "later scan"]
    note = (
        "The earlier scan is shown on the later one's grid, after any pre-alignment. Frames in "
        f"between are computed, not scanned. Black is {number(panels.greys.low)} and white is "
        f"{number(panels.greys.high)}."
    )
    if len(rows) > 1:
        focus = "strongest finding" if len(panels.centres) else "middle of the volume"
        note += f" The planes pass through the {focus}."
    return section("Scans and film", note, *rows, page.slider("Time", steps))


def _marks(panels: Panels, plane: Plane) -> list[Element]:
    """The number of each finding that the plane cuts, just above it."""
    labels = plane.cut(panels.findings.labels)
    marks = []
    for label in panels.findings.table["label"][:MOST_FINDINGS_SHOWN]:
        rows, columns = np.nonzero(labels == label)
        if len(rows):
            top, left = np.divide((rows.min(), columns.mean() + 0.5), labels.shape)
            style = f"top:{max(top, 0.06):.1%};left:{left:.1%}"
            marks.append(tag("span.mark", str(label), style=style))
    return marks


def _findings(panels: Panels, geometry: Geometry) -> Content:
    count = len(panels.centres)
    if count == 0:
        return ""
    shown = {name: column[:MOST_FINDINGS_SHOWN] for name, column in panels.findings.table.items()}
    close_ups = [panels.close_ups(row) for row in range(len(shown["label"]))]
    centres = geometry.to_world(panels.centres[:MOST_FINDINGS_SHOWN])
    columns = {
        "Finding": map(str, shown["label"]),
        "Earlier, aligned": (page.embedded(pair[0], "Earlier, aligned") for pair in close_ups),
        "Later": (page.embedded(pair[1], "Later") for pair in close_ups),
        "Became": shown["kind"],
        f"Size ({unit_of(geometry, len(geometry.shape))})": shown["size"],
        "Mean change": shown["mean_change"],
        "Strength (x noise)": shown["strength"],
        f"Centre: {', '.join('xyz'[: geometry.dimension])} ({unit_of(geometry)})": (
            ", ".join(f"{value:.1f}" for value in centre) for centre in centres
        ),
    }
    note = "Regions whose change stands out from the noise, strongest first."
    if geometry.dimension == 3 and not geometry.is_bare:
        note += " Centres are in LPS, as in DICOM."
    if count > MOST_FINDINGS_SHOWN:
        note += f" These are the first {MOST_FINDINGS_SHOWN}; findings.csv lists all {count}."
    return section("Findings", note, table(columns))


def _growth(growth: Mapping[str, Any], geometry: Geometry) -> Element:
    unit = unit_of(geometry, len(geometry.shape))
    labels, before, after, ratios = growth.values()
    columns = {
        "Label": map(str, labels),
        f"Earlier ({unit})": before,
        f"Later ({unit})": after,
        "Growth": (f"{ratio - 1:+.1%}" for ratio in ratios),
    }
    note = "Each structure labelled on the earlier scan, carried along by the motion."
    return section("Growth by label", note, table(columns))


def _maps(panels: Panels) -> Element:
    rows = [
        tag(
            "div.row",
            figure("Alignment", plane, *panels.overlays(plane)[::-1]),
            figure("Change", plane, panels.change(plane)),
            figure("Growth", plane, panels.growth(plane)),
        )
        for plane in panels.planes
    ]
    switch = tag("label.switch", tag("input", type="checkbox"), " Show it before registration")
    legends = tag("div.row", switch, _legend(panels.change_scale), _legend(panels.growth_scale))
    note = (
        "Alignment: the earlier scan is magenta and the later green, so a match is grey. Change: "
        "what motion does not explain, in the later scan's units. Growth: the local change of "
        "size from earlier to later."
    )
    return section("Alignment, change and growth", note, *rows, legends)


def _legend(scale: Scale) -> Element:
    bar = page.embedded(colour_bar(256, 1), "Colour bar", "png")
    return tag("div.scale", bar, tag("div", *(tag("span", words) for words in astuple(scale))))


def _quality(found: PhysicalResult) -> Element:
    quality = found.arrays.quality
    folded = quality.folded_fraction
    checks = {
        "Folds": f"{number(100 * folded)}% of the pixels" if folded else "none",
        "Residual (rms)": f"{number(quality.residual_before)} before, "
        f"{number(quality.residual_after)} after",
        "Inverse error (mean)": f"{quality.inverse_error:.3f} px",
        "Warnings": f"{len(found.warnings)}, listed at the top" if found.warnings else "none",
    }
    return section("Quality", "", facts(checks))
