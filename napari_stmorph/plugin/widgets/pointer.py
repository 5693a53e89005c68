"""Hands the mouse on the canvas to the tools, before napari can pan with it."""

from collections.abc import Callable

import numpy as np
from qtpy.QtCore import QEvent, QObject, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QWidget

from napari_stmorph.plugin.display.annotations import Annotations
from napari_stmorph.plugin.display.tuning import TUNING
from napari_stmorph.plugin.reviewing.tools import Spot, Tools
from napari_stmorph.plugin.session import Session

_Type = QEvent.Type
_PRESSES = (_Type.MouseButtonPress, _Type.MouseButtonDblClick)


class Pointer(QObject):
    """`is_wanted` says whether lesions are on show, to be clicked on."""

    def __init__(
        self,
        canvas: QWidget,
        annotations: Annotations,
        session: Session,
        tools: Tools,
        is_wanted: Callable[[], bool],
    ) -> None:
        super().__init__(annotations)
        self._canvas, self._annotations, self._session = canvas, annotations, session
        self._tools, self._is_wanted = tools, is_wanted
        self._pressed_at: QPointF | None = None
        self._is_drawing = self._has_cross = False
        canvas.installEventFilter(self)

    def eventFilter(self, canvas: QObject, event: QEvent) -> bool:
        if not isinstance(event, QMouseEvent) or not self._is_wanted():
            return False
        position, is_left = event.position(), event.button() == Qt.MouseButton.LeftButton
        if event.type() in _PRESSES and is_left:
            self._pressed_at = position
            spot = self._spot(position)
            self._is_drawing = spot is not None and self._tools.press(spot)
        elif event.type() == _Type.MouseMove:
            self._move(position)
        elif event.type() == _Type.MouseButtonRelease and is_left:
            return self._release(position)
        return self._is_drawing

    def _move(self, position: QPointF) -> None:
        tools, spot = self._tools, self._spot(position)
        tools.move(spot)
        has_cross = spot is not None and (tools.tool or tools.far_end(spot)) is not None
        if has_cross != self._has_cross:
            shapes = Qt.CursorShape
            self._canvas.setCursor(shapes.CrossCursor if has_cross else shapes.ArrowCursor)
            self._has_cross = has_cross

    def _release(self, position: QPointF) -> bool:
        spot, pressed_at, was_drawing = self._spot(position), self._pressed_at, self._is_drawing
        self._pressed_at, self._is_drawing = None, False
        if was_drawing:
            self._tools.move(spot)
            self._tools.release()
        elif pressed_at is not None and spot is not None:
            is_click = (position - pressed_at).manhattanLength() <= TUNING.click_pixels
            if is_click:
                self._tools.click(spot)
        return was_drawing

    def _spot(self, position: QPointF) -> Spot | None:
        """A drag stays in the pane in which it began."""
        annotations, outcome = self._annotations, self._session.outcome
        if outcome is None or (notes := annotations.read()) is None:
            return None
        within = position if self._pressed_at is None else self._pressed_at
        for box, pane in zip(annotations.panes(), notes.panes, strict=False):
            if (visit := pane.visit) is not None and box.contains(within):
                framing = notes.framings[visit]
                if (plane := framing.plane(self._session.viewer.dims)).count(None) == 2:
                    index, beside = (
                        annotations.from_pane(box, framing, position + QPointF(step, 0))
                        for step in (0, 1)
                    )
                    pixel = np.linalg.norm((beside - index) * outcome.visits[visit].spacing)
                    return Spot(visit, index, plane, float(pixel))
        return None
