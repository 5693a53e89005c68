"""What is written over the canvas: each pane's caption, and the findings' outlines and numbers.

A layer lies in one pane only, and napari's own outline is a whole voxel thick, which hides a small
lesion. So a clear widget over the canvas draws them, equally thin at any zoom.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels
from qtpy.QtCore import QEvent, QLineF, QObject, QPointF, QRectF, QSizeF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QResizeEvent
from qtpy.QtWidgets import QWidget

from napari_stmorph.plugin.display.overlays import OUTLINE
from napari_stmorph.plugin.layers.place import Place, apply, slider_point, viewer_factors
from napari_stmorph.report.pictures import FALLING_COLOUR, RISING_COLOUR

VERDICT_COLOURS = {"unreviewed": OUTLINE, "accepted": "#2fe39a", "rejected": "#9aa0a6"}
CHANGE = "Change"  # the pane with this caption gets a legend
_MARGIN = 6
_Align = Qt.AlignmentFlag
_LEGEND = (
    (_Align.AlignTop, "brighter", QColor(*RISING_COLOUR).name()),
    (_Align.AlignBottom, "darker", QColor(*FALLING_COLOUR).name()),
)


@dataclass(frozen=True)
class Notes:
    """What there is to write. `captions` go with the panes, in reading order."""

    captions: list[str]
    footer: str
    help: str  # for a cell of the grid that has no pane
    outlines: Labels | None
    verdicts: Mapping[int, str]
    current: int | None


class Annotations(QWidget):
    def __init__(self, canvas: QWidget, viewer: ViewerModel, read: Callable[[], Notes | None]):
        super().__init__(canvas)
        self._viewer, self._read = viewer, read
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.resize(canvas.size())
        canvas.installEventFilter(self)
        self.show()

    def eventFilter(self, canvas: QObject, event: QEvent) -> bool:
        if isinstance(event, QResizeEvent):
            self.resize(event.size())
        return False

    def paintEvent(self, event: QPaintEvent) -> None:
        if (notes := self._read()) is None:
            return
        outlines = self._outlines(notes.outlines) if notes.outlines else {}
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for at, pane in enumerate(self.panes()):
                painter.setClipRect(pane)
                inner = pane.adjusted(_MARGIN, _MARGIN, -_MARGIN, -_MARGIN)
                if at >= len(notes.captions):
                    _write(painter, inner, _Align.AlignCenter, notes.help, "#9aa0a6")
                    continue
                for label in sorted(outlines, key=lambda label: label == notes.current):
                    verdict = notes.verdicts.get(label, "unreviewed")
                    shifted = np.add(outlines[label], (pane.center().x(), pane.center().y()))
                    _draw(painter, shifted, str(label), verdict, label == notes.current)
                _write(painter, inner, _Align.AlignLeft | _Align.AlignTop, notes.captions[at])
                _write(painter, inner, _Align.AlignLeft | _Align.AlignBottom, notes.footer)
                if notes.captions[at] == CHANGE:
                    for edge, text, ink in _LEGEND:
                        _write(painter, inner, _Align.AlignRight | edge, text, ink)
                painter.setPen(QColor("#414851"))
                painter.drawRect(pane)

    def panes(self) -> Iterator[QRectF]:
        canvas, layers = self._viewer.canvas, self._viewer.layers
        rows, columns = canvas.grid.actual_shape(layers)
        height, width = canvas.viewbox_size(layers)
        down = (self.height() - height) / max(1, rows - 1)
        across = (self.width() - width) / max(1, columns - 1)
        for row, column in np.ndindex(rows, columns):
            yield QRectF(column * across, row * down, width, height)

    def _outlines(self, layer: Labels) -> dict[int, np.ndarray]:
        """For each label on screen, `(n, 2, 2)` ends of lines, as x and y from a pane's middle."""
        dims, camera, place = self._viewer.dims, self._viewer.scene.camera, Place.of(layer)
        shown = [axis - dims.ndim + place.ndim for axis in dims.displayed]
        index = apply(np.linalg.inv(place.to_world), slider_point(dims, place)).round()
        index[shown] = 0
        if len(shown) > 2 or min(shown) < 0 or ((index < 0) | (index >= place.shape)).any():
            return {}
        plane = layer.data[
            tuple(slice(None) if a in shown else int(i) for a, i in enumerate(index))
        ]
        vertical, horizontal = camera.orientation2d
        signs = (1 if vertical == "down" else -1, 1 if horizontal == "right" else -1)
        outlines = {}
        for label, edges in edges_by_label(plane).items():
            points = np.broadcast_to(index, (*edges.shape[:2], place.ndim)).copy()
            points[..., sorted(shown)] = edges
            world = (place.world(points) * viewer_factors(dims, place))[..., shown]
            outlines[label] = ((world - camera.center[-2:]) * signs * camera.zoom)[..., ::-1]
        return outlines


def edges_by_label(plane: np.ndarray) -> dict[int, np.ndarray]:
    """`(n, 2, 2)`: the two ends, in rows and columns, of each pixel side that bounds a label."""
    inside, padded = np.argwhere(plane), np.pad(plane, 1)
    labels = plane[tuple(inside.T)]
    sides, owners = [], []
    for step in np.array([(1, 0), (-1, 0), (0, 1), (0, -1)]):
        bounded = padded[tuple((inside + 1 + step).T)] != labels
        sides.append(inside[bounded, None] + (step + np.outer((1, -1), step[::-1])) / 2)
        owners.append(labels[bounded])
    edges, owner = np.concatenate(sides), np.concatenate(owners)
    return {int(label): edges[owner == label] for label in np.unique(labels)}


def _draw(painter: QPainter, edges: np.ndarray, number: str, verdict: str, chosen: bool) -> None:
    colour = QColor(VERDICT_COLOURS[verdict])
    lines, width = [QLineF(*ends) for ends in edges.reshape(-1, 4).tolist()], 1.8 if chosen else 1
    for pen in (QPen(QColor(0, 0, 0, 70), width + 1.5), QPen(colour, width)):  # to show on white
        painter.setPen(pen)
        painter.drawLines(lines)
    # The number stands clear of the lesion, and that of the current one is a filled badge.
    x, y = edges.reshape(-1, 2).T
    corner = QPointF(x[(at := np.argmax(x - y))] + 3, y[at] - 3)
    size = painter.fontMetrics().size(0, f" {number} ")
    badge = QRectF(corner - QPointF(0, size.height()), QSizeF(size))
    painter.fillRect(badge, colour if chosen else QColor(0, 0, 0, 130))
    painter.setPen(QColor("black") if chosen else colour)
    painter.drawText(badge, _Align.AlignCenter, number)


def _write(painter: QPainter, box: QRectF, align: _Align, text: str, ink: str = "white") -> None:
    if text:
        painter.fillRect(painter.boundingRect(box, align, text), QColor(0, 0, 0, 150))
        painter.setPen(QColor(ink))
        painter.drawText(box, align, text)
