"""The sections in which a pair is read: the large panes with their list, and each finding."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from napari_stmorph.report.comparison import Comparison, Pictured
from napari_stmorph.report.page import Content, button, facts, section, table, tag
from napari_stmorph.report.pictures import outlined, picture
from napari_stmorph.report.viewer import SMALL, Viewer, group, legend, pane, shape_for, slider
from napari_stmorph.report.words import describe_place, number, place_heading


def large_panes(comparison: Comparison, viewer: Viewer) -> Element:
    """Earlier, later and change side by side, beside the list that steers them."""
    planes = comparison.planes(comparison.focus)
    scans, shape = comparison.scans(planes[0]), shape_for(planes[0])
    earlier = picture(comparison.earlier_greys.levels(scans["earlier"]), planes[0])
    later = picture(comparison.later_greys.levels(scans["later"]), planes[0])
    later = outlined(later, comparison.kept(scans["labels"]))
    if comparison.comparable:
        third = pane("Change", "change", shape)
        key = legend(("darker", "0", "brighter"), comparison.tuning.quiet_change, "change")
    else:
        third = pane("Alignment", "overlay", shape)
        key = tag("span.note", "The earlier scan is magenta, and the later one green.")
    choices = [
        button(plane.name, "plane", aria_pressed=str(plane is planes[0]).lower())
        for plane in planes
        if len(planes) > 1
    ]
    panes = group(
        _views(comparison, viewer, comparison.focus),
        tag(
            "div.row",
            pane("Earlier, aligned", "earlier", shape, still=(earlier, planes[0])),
            pane("Later", "later", shape, still=(later, planes[0])),
            third,
        ),
        tag(
            "div.row.controls",
            tag("div", *choices),
            tag("div", _flick(), tag("a.to-card") if comparison.pictured else ""),
            key,
        ),
        id="large",
    )
    if not comparison.pictured:
        return tag("section", panes)
    return tag("section.reading", _list(comparison, viewer), panes)


def finding_cards(comparison: Comparison, viewer: Viewer, *, rejected: bool) -> Content:
    """The close-ups of the findings that stand, or of those that the reader rejected."""
    cards = [
        _card(comparison, viewer, each) for each in comparison.pictured if each.rejected == rejected
    ]
    verdicts = comparison.findings.table["verdict"]
    count = int(np.sum((verdicts == "rejected") == rejected))
    if not count:
        return ""
    more = f" Pictured here: {len(cards)} of {count}. findings.csv has all." * (len(cards) < count)
    if rejected:
        note = f"The reader rejected these. They count in no total.{more}"
        return tag("div.rejected", section(f"Rejected findings ({count})", note, *cards))
    note = f"The most important first. Check each: misalignment and artefacts change too.{more}"
    return section("Each finding", note, *cards)


def _flick() -> Element:
    hint = "Show the earlier scan in the later one's place, and back (key F)"
    return button("Flick (F)", "flick", title=hint, aria_pressed="false")


def _views(comparison: Comparison, viewer: Viewer, index: np.ndarray) -> list[int]:
    return [viewer.view(plane, comparison.scans) for plane in comparison.planes(index)]


def _list(comparison: Comparison, viewer: Viewer) -> Element:
    found, units = comparison.findings.table, comparison.units
    marks = {
        each.row: {
            "data-label": str(each.label),
            "data-views": " ".join(map(str, _views(comparison, viewer, each.focus))),
            "tabindex": "0",
        }
        for each in comparison.pictured
    }

    def listed(rows: Sequence[int]) -> Element:
        columns = {
            "No.": (str(found["label"][row]) for row in rows),
            "Course": (str(found["course"][row]) for row in rows),
            f"Size ({units.size})": units.texts(found["size"][rows]),
            f"Diameter ({units.length})": (f"{d:.1f}" for d in found["diameter"][rows]),
            "Verdict": (_verdict(found["verdict"][row]) for row in rows),
        }
        return table(columns, [marks.get(row, {}) for row in rows])

    rejected = found["verdict"] == "rejected"
    kept, apart = (np.flatnonzero(which).tolist() for which in (~rejected, rejected))
    return tag(
        "div.list",
        tag(
            "div",
            listed(kept) if kept else "",
            tag("div.rejected", tag("h3", "Rejected"), listed(apart)) if apart else "",
        ),
    )


def _verdict(verdict: str) -> Element:
    return tag(f"span.verdict.{verdict}", str(verdict))


def _card(comparison: Comparison, viewer: Viewer, finding: Pictured) -> Element:
    whole = comparison.planes(finding.focus)[0]
    close = whole.around(finding.box)
    stack, shape = close.stack(finding.box), shape_for(close)
    at = stack.index(close)
    corners = np.array([(side.start, side.stop) for side in close.window]).T - 0.5
    frame = np.sort([whole.locate(corner) for corner in corners], axis=0).clip(0, 1)
    locator = group(
        [viewer.view(whole, comparison.scans)],
        pane("Where", "later", shape, SMALL),
        data_frame=" ".join(f"{share:.4f}" for share in frame.ravel()),
    )
    slices: Content = ""
    if (axis := close.normal) is not None:
        places = [plane.window[axis].start for plane in stack]
        gap, unit = close.geometry.array_spacing[axis], comparison.units.length
        offsets = (gap * (place - places[at]) for place in places)
        steps = [
            f"slice {place}" + f", {offset:+.3g} {unit}" * bool(offset)
            for place, offset in zip(places, offsets, strict=True)
        ]
        slices = slider("Slice", steps, at)
    captions = {"earlier": "Earlier, aligned", "later": "Later", "change": "Change"}
    cut = comparison.close_up(finding)
    hint = (
        "Show the earlier scan shifted into place but not stretched, so a lesion has its old size"
    )
    pictures = group(
        [viewer.view(plane, cut, close=True) for plane in stack],
        tag("div.close-ups", *(pane(w, k, shape, SMALL) for k, w in captions.items()), locator),
        tag(
            "div.controls",
            _flick(),
            button("Undeformed", "undeformed", title=hint, aria_pressed="false"),
            slices,
            button("Show in the large panes", "show", data_label=str(finding.label)),
        ),
        at=at,
        data_selected=str(finding.label),
        data_close="true",
    )
    return tag(
        "article.card", _caption(comparison, finding), pictures, id=f"finding-{finding.label}"
    )


def _caption(comparison: Comparison, finding: Pictured) -> Element:
    geometry, units = comparison.geometry, comparison.units
    row = {name: column[finding.row] for name, column in comparison.findings.table.items()}
    shape = comparison.findings.labels.shape
    centre = np.array([row[f"position_{axis}"] for axis, size in enumerate(shape) if size > 1])
    measures = {
        "Size": units.sized(row["size"]),
        "Longest diameter": f"{row['diameter']:.1f} {units.length}",
        "Became": f"{row['kind']} by {number(abs(row['mean_change']))}",
        "Strength": f"{number(row['strength'])} x noise",
        place_heading(geometry, units): describe_place(centre, geometry),
    }
    return tag(
        "div.caption",
        tag("h3", tag("span.number", str(finding.label)), f" {row['course'].capitalize()}"),
        _verdict(row["verdict"]),
        facts(measures),
    )
