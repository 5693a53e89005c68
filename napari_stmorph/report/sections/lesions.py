"""The lesions: a list beside large panes, and then each one at every visit, with its measurements.

Every picture here is of a visit's own scan, which no flow has deformed.
"""

from collections.abc import Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from napari_stmorph.lesions import wording
from napari_stmorph.lesions.changes import change_between
from napari_stmorph.lesions.lesion import Lesion
from napari_stmorph.report.browser import panes
from napari_stmorph.report.browser.charts import size_chart
from napari_stmorph.report.browser.page import Content, section, tag
from napari_stmorph.report.browser.viewer import Detail, Stack, View, Viewer
from napari_stmorph.report.comparison import Comparison
from napari_stmorph.report.planes import Plane
from napari_stmorph.report.sections.measurements import measurements, remarks
from napari_stmorph.report.study import Study
from napari_stmorph.report.words import describe_place, offset_of

_LAYOUTS = {2: "two", 3: "three"}  # of a card, by the number of visits


def lesion_sections(study: Study, viewer: Viewer) -> tuple[Content, Content]:
    """The list with its large panes, and the cards."""
    if not study.lesions:
        return "", ""
    comparison = Comparison(study, 1) if study.last == 1 else None
    shown = sorted({0, study.last - 1, study.last})
    most, rows, cards = study.most_pictured, [], []
    opening: Sequence[View] = ()
    for rank, lesion in enumerate(study.lesions):
        is_rejected, pictured = lesion.verdict == "rejected", Pictured(study, lesion)
        close = pictured.close_ups(every_slice=rank < most)
        stacks = [close]
        if rank < most:
            stacks = pictured.whole_planes("plane" if rank else "close-up")
            stacks.append(pictured.close_ups(every_slice=True, level=True))
        stacks = [_for_large_panes(stack, shown, comparison) for stack in stacks]
        opening = opening or stacks[0].scenes[stacks[0].at]
        numbers = [viewer.add(stack) for stack in stacks]
        card = "" if is_rejected else f"lesion-{lesion.number}"
        rows.append(panes.Row(_cells(study, lesion), numbers, close.chosen, is_rejected, card))
        if card:
            cards.append(_card(study, lesion, close, viewer, card))
    viewer.pack(1)
    figures = panes.panes(opening, (len(shown) - 2, len(shown) - 1), stills=True)
    key = panes.change_legend(study.tuning) if opening[-1].kind == "change" else ""
    note = (
        "Each visit is shown as it was scanned, at one scale, in the slice of its long axis. "
        "± is half the width of a 95% interval. Check every outline."
    )
    if len(study.lesions) > most:
        note += f" After the first {most}, a lesion has only that slice."
    return (
        tag("section", panes.reading(rows, rows[0].stacks, figures, key), id="lesions"),
        section("Each lesion", note, *cards) if cards else "",
    )


