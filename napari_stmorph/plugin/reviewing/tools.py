"""What the mouse does to lesions, on whichever visit lies under it."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from psygnal import Signal

from napari_stmorph.plugin.display.annotations import Stroke
from napari_stmorph.plugin.display.framing import Plane
from napari_stmorph.plugin.display.marks import Line
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.display.tuning import TUNING, Tuning
from napari_stmorph.plugin.reviewing.brush import brushed
from napari_stmorph.plugin.reviewing.lesions import LesionReader
from napari_stmorph.plugin.session import Session


class Tool(StrEnum):
    ADD = "Add"
    DIAMETER = "Diameter"
    PAINT = "Paint"
    ERASE = "Erase"
    MERGE = "Merge"
    SPLIT = "Split"


HINTS = {
    Tool.ADD: "Click in a lesion on any visit, or drag across its longest diameter.",
    Tool.DIAMETER: "Drag this lesion's long axis anew, on any visit.",
    Tool.PAINT: "Paint this lesion on any visit. A loop is filled. [ and ] size the brush.",
    Tool.ERASE: "Rub out part of this lesion, on any visit. [ and ] size the brush.",
    Tool.MERGE: "Click the lesion to join to this one, in a pane or in the list.",
    Tool.SPLIT: "Drag a cut across this lesion, or click to part its separate pieces.",
}
BRUSHES = (Tool.PAINT, Tool.ERASE)


@dataclass(frozen=True, eq=False)
class Spot:
    """Where the mouse is. `pixel` is the length of a pixel of the screen, as spacings are given."""

    visit: int
    index: np.ndarray
    plane: Plane
    pixel: float


@dataclass(eq=False)
class _Gesture:
    tool: Tool
    start: Spot
    path: list[np.ndarray]


class Tools:
    changed = Signal()  # the tool in hand, or what it is drawing

    def __init__(self, session: Session, reader: LesionReader, tuning: Tuning = TUNING) -> None:
        self._session, self._reader, self._tuning = session, reader, tuning
        self.tool: Tool | None = None
        self.brush = tuning.brush_pixels
        self._gesture: _Gesture | None = None
        self._hover: Spot | None = None
        session.presented.connect(self.lay_down)
        session.looked.connect(self._follow_sight)

    def take(self, tool: Tool) -> None:
        """Put a tool in the reader's hand, or lay it down if it is there."""
        session = self._session
        if tool is self.tool or not self._reader.is_open:
            self.lay_down()
        elif tool is not Tool.ADD and self._reader.current is None:
            session.said.emit("Choose a lesion first, in the list or in a pane.", "warning")
            self.lay_down()
        else:
            session.look(warped=False, flicked=False)  # outlines are drawn on a visit's own voxels
            if not session.panes.is_reading:
                session.show_layout(Layout.SIDE_BY_SIDE)
            self.tool, self._gesture = tool, None
            session.said.emit(f"{HINTS[tool]} Esc lays the tool down.", "note")
            self.changed.emit()

    def lay_down(self) -> None:
        self.tool = self._gesture = self._hover = None
        self.changed.emit()

    def resize_brush(self, by: int) -> None:
        self.brush = float(np.clip(self.brush * 2 ** (by / 2), 2, 200))
        self.changed.emit()

    def sketch(self, visit: int) -> Line | Stroke | None:
        """What is being drawn on a visit."""
        if (gesture := self._gesture) is None:
            hover = self._hover
            shows_brush = self.tool in BRUSHES and hover is not None and hover.visit == visit
            return self._stroke([hover.index]) if hover and shows_brush else None
        if gesture.start.visit != visit:
            return None
        if gesture.tool in BRUSHES:
            return self._stroke(gesture.path)
        ends = np.array([gesture.path[0], gesture.path[-1]])
        assert self._session.outcome is not None
        text = f"{self._length(ends, visit):.1f} {self._session.outcome.units.length}"
        return Line(ends, text * (gesture.tool is not Tool.SPLIT))

    def press(self, spot: Spot) -> bool:
        """Return whether this starts a gesture. If not, the mouse pans as usual."""
        if not self._reader.is_open:
            return self.tool is not None
        if self.tool is not None:
            self._gesture = _Gesture(self.tool, spot, [spot.index])
        elif (far_end := self.far_end(spot)) is not None:
            self._gesture = _Gesture(Tool.DIAMETER, spot, [far_end, spot.index])
        self.changed.emit()
        return self._gesture is not None

    def move(self, spot: Spot | None) -> None:
        self._hover = spot
        if self._gesture is not None and spot is not None:
            self._gesture.path.append(spot.index)
        if self._gesture is not None or self.tool in BRUSHES:
            self.changed.emit()

    def release(self) -> None:
        gesture, self._gesture = self._gesture, None
        if gesture is not None:
            self._finish(gesture)
        self.changed.emit()

    def click(self, spot: Spot) -> None:
        """With no tool in hand."""
        if (number := self._reader.lesion_at(spot.visit, spot.index)) is not None:
            self._reader.take_in_hand(number)

    def pick(self, number: int) -> None:
        """The reader chose a lesion's row."""
        if self.tool is Tool.MERGE:
            self.lay_down()
            self._reader.merge(number)
        else:
            self._reader.go_to(number)

    def far_end(self, spot: Spot) -> np.ndarray | None:
        """If the mouse is on an end of the long axis of the lesion in hand, its other end."""
        axis = self._reader.long_axis(spot.visit)
        if axis is not None and axis.lies_in(spot.plane):
            reaches = [self._length(np.array([end, spot.index]), spot.visit) for end in axis.ends]
            if min(reaches) <= self._tuning.grasp_pixels * spot.pixel:
                return axis.ends[np.argmax(reaches)]
        return None

    def _finish(self, gesture: _Gesture) -> None:
        reader, tool, start = self._reader, gesture.tool, gesture.start
        ends = np.array([gesture.path[0], gesture.path[-1]])
        moved = self._length(np.array([start.index, ends[1]]), start.visit) / start.pixel
        is_drag = moved > self._tuning.click_pixels
        if tool in BRUSHES:
            reader.repaint(start.visit, lambda mask: self._brushed(mask, gesture))
        elif tool is Tool.ADD:
            reader.add(ends if is_drag else ends[:1], start.visit, then=self.lay_down)
        elif tool is Tool.MERGE:
            if (number := reader.lesion_at(start.visit, start.index)) is None:
                self._session.said.emit(f"No lesion is outlined there. {HINTS[tool]}", "warning")
            else:
                self.pick(number)
        elif tool is Tool.SPLIT:
            reader.split(start.visit, ends if is_drag else None, then=self.lay_down)
        elif is_drag:
            reader.set_diameter(start.visit, ends, then=self.lay_down)

    def _brushed(self, mask: np.ndarray, gesture: _Gesture) -> np.ndarray:
        assert self._session.outcome is not None
        start, spacing = gesture.start, self._session.outcome.visits[gesture.start.visit].spacing
        radius, erase = self.brush * start.pixel / 2, gesture.tool is Tool.ERASE
        return brushed(mask, start.plane, np.array(gesture.path), radius, spacing, erase)

    def _stroke(self, path: list[np.ndarray]) -> Stroke:
        return Stroke(np.array(path), self.brush, self.tool is Tool.ERASE)

    def _length(self, ends: np.ndarray, visit: int) -> float:
        assert self._session.outcome is not None
        spacing = self._session.outcome.visits[visit].spacing
        return float(np.linalg.norm((ends[1] - ends[0]) * spacing))

    def _follow_sight(self) -> None:
        if self.tool is not None and self._session.sight and self._session.sight.warped:
            self.lay_down()
