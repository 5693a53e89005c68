"""The page that a run ends on: each lesion before and after, the tools, and the targets' sums."""

import functools
import math

import numpy as np

from napari_stmorph.lesions import wording
from napari_stmorph.lesions.changes import change_between, changes
from napari_stmorph.lesions.lesion import Lesion, course_between
from napari_stmorph.plugin.display.marks import Mark
from napari_stmorph.plugin.display.sight import Sight, title_of
from napari_stmorph.plugin.pages.plot import LinePlot
from napari_stmorph.plugin.pages.region_page import RegionPage
from napari_stmorph.plugin.pages.region_table import Row
from napari_stmorph.plugin.reviewing.lesions import LesionReader
from napari_stmorph.plugin.reviewing.tools import HINTS, Tool, Tools
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.frame import Message
from napari_stmorph.plugin.widgets.parts import button, column, latch, row

TOOL_KEYS = {Tool.ADD: "D", Tool.PAINT: "P", Tool.ERASE: "E", Tool.MERGE: "M", Tool.SPLIT: "K"}
_TARGET_SIGNS = {"": "", "lesion": " T", "node": " N"}


class LesionsPage(RegionPage):
    reader: LesionReader

    def __init__(self, session: Session) -> None:
        super().__init__(session, reader := LesionReader(session))
        self.tools = Tools(session, reader)
        self._filled: object = None
        self.tool_buttons = {
            tool: latch(
                tool.value,
                HINTS[tool] + (f" ({TOOL_KEYS[tool]})" if tool in TOOL_KEYS else ""),
                functools.partial(self.tools.take, tool),
            )
            for tool in Tool
        }
        self.target_buttons = {
            kind: latch(text, tooltip, functools.partial(reader.switch_target, kind))
            for kind, text, tooltip in (
                ("lesion", "Target", "Count its long axis in the sums of RECIST and RANO (T)"),
                (
                    "node",
                    "Node",
                    "A target that is a lymph node counts by its short axis (Shift+T)",
                ),
            )
        }
        self.remove_button = button("Remove", "Take it off the list", reader.remove)
        self.undo_button = button("Undo", "Take the last correction back (Ctrl+Z)", reader.undo)
        self.plot, self.sums = LinePlot(height=64), Message(lines=2, most=9)
        self._tool_row = row(*self.tool_buttons.values(), stretch=())
        edits = row(*self.target_buttons.values(), self.remove_button, self.undo_button, stretch=())
        rows = (line.native for line in (self._verdicts, self._tool_row, edits))
        layout = column(self, self.summary, self.table, self.plot, self.sums, *rows)
        for part in (self.table, self.sums):
            layout.setStretchFactor(part, 1)
        self.tools.changed.connect(self._show_tool)
        session.looked.connect(self._follow_sight)

    def marks(self, visit: int) -> list[Mark]:
        return self.reader.marks(visit)

    def _pick(self, number: int) -> None:
        self.tools.pick(number)

    def _show_tool(self) -> None:
        for tool, pressed in self.tool_buttons.items():
            pressed.native.setChecked(tool is self.tools.tool)

    def _follow_sight(self) -> None:
        if (sight := self._session.sight) and self._filled != self._contents(sight):
            self._refresh()

    def _contents(self, sight: Sight) -> object:
        return list(self.reader.lesions.values()), sight.earlier, sight.later

    def _refresh(self) -> None:
        reader, sight = self.reader, self._session.sight
        if sight is None:
            self.table.setRowCount(0)
            return
        if self._filled != (contents := self._contents(sight)):
            self._filled = contents
            self._fill(sight)
        in_hand = reader.lesions.get(reader.current or 0)
        for kind, pressed in self.target_buttons.items():
            pressed.native.setChecked(in_hand is not None and in_hand.target == kind)
        for pressed in (*self.target_buttons.values(), self.remove_button):
            pressed.enabled = reader.is_open and in_hand is not None
        self.undo_button.enabled = reader.is_open and reader.review.can_undo
        self._plot(in_hand, sight)
        super()._refresh()

    def _fill(self, sight: Sight) -> None:
        reader, units = self.reader, self.reader.units
        lesions = list(reader.lesions.values())
        divisor, unit = units.of_size(max((lesion.largest for lesion in lesions), default=0))
        earlier, later = (title_of(sight.outcome, at) for at in (sight.earlier, sight.later))
        unit = unit or sight.outcome.units.size
        headings = {
            "No.": "The most important first. T marks a target, and N a target node",
            "Course": "Stable: the change is within its error. Transient: it came and went",
            "Before": earlier,
            "After": later,
            "Change": "Of the size, with half the width of a 95% interval",
        }
        self.table.fill(headings, [self._row(lesion, sight, divisor, unit) for lesion in lesions])
        advice = self._still_to_review() if lesions else "To measure one, press Add."
        self.summary.setText(f"{wording.headline(lesions)} {advice}")
        sums = wording.response_lines(reader.review.response(), units)
        lines = dict.fromkeys([wording.RESEARCH_ONLY, *sums, *reader.review.target_notes()])
        self.sums.say("\n".join(lines))  # the caution first, since the rest may scroll
        self.sums.setVisible(bool(sums))

    def _row(self, lesion: Lesion, sight: Sight, divisor: float, unit: str) -> Row:
        before, after = (lesion.outlines[visit] for visit in (sight.earlier, sight.later))
        change, course = change_between(before, after), lesion.course
        if (sight.earlier, sight.later) != (0, sight.outcome.last):
            course = (
                course_between(before, after) if before.scanned and after.scanned else "not scanned"
            )
        if course == "resolved" and before.size == 0:  # its row would else show only zeros
            course = "transient"
        cells = [
            (f"{lesion.number}{_TARGET_SIGNS[lesion.target]}", lesion.number),
            (course, course),
            (wording.number(before.size / divisor), before.size),
            (f"{wording.number(after.size / divisor)} {unit}", after.size),
            (wording.percent(change), change.percent),
        ]
        return Row(lesion.number, cells, lesion.verdict, self._tooltip(lesion, sight))

    def _tooltip(self, lesion: Lesion, sight: Sight) -> str:
        units, visits = self.reader.units, sight.outcome.visits
        days = [visit.time for visit in visits] if visits[0].in_days else None
        lines = [wording.describe(lesion, units)]
        for visit, (outline, moved) in enumerate(
            zip(lesion.outlines, changes(lesion, days), strict=True)
        ):
            parts = [units.sizes(outline.size) if outline.scanned else "not scanned"]
            parts += ["drawn by the reader"] * (outline.drawn_by == "reader")
            parts += ["its edge is partly a guess"] * outline.merges
            if visit > 1 and (from_nadir := wording.percent(moved.nadir)):
                parts.append(f"{from_nadir} from nadir")
            if math.isfinite(time := moved.doubling_time):
                parts.append(f"{'doubles' if time > 0 else 'halves'} in {abs(time):.0f} days")
            lines.append(f"{title_of(sight.outcome, visit)}: {', '.join(parts)}")
        return "\n".join(lines)

    def _plot(self, lesion: Lesion | None, sight: Sight) -> None:
        visits = sight.outcome.visits
        self.plot.setVisible(len(visits) > 2)
        if lesion is None:
            self.plot.show_lines([], {}, "", "")
            return
        divisor, unit = self.reader.units.of_size(lesion.largest)
        sizes = {f"lesion {lesion.number}": np.array([o.size for o in lesion.outlines]) / divisor}
        times = [visit.time for visit in visits]
        self.plot.show_lines(times, sizes, "day" if visits[0].in_days else "time", unit)
