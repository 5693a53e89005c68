"""The report of one pair, as one page of HTML."""

import os
from collections.abc import Mapping
from typing import Any

from napari_stmorph.findings.summary import summarise
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report import page, sections
from napari_stmorph.report.comparison import Comparison
from napari_stmorph.report.motion import motion_section
from napari_stmorph.report.overview import write_overview as write_overview
from napari_stmorph.report.page import tag
from napari_stmorph.report.reading import finding_cards, large_panes
from napari_stmorph.report.tuning import TUNING, Tuning
from napari_stmorph.report.viewer import Viewer
from napari_stmorph.report.words import Units, describe_scan


def write_report(
    found: PhysicalResult,
    path: str | os.PathLike[str],
    *,
    names: tuple[str, str] = ("", ""),
    growth: Mapping[str, Any] | None = None,
    tuning: Tuning = TUNING,
) -> None:
    """Write report.html. `names` are those of fixed and moving; `growth` is a growth table."""
    comparison = Comparison(found, tuning)
    units, moving_units = (
        comparison.units,
        Units.of(found.moving_geometry, found.warnings, "moving"),
    )
    viewer = Viewer(comparison.windows, units, tuning)
    scans = {
        "Earlier (moving)": describe_scan(names[1], found.moving_geometry, moving_units),
        "Later (fixed)": describe_scan(names[0], found.fixed_geometry, units),
    }
    if comparison.comparable:
        summary = sections.summary_line(summarise(comparison.findings.table), units)
    else:
        summary = sections.no_meaning(units)
    page.write_page(
        path,
        "What changed between two scans",
        summary,
        tag("div.scans", page.facts(scans)),
        page.warning_list(found.warnings),
        viewer.toolbar(),
        large_panes(comparison, viewer),
        "" if growth is None else sections.growth_section(growth, units),
        finding_cards(comparison, viewer, rejected=False),
        motion_section(comparison, viewer),
        finding_cards(comparison, viewer, rejected=True),
        tag(
            "div.halves",
            sections.quality_section(found.arrays),
            sections.options_section([found.arrays], comparison.findings, units),
        ),
        viewer.script(comparison.rejected, comparison.change_limit),
    )
