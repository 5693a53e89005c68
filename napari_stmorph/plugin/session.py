"""What the parts of the panel share: the viewer, the working thread and the latest outcome."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.utils.events import EventEmitter
from psygnal import Signal
from qtpy.QtCore import QObject

from napari_stmorph.plugin.display.result_layers import ResultLayers
from napari_stmorph.plugin.layers.lookup import LayerData, go_to
from napari_stmorph.plugin.layers.place import Place, apply, slider_point
from napari_stmorph.plugin.runs.jobs import Job, Jobs
from napari_stmorph.plugin.runs.outcomes import Outcome

BAD_INPUT = (ValueError, TypeError, OSError)


class Session:
    presented = Signal()  # there is a new outcome
    said = Signal(str, str)  # a message, and its tone: "note", "warning" or "error"

    def __init__(self, viewer: ViewerModel, owner: QObject) -> None:
        self.viewer, self.owner = viewer, owner
        self.shown = ResultLayers(viewer)
        self.jobs = Jobs(owner, self.complain)
        self.outcome: Outcome | None = None
        self.keep_layers = False
        self.closed = False
        self._listening: list[tuple[EventEmitter, Callable[..., None]]] = []

    def listen(self, event: EventEmitter, callback: Callable[..., None]) -> None:
        """Connect to the viewer until `close`. A closed panel must not go on changing layers."""
        event.connect(callback)
        self._listening.append((event, callback))

    def listen_to_sliders(self, callback: Callable[[], None]) -> None:
        events = self.viewer.dims.events
        for event in (events.point, events.order, events.ndisplay):
            self.listen(event, callback)

    def close(self) -> None:
        self.closed = True
        self.jobs.drop_all()
        while self._listening:
            event, callback = self._listening.pop()
            event.disconnect(callback)

    def present(self, outcome: Outcome, film: LayerData, summary: str) -> None:
        if self.keep_layers:
            self.shown.keep()
        self.outcome = outcome
        dims = self.viewer.dims
        layer = self.shown.show(film)
        time_axis = dims.ndim - layer.ndim
        dims.rollable = [can and axis != time_axis for axis, can in enumerate(dims.rollable)]
        self._face(outcome.place)
        self.presented.emit()
        warnings = outcome.film.warnings
        self.said.emit("\n".join([summary, *warnings]), "warning" if warnings else "note")

    def later(self, work: Callable[[], Any], finish: Callable[[Any], None]) -> Job:
        return self.jobs.start(lambda job: work(), finish)

    def complain(self, error: BaseException) -> None:
        if isinstance(error, BAD_INPUT):
            self.said.emit(str(error), "error")
        elif isinstance(error, MemoryError):
            self.said.emit("There is not enough memory. Compare a slice, or crop first.", "error")
        else:
            logging.getLogger("napari_stmorph").error("The panel's work failed.", exc_info=error)
            self.said.emit(f"An unexpected fault: {error!r}. The log has the details.", "error")

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Show bad input in the panel, rather than as a traceback."""
        try:
            yield
        except BAD_INPUT as error:
            self.complain(error)

    def _face(self, place: Place) -> None:
        """Bring a slice's result on screen, if it is not there."""
        dims = self.viewer.dims
        wide = [axis + dims.ndim - place.ndim for axis in place.wide_axes]
        if not set(dims.order[-2:]) <= set(wide):
            dims.order = [*(axis for axis in dims.order if axis not in wide), *wide]
        index = apply(np.linalg.inv(place.to_world), slider_point(dims, place)).round()
        missed = [axis for axis, length in enumerate(place.shape) if length == 1 and index[axis]]
        if missed:
            go_to(self.viewer, place, np.zeros(place.ndim), missed)
