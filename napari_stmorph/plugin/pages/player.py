"""Plays a film, by stepping the slider of its first axis. napari has no public way to."""

from qtpy.QtCore import QTimer

from napari_stmorph.plugin.display.lazy_film import LazyFilm
from napari_stmorph.plugin.runs.jobs import Job
from napari_stmorph.plugin.session import Session

FRAME_MILLISECONDS = 60


class Player:
    """Each frame is made on the working thread, and shown only when it is ready."""

    def __init__(self, session: Session) -> None:
        self._session, self._dims = session, session.viewer.dims
        self._direction = 1
        self._making: Job | None = None
        self.bounce = True
        # Armed anew after each frame, so that slow drawing still leaves the window time to answer.
        self._timer = QTimer(session.owner, interval=FRAME_MILLISECONDS, singleShot=True)
        self._timer.timeout.connect(self._advance)

    @property
    def frame(self) -> int:
        if (film := self._session.shown.get("film")) is None:
            return 0
        return min(round(self._dims.point[-film.ndim]), len(film.data) - 1)

    def play(self, playing: bool) -> None:
        if playing:
            self._timer.start()
        else:
            self._timer.stop()

    def go_to(self, frame: int) -> None:
        if (film := self._session.shown.get("film")) is not None:
            self._dims.set_point(self._dims.ndim - film.ndim, frame % len(film.data))

    def _advance(self) -> None:
        film = self._session.shown.get("film")
        if film is not None and self._has_made(following := self._following(len(film.data))):
            self.go_to(following)
            self._has_made(self._following(len(film.data)))
        self._timer.start()

    def _following(self, count: int) -> int:
        if not self.bounce or self.frame == 0:
            self._direction = 1
        elif self.frame == count - 1:
            self._direction = -1
        return (self.frame + self._direction) % count

    def _has_made(self, frame: int) -> bool:
        """Whether the frame is ready. If not, start on it."""
        layers = filter(None, map(self._session.shown.get, ("film", "carried labels")))
        films: list[LazyFilm] = [layer.data for layer in layers if layer.visible]
        missing = [film for film in films if frame < len(film) and not film.is_ready(frame)]
        if missing and not self._session.jobs.holds(self._making):
            self._making = self._session.later(
                lambda: [film.prepare(frame) for film in missing], lambda _: None
            )
        return not missing
