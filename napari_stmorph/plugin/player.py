"""Plays a film, by stepping the slider of its first axis. napari has no public way to."""

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QObject, QTimer

from napari_stmorph.plugin.stage import Stage

FRAME_MILLISECONDS = 60


class Player:
    def __init__(self, viewer: ViewerModel, stage: Stage, owner: QObject) -> None:
        self._dims, self._stage = viewer.dims, stage
        self._direction = 1
        self.bounce = True
        # Armed anew after each frame, so that slow frames still leave the window time to answer.
        self._timer = QTimer(owner, interval=FRAME_MILLISECONDS, singleShot=True)
        self._timer.timeout.connect(self._advance)

    def play(self, playing: bool) -> None:
        if playing:
            self._timer.start()
        else:
            self._timer.stop()

    def _advance(self) -> None:
        if (film := self._stage.get("film")) is not None:
            self._step(film)
        self._timer.start()

    def _step(self, film: Layer) -> None:
        axis, count = self._dims.ndim - film.ndim, len(film.data)
        frame = min(round(self._dims.point[axis]), count - 1)
        if not self.bounce or frame == 0:
            self._direction = 1
        elif frame == count - 1:
            self._direction = -1
        self._dims.set_point(axis, (frame + self._direction) % count)
