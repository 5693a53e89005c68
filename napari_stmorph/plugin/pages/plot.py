"""A small line plot. It paints in well under a millisecond."""

from collections.abc import Mapping, Sequence

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_stmorph.plugin.display.overlays import COLOURS

_Align, _Style = Qt.AlignmentFlag, Qt.PenStyle


class LinePlot(QWidget):
    """Named lines over one x axis. The y axis starts at zero."""

    def __init__(self, height: int) -> None:
        super().__init__()
        self.setMinimumHeight(height)
        self.show_lines([], {}, "", "")

    def show_lines(
        self,
        x: Sequence[float],
        lines: Mapping[str, np.ndarray],
        x_title: str,
        y_title: str,
        colours: Sequence[str] = COLOURS,
        dashed: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """`dashed` gives some of the lines a second one, in the same colour. NaN is left out."""
        self.x_values, self.lines, self.dashed = x, lines, dashed or {}
        self._titles, self._colours = (x_title, y_title), colours
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if len(self.x_values) < 2 or not self.lines:
            return
        left, right = self.x_values[0], self.x_values[-1]
        drawn = [*self.lines.values(), *(self.dashed.get(name, ()) for name in self.lines)]
        top = np.nan_to_num(np.concatenate(drawn)).max() or 1.0
        top_text = f"{top:,.0f}" if top >= 100 else f"{top:.2g}"
        row, width_of = self.fontMetrics().height(), self.fontMetrics().horizontalAdvance
        frame = QRectF(self.rect()).adjusted(width_of(top_text) + 6, row + 4, -4, -row - 2)
        below = QRectF(frame.left(), frame.bottom() + 2, frame.width(), row)
        beside = QRectF(0, frame.top() - row / 4, frame.left() - 4, frame.height() + row / 2)

        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            ink = self.palette().windowText().color()
            ink.setAlpha(170)
            painter.setPen(ink)
            painter.drawPolyline([frame.topLeft(), frame.bottomLeft(), frame.bottomRight()])
            painter.drawText(beside, _Align.AlignRight | _Align.AlignTop, top_text)
            painter.drawText(beside, _Align.AlignRight | _Align.AlignBottom, "0")
            painter.drawText(below, _Align.AlignLeft, f"{left:g}")
            painter.drawText(below, _Align.AlignHCenter, self._titles[0])
            painter.drawText(below, _Align.AlignRight, f"{right:g}")
            legend = QPointF(0, self.fontMetrics().ascent())
            painter.drawText(legend, self._titles[1])
            legend += QPointF(width_of(self._titles[1] + "   "), 0)

            across = np.interp(self.x_values, (left, right), (frame.left(), frame.right()))
            for number, (name, line) in enumerate(self.lines.items()):
                colour = QColor(self._colours[number % len(self._colours)])
                styles = ((self.dashed.get(name, ()), _Style.DashLine), (line, _Style.SolidLine))
                for values, style in styles:
                    up = frame.bottom() - np.asarray(values) * (frame.height() / top)
                    points = [
                        QPointF(x, y) for x, y in zip(across, up, strict=False) if np.isfinite(y)
                    ]
                    painter.setPen(QPen(colour, 1.5, style))
                    painter.drawPolyline(QPolygonF(points))
                painter.setPen(QPen(colour, 5, _Style.SolidLine, Qt.PenCapStyle.RoundCap))
                painter.drawPoints(QPolygonF(points))
                painter.drawText(legend, name)
                legend += QPointF(width_of(name + "   "), 0)
