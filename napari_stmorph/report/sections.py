"""The sections that are text and tables: the summary, growth, quality and the options."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from napari_stmorph.findings.summary import Summary
from napari_stmorph.findings.table import Findings
from napari_stmorph.report.comparison import comparable
from napari_stmorph.report.page import facts, section, table, tag
from napari_stmorph.report.words import Units, counted, growth_of, number
from napari_stmorph.result.result import Result

GROWTH_NOTE = (
    "Each outline is moved with the tissue, and then grown or shrunk by the change at its edge. "
    "The last columns give the part that is motion."
)
_LENGTHS = ("length_scale", "fine_scale")


def summary_line(summary: Summary, units: Units, scope: str = "") -> Element:
    """The count, the courses and the total size, and how far the reader's review has got."""
    if not summary.count:
        reason = "stand" if summary.rejected else "were detected, which does not rule out change"
        parts = [tag("strong", f"No findings {reason}.")]
    else:
        parts = [
            tag("strong", counted(summary.count, "finding")),
            tag("span", scope),
            *(tag("span.chip", f"{n} {course}") for course, n in summary.courses.items() if n),
            tag("span", f"{units.sized(summary.size)} in all"),
        ]
    verdicts = {
        "accepted": summary.accepted,
        "unreviewed": summary.count - summary.accepted,
        "rejected and left out": summary.rejected,
    }
    review = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items() if count)
    return _headline(*parts, tag("span.note", review), tag("span.note", units.caveat))


def no_meaning(units: Units) -> Element:
    words = "The scans differ in contrast, so change and findings have no meaning."
    return _headline(tag("strong", words), tag("span.note", units.caveat))


def _headline(*parts: Element) -> Element:
    return tag("p.headline", *(piece for part in parts if part.text for piece in (part, " ")))


def growth_section(growth: Mapping[str, Any], units: Units) -> Element:
    """`growth` is the table of a pair, with or without units in its names."""
    columns = {name.partition("_mm")[0]: column for name, column in growth.items()}
    sizes = (columns["size_before"], columns["size_after"], columns.get("size_followed"))
    rows = growth_table(columns["label"], *sizes, units, ("Earlier", "Later"))
    return section("Size of each labelled structure", GROWTH_NOTE, rows)


def growth_table(
    labels: Any, before: Any, moved: Any, followed: Any, units: Units, ends: Sequence[str]
) -> Element:
    """The followed size first, then that by motion alone. A table of the first release has one."""
    before, moved = units.sizes(before), units.sizes(moved)
    followed = moved if followed is None else units.sizes(followed)
    columns = {
        "Label": map(str, labels),
        f"{ends[0]} ({units.size})": before,
        f"{ends[1]} ({units.size})": followed,
        "Growth": (tag("strong", growth_of(ratio)) for ratio in followed / before),
        f"By motion alone ({units.size})": moved,
        "Growth by motion alone": map(growth_of, moved / before),
    }
    return table(columns)


def quality_section(result: Result) -> Element:
    quality, warnings = result.quality, result.warnings
    folded = quality.folded_fraction
    checks = {
        "Compared": f"{np.count_nonzero(result.covered) / result.covered.size:.0%} of the later "
        "scan. The rest lacks data in one scan, and is drawn dark blue",
        "Folds": f"{number(100 * folded)}% of the pixels" if folded else "none",
        "Residual (rms)": f"{number(quality.residual_before)} before, "
        f"{number(quality.residual_after)} after",
        "Inverse error (mean)": f"{quality.inverse_error:.3f} px",
        "Warnings": f"{len(warnings)}, listed at the top" if warnings else "none",
    }
    if not comparable(result):
        del checks["Residual (rms)"]
    return section("Quality", "", facts(checks))


def options_section(results: Sequence[Result], findings: Findings, units: Units) -> Element:
    """Each option as it was given, and what "auto" chose for it in any of the results."""
    given = {name: value for name, value in asdict(results[0].options).items() if name != "spacing"}
    chosen = [result.chosen for result in results]
    shown = {}
    for name in dict.fromkeys([*given, *(name for each in chosen for name in each)]):
        value = given.get(name, "auto")
        if value != "auto" and (value is not None or name == "prealign"):
            shown[name] = _option(name, value, units)
            continue
        values = dict.fromkeys(_option(name, each[name], units) for each in chosen if name in each)
        shown[name] = f"auto: {', '.join(values)}" if values else "auto"
    if any(map(comparable, results)):
        shown["sensitivity"] = number(findings.sensitivity)
        shown["within"] = (
            "everywhere" if findings.within is None else "a mask: no finding lies outside it"
        )
    return section("Options", "", facts(shown))


def _option(name: str, value: Any, units: Units) -> str:
    if value is None:
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    return number(value) + f" {units.length}" * (name in _LENGTHS)
