"""What is written over the canvas: each pane's caption, and its outlines, numbers and diameters.

A layer lies in one pane only, and napari's own outline is a whole voxel thick, which hides a small
lesion. So a clear widget over the canvas draws them, equally thin at any zoom.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from napari.components import ViewerModel
from qtpy.QtCore import QEvent, QLineF, QObject, QPointF, QRectF, QSizeF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF, QResizeEvent
from qtpy.QtWidgets import QWidget

from napari_stmorph.plugin.display.framing import Framing
from napari_stmorph.plugin.display.marks import Line, Mark
from napari_stmorph.report.pictures import FALLING_COLOUR, RISING_COLOUR

HANDLE = 3.5  # half its side, in pixels of the screen
_MARGIN = 6
_LINE_COLOUR = "#5fd7ff"
_SHADOW = QColor(0, 0, 0, 90)  # under every line, to show on white
_Align = Qt.AlignmentFlag
_LEGEND = (("darker", FALLING_COLOUR), ("brighter", RISING_COLOUR))  # from the bottom up


@dataclass(frozen=True, eq=False)
class Stroke:
    """The way that a brush has gone, as `(n, ndim)` indices, and its width on the screen."""

    path: np.ndarray
    width: float
    erases: bool


@dataclass(frozen=True)
class PaneNotes:
    """`visit` is the one on whose voxels the pane lies, if it shows any."""

    caption: str
    footer: str = ""
    visit: int | None = None
    marks: Sequence[Mark] = ()
    sketch: Line | Stroke | None = None  # what the mouse is drawing
    has_legend: bool = False


@dataclass(frozen=True)
class Notes:
    """What there is to write, with the panes in reading order."""

    panes: list[PaneNotes]
    framings: Sequence[Framing] = ()  # by visit
    help: str = ""  # for a cell of the grid that has no pane


class Annotations(QWidget):
    def __init__(self, canvas: QWidget, viewer: ViewerModel, read: Callable[[], Notes | None]):
        super().__init__(canvas)
        self._viewer, self.read = viewer, read
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.resize(canvas.size())
        canvas.installEventFilter(self)
        self.show()

    def eventFilter(self, canvas: QObject, event: QEvent) -> bool:
        if isinstance(event, QResizeEvent):
            self.resize(event.size())
        return False

    def paintEvent(self, event: QPaintEvent) -> None:
        if (notes := self.read()) is None:
            return
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for at, box in enumerate(self.panes()):
                painter.setClipRect(box)
                inner = box.adjusted(_MARGIN, _MARGIN, -_MARGIN, -_MARGIN)
                if at == len(notes.panes):
                    _write(painter, inner, _Align.AlignCenter, notes.help, "#9aa0a6")
                if at >= len(notes.panes):
                    continue
                pane = notes.panes[at]
                self._draw_marks(painter, box, pane, notes.framings)
                _write(painter, inner, _Align.AlignLeft | _Align.AlignTop, pane.caption)
                _write(painter, inner, _Align.AlignLeft | _Align.AlignBottom, pane.footer)
                for line, (text, ink) in enumerate(_LEGEND * pane.has_legend):
                    above = inner.translated(0, -line * painter.fontMetrics().height())
                    _write(
                        painter,
                        above,
                        _Align.AlignRight | _Align.AlignBottom,
                        text,
                        QColor(*ink).name(),
                    )
                painter.setPen(QColor("#414851"))
                painter.drawRect(box)

    def panes(self) -> Iterator[QRectF]:
        canvas, layers = self._viewer.canvas, self._viewer.layers
        rows, columns = canvas.grid.actual_shape(layers)
        height, width = canvas.viewbox_size(layers)
        down = (self.height() - height) / max(1, rows - 1)
        across = (self.width() - width) / max(1, columns - 1)
        for row, column in np.ndindex(rows, columns):
            yield QRectF(column * across, row * down, width, height)

    def to_pane(self, box: QRectF, framing: Framing, indices: np.ndarray) -> np.ndarray:
        """`(..., 2)`: x and y on this widget, of a visit's indices in the pane `box`."""
        world = framing.to_screen(self._viewer.dims, indices)
        from_middle = (world - self._viewer.scene.camera.center[-2:]) * self._pixels_per_unit()
        return from_middle[..., ::-1] + (box.center().x(), box.center().y())

    def from_pane(self, box: QRectF, framing: Framing, spot: QPointF) -> np.ndarray:
        """The reverse of `to_pane`."""
        from_middle = spot - box.center()
        world = np.divide((from_middle.y(), from_middle.x()), self._pixels_per_unit())
        return framing.from_screen(self._viewer.dims, world + self._viewer.scene.camera.center[-2:])

    def _pixels_per_unit(self) -> np.ndarray:
        camera = self._viewer.scene.camera
        vertical, horizontal = camera.orientation2d
        signs = (1 if vertical == "down" else -1, 1 if horizontal == "right" else -1)
        return np.multiply(signs, camera.zoom)

    def _draw_marks(
        self, painter: QPainter, box: QRectF, pane: PaneNotes, framings: Sequence[Framing]
    ) -> None:
        if pane.visit is None:
            return
        visits = {pane.visit, *(mark.visit for mark in pane.marks)}
        planes = {visit: framings[visit].plane(self._viewer.dims) for visit in visits}
        if planes[pane.visit].count(None) != 2:
            return
        for mark in sorted(pane.marks, key=lambda mark: mark.is_chosen):
            framing, plane = framings[mark.visit], planes[mark.visit]
            if not len(edges := self.to_pane(box, framing, mark.edges(plane))):
                continue
            _draw_outline(painter, edges, mark)
            for line in mark.lines:
                if pane.sketch is None and line.lies_in(plane):
                    _draw_line(painter, self.to_pane(box, framing, line.ends), line, edges)
        if isinstance(sketch := pane.sketch, Line):
            _draw_line(painter, self.to_pane(box, framings[pane.visit], sketch.ends), sketch)
        elif sketch is not None:
            path = self.to_pane(box, framings[pane.visit], sketch.path)
            _draw_stroke(painter, path, sketch)


