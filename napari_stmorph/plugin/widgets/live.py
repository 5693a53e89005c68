"""Notice when the viewer changes what a run would be given: the slice, or a mask's pixels."""

import zlib
from collections.abc import Callable
from typing import Any

from napari.layers import Labels
from qtpy.QtCore import QTimer

from napari_stmorph.plugin.runs.solve import Run
from napari_stmorph.plugin.session import BAD_INPUT, Session


class InputWatcher:
    """While `start`ed, calls `on_change` whenever `describe` would give other pixels."""

    def __init__(
        self, session: Session, describe: Callable[[], Run], on_change: Callable[[], None]
    ) -> None:
        self._describe, self._on_change = describe, on_change
        self._seen: dict[Callable[[Run], Any], Any] = {}
        # napari announces a stroke before it writes the pixels, so they are read afterwards.
        self._after_stroke = QTimer(session.owner, singleShot=True)
        self._after_stroke.timeout.connect(lambda: self._check(_paint))
        session.listen_to_sliders(self._check_slices)
        session.listen(session.viewer.layers.events.inserted, self._on_inserted)
        for layer in session.viewer.layers:
            self._follow(layer)

    def start(self) -> None:
        self._seen = {aspect: self._read(aspect) for aspect in (_slices, _paint)}

    def stop(self) -> None:
        self._seen = {}

    def _on_inserted(self, event: Any) -> None:
        self._follow(event.value)

    def _follow(self, layer: object) -> None:
        if isinstance(layer, Labels):
            layer.events.paint.connect(self._check_paint)
            layer.events.set_data.connect(self._check_paint)  # the only event that undo sends

    def _check_slices(self) -> None:
        self._check(_slices)

    def _check_paint(self) -> None:
        if self._seen:
            self._after_stroke.start()

    def _check(self, aspect: Callable[[Run], Any]) -> None:
        if self._seen and self._seen[aspect] != (now := self._read(aspect)):
            self._seen[aspect] = now
            self._on_change()

    def _read(self, aspect: Callable[[Run], Any]) -> Any:
        try:
            return aspect(self._describe())
        except BAD_INPUT:
            return None


def _slices(run: Run) -> list[tuple[slice, ...]]:
    return [crop.box for crop in run.inputs if not crop.labels]


def _paint(run: Run) -> list[int]:
    return [zlib.crc32(crop.pixels().tobytes()) for crop in run.inputs if crop.labels]
