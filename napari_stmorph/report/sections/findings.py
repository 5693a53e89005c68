"""The findings of every interval: the evidence from which the lesions were outlined.

A finding is a patch of difference, such as the rim by which a tumour grew. So one that belongs to a
lesion is given no size or course here, which could be taken for the lesion's.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from napari_stmorph.report.browser import panes
from napari_stmorph.report.browser.page import Content, section, tag
from napari_stmorph.report.browser.viewer import Detail, Stack, View, Viewer
from napari_stmorph.report.comparison import Comparison
from napari_stmorph.report.planes import Plane
from napari_stmorph.report.study import Study
from napari_stmorph.report.words import counted, finding_name, offset_of

_SHARE = 2 / 3  # of the pixels that the lesions get
_NOTE = (
    "Patches that motion does not explain, with the earlier scan deformed onto the later. A patch "
    "may be only the rim of a lesion, and misalignment and artefacts change too. findings.csv has "
    "their measurements."
)


def findings_section(study: Study, viewer: Viewer) -> Element:
    """Without findings, it shows the last interval."""
    rows: list[panes.Row] = []
    most = math.ceil(study.most_pictured / study.last)
    for scan in range(1, study.last + 1):
        comparison = Comparison(study, scan)
        table = comparison.findings.table
        for rank, row in enumerate(np.argsort(table["verdict"] == "rejected", kind="stable")):
            finding = {name: column[row] for name, column in table.items()}
            stacks = _stacks(comparison, finding_name(finding["label"]), is_pictured=rank < most)
            numbers = [viewer.add(stack) for stack in stacks]
            rejected = finding["verdict"] == "rejected"
            if not rejected and all(each.rejected for each in rows):
                opening, figures = numbers, _figures(study, stacks[0])
            rows.append(
                panes.Row(_cells(study, scan, finding), numbers, stacks[0].chosen, rejected)
            )
        if scan == study.last and all(each.rejected for each in rows):
            stacks = _whole_planes(comparison, comparison.focus, "")
            opening, figures = [viewer.add(stack) for stack in stacks], _figures(study, stacks[0])
        viewer.pack(_SHARE / study.last)
    if not any(study.comparable):
        note = "The earlier scan is magenta and the later one green, so a match is grey."
        return section(
            "The scans, aligned", note, panes.reading([], opening, figures), id="findings"
        )
    rejected_count = sum(row.rejected for row in rows)
    title = f"The evidence: {counted(len(rows) - rejected_count, 'finding')}"
    title += f", {rejected_count} rejected" * bool(rejected_count)
    note = _NOTE
    if any(len(result.findings()) > most for result in study.results):
        note += f" After an interval's first {most}, a finding has only a close-up."
    key = panes.change_legend(study.tuning)
    return section(title, note, panes.reading(rows, opening, figures, key), id="findings")


def _figures(study: Study, stack: Stack) -> list[Element]:
    return panes.panes(stack.scenes[stack.at], (0, 1), stills=not study.lesions)


def _stacks(comparison: Comparison, name: str, *, is_pictured: bool) -> list[Stack]:
    focus, (box, _) = comparison.regions.widest(name), comparison.regions.masks[name]
    whole = comparison.planes(focus)[0]
    centre = np.array([(side.start + side.stop - 1) / 2 for side in box])
    close = whole.around(centre, whole.side_around(centre, [box]))
    moves = close.slices_through(box) if is_pictured else range(1)
    scenes = [_scene(comparison, close.moved(k), "neighbour" if k else "close-up") for k in moves]
    gap = float(np.linalg.norm(close.step))
    steps = [offset_of(move * gap, comparison.study.units, "at its widest") for move in moves]
    stack = Stack(scenes, "Close-up", steps, moves.index(0), name)
    return [*_whole_planes(comparison, focus, name), stack] if is_pictured else [stack]


def _whole_planes(comparison: Comparison, index: np.ndarray, chosen: str) -> list[Stack]:
    return [
        Stack([_scene(comparison, plane, "plane")], plane.name or "Whole", chosen=chosen)
        for plane in comparison.planes(index)
    ]


def _scene(comparison: Comparison, plane: Plane, detail: Detail) -> list[View]:
    earlier, later = comparison.study.names[comparison.scan - 1 : comparison.scan + 1]
    views = (
        View(f"{earlier}, aligned", plane, comparison.earlier),
        View(later, plane, comparison.later),
        comparison.difference(plane),
    )
    return [replace(view, regions=comparison.regions, detail=detail) for view in views]


def _cells(study: Study, scan: int, finding: Mapping[str, Any]) -> dict[str, Content]:
    label = int(finding["label"])
    owners = [str(each.number) for each in study.lesions if (scan, label) in each.findings]
    chance, name = finding["chance"], finding.get("sequence")
    sequence = tag("span.verdict", f"in {name}") if name else ""
    judged = panes.verdict(finding["verdict"]) if finding["verdict"] == "accepted" else ""
    return {
        **({study.clock: tag("span.whole", study.interval(scan))} if study.last > 1 else {}),
        "No.": finding_name(label),
        "Became": tag("span", str(finding["kind"]), sequence, judged),
        "Chance": "" if np.isnan(chance) else f"{min(chance, 0.99):.0%}",
        "In lesion": ", ".join(owners) or f"none; {study.units.sized(finding['size'])}",
    }