def _draw_outline(painter: QPainter, edges: np.ndarray, mark: Mark) -> None:
    colour = QColor(mark.colour)
    if mark.is_elsewhere:  # as dots, which no one takes for a measurement
        painter.setPen(QPen(colour, 1.6))
        painter.drawPoints(QPolygonF([QPointF(*spot) for spot in edges.mean(axis=1).tolist()]))
        return
    lines = [QLineF(*ends) for ends in edges.reshape(-1, 4).tolist()]
    width = 1.6 if mark.is_chosen else 1
    for pen in (QPen(_SHADOW, width + 1.5), QPen(colour, width)):
        painter.setPen(pen)
        painter.drawLines(lines)
    if mark.name:  # it stands clear of the lesion, and that of the chosen one is a filled badge
        x, y = edges.reshape(-1, 2).T
        corner = QPointF(x[(at := np.argmax(x - y))] + 3, y[at] - 3)
        size = painter.fontMetrics().size(0, f" {mark.name} ")
        badge = QRectF(corner - QPointF(0, size.height()), QSizeF(size))
        painter.fillRect(badge, colour if mark.is_chosen else QColor(0, 0, 0, 130))
        painter.setPen(QColor("black") if mark.is_chosen else colour)
        painter.drawText(badge, _Align.AlignCenter, mark.name)


def _draw_line(painter: QPainter, ends: np.ndarray, line: Line, *outline: np.ndarray) -> None:
    colour = QColor(_LINE_COLOUR)
    for pen in (QPen(_SHADOW, 2.5), QPen(colour, 1)):
        painter.setPen(pen)
        painter.drawLine(QLineF(*ends.ravel().tolist()))
    for x, y in ends.tolist() if line.has_handles else ():
        painter.fillRect(QRectF(x - HANDLE, y - HANDLE, 2 * HANDLE, 2 * HANDLE), colour)
    if line.text:  # under the line and its outline, so that it hides neither
        lowest = max(each[..., 1].max() for each in (ends, *outline))
        beside = QRectF(ends[:, 0].mean(), lowest + 2 * HANDLE, 0, 0)
        align = _Align.AlignHCenter | _Align.AlignTop | Qt.TextFlag.TextDontClip
        _write(painter, beside, align, line.text, _LINE_COLOUR)


def _draw_stroke(painter: QPainter, path: np.ndarray, stroke: Stroke) -> None:
    colour = QColor(*(FALLING_COLOUR if stroke.erases else RISING_COLOUR), 110)
    round_ends = Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap, Qt.PenJoinStyle.RoundJoin
    painter.setPen(QPen(colour, stroke.width, *round_ends))
    points = [QPointF(*spot) for spot in path.tolist()]
    if len(points) > 1:
        painter.drawPolyline(QPolygonF(points))
    else:
        painter.drawPoint(points[0])


def _write(painter: QPainter, box: QRectF, align: int, text: str, ink: str = "white") -> None:
    if text:
        painter.fillRect(painter.boundingRect(box, align, text), QColor(0, 0, 0, 150))
        painter.setPen(QColor(ink))
        painter.drawText(box, align, text)