class Pictured:
    """The views of one lesion. Each scene has one for every visit."""

    def __init__(self, study: Study, lesion: Lesion) -> None:
        self._study, self._lesion, self._name = study, lesion, str(lesion.number)
        found = [regions.masks.get(self._name) for regions in study.outlines]
        self._boxes = [[own[0]] if own else [] for own in found]
        self._planes = [self._planes_at(scan) for scan in range(len(found))]

    def whole_planes(self, detail: Detail) -> list[Stack]:
        return [
            Stack([self._scene(alike, detail)], alike[-1].name or "Whole", chosen=self._name)
            for alike in zip(*self._planes, strict=True)
        ]

    def close_ups(self, *, every_slice: bool, level: bool = False) -> Stack:
        """Each visit starts at its long axis, or with `level` at the lesion's centre.

        The long axes may lie many slices apart, and only level slices show the same anatomy.
        """
        wholes = [planes[0] for planes in self._planes]
        centres = [np.asarray(outline.centre) for outline in self._lesion.outlines]
        sides = [
            whole.side_around(centre, boxes)
            for whole, centre, boxes in zip(wholes, centres, self._boxes, strict=True)
        ]
        planes = [whole.around(at, max(sides)) for whole, at in zip(wholes, centres, strict=True)]
        if level:
            planes = [plane.through(at) for plane, at in zip(planes, centres, strict=True)]
        if not every_slice or planes[-1].normal is None:
            return Stack([self._scene(planes, "close-up")], "Close-up", chosen=self._name)
        # The visits move together, by the thinnest slice, whichever way each is stored.
        steps = [plane.step for plane in planes]
        gaps = [np.copysign(np.linalg.norm(step), step @ steps[-1]) for step in steps]
        least = min(map(abs, gaps))
        reached = [
            round(move * gap / least)
            for plane, gap, boxes in zip(planes, gaps, self._boxes, strict=True)
            for box in boxes
            for move in plane.slices_through(box)
        ]
        moves = range(min(reached, default=0), max(reached, default=0) + 1)
        scenes = [
            self._scene(
                [p.moved(round(move * least / gap)) for p, gap in zip(planes, gaps, strict=True)],
                "neighbour" if move else "close-up",
            )
            for move in moves
        ]
        start = "at its centre" if level else "at the long axis"
        words = [offset_of(move * least, self._study.units, start) for move in moves]
        return Stack(scenes, "Close-up", words, moves.index(0), self._name)

    def _planes_at(self, scan: int) -> list[Plane]:
        """The plane in which the axes are measured comes first."""
        study = self._study
        planes = study.planes(scan, study.focus(self._lesion, scan), self._boxes[scan])
        axial = study.visits[scan].axial_axis
        return sorted(planes, key=lambda plane: (plane.normal != axial, plane.family))

    def _scene(self, planes: Sequence[Plane], detail: Detail) -> list[View]:
        study, span = self._study, panes.span_of(planes)
        return [
            View(
                study.names[scan],
                plane,
                study.scans[scan],
                regions=study.outlines[scan],
                axes=[axis.ends for axis in (outline.long_axis, outline.short_axis) if axis],
                span=span,
                note="" if outline.present else "Not seen" if outline.scanned else "Not scanned",
                detail=detail,
            )
            for scan, (plane, outline) in enumerate(zip(planes, self._lesion.outlines, strict=True))
        ]


def _for_large_panes(stack: Stack, shown: Sequence[int], comparison: Comparison | None) -> Stack:
    """A series shows its first visit and its last two. A pair has room for the change."""
    scenes = [[scene[scan] for scan in shown] for scene in stack.scenes]
    if comparison:
        for scene in scenes:
            later = scene[-1]
            third = comparison.difference(later.plane)
            scene.append(
                replace(third, regions=later.regions, span=later.span, detail=later.detail)
            )
    return replace(stack, scenes=scenes)


def _cells(study: Study, lesion: Lesion) -> dict[str, Content]:
    first, last, units = lesion.outlines[0], lesion.outlines[-1], study.units
    judged = panes.verdict(lesion.verdict) if lesion.verdict == "accepted" else ""
    return {
        "Lesion": tag(
            "span", str(lesion.number), tag("span.verdict", "target" * bool(lesion.target))
        ),
        "Course": tag("span", lesion.course, judged),
        f"{study.names[0]} ({units.size})": wording.number(units.per_size * first.size),
        f"{study.names[-1]} ({units.size})": wording.number(units.per_size * last.size),
        "Change": tag("span.whole", wording.percent(change_between(first, last))),
    }


def _card(study: Study, lesion: Lesion, close: Stack, viewer: Viewer, name: str) -> Element:
    units = study.units
    figures = panes.panes(close.scenes[close.at], (study.last - 1, study.last))
    pictures = panes.group(
        viewer,
        close,
        tag("div.visits", *figures),
        tag("div.controls", tag("div.buttons", panes.flick_button()), panes.slider("Slice")),
    )
    sizes = units.sizes([outline.size for outline in lesion.outlines])
    errors = units.sizes([outline.size_error for outline in lesion.outlines])
    plot = size_chart(study.times, sizes, errors, f"Size ({units.size})", study.axis)
    place = describe_place(lesion.outlines[-1].centre, study.grids[-1], study.visits[-1])
    notes = [*remarks(study, lesion), tag("p.note", f"Centre in the last scan: {place}.")]
    return tag(
        "article.card",
        tag("h3", wording.describe(lesion, units.for_lesions), " ", panes.verdict(lesion.verdict)),
        tag(
            f"div.parts.{_LAYOUTS.get(len(study.visits), 'many')}",
            pictures,
            tag("div.measures", measurements(study, lesion), *notes),
            plot,
        ),
        id=name,
    )
