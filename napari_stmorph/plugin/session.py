"""What the parts of the panel share: the viewer, the working thread and the latest outcome."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.utils.events import EventEmitter
from psygnal import Signal, SignalInstance
from qtpy.QtCore import QObject, QTimer

from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.display.orientation import orientation_of
from napari_stmorph.plugin.display.pane_layers import PaneLayers
from napari_stmorph.plugin.display.panes import Layout, Panes
from napari_stmorph.plugin.display.result_layers import ResultLayers
from napari_stmorph.plugin.display.sight import PANE_ROLES, Sight
from napari_stmorph.plugin.layers.lookup import LayerData, go_to, noted
from napari_stmorph.plugin.layers.place import Place, apply, slider_point
from napari_stmorph.plugin.runs.jobs import Job, Jobs
from napari_stmorph.plugin.runs.outcomes import Outcome
from napari_stmorph.plugin.runs.wording import describe_match

BAD_INPUT = (ValueError, TypeError, OSError)


class Session:
    presented = Signal()  # there is a new outcome
    looked = Signal()  # there is a new sight
    assessed = Signal()  # the warnings have changed
    said = Signal(str, str)  # a message, and its tone: "note", "warning" or "error"
    waiting_changed = Signal()

    def __init__(self, viewer: ViewerModel, owner: QObject) -> None:
        self.viewer, self.owner = viewer, owner
        self.orientation = orientation_of(viewer)
        self.shown = ResultLayers(viewer)
        self.panes = Panes(viewer, self.shown)
        self.jobs = Jobs(owner, self.complain)
        self.sight: Sight | None = None
        self._pane_layers: PaneLayers | None = None
        self._making: Job | None = None
        self._assessing: Job | None = None
        self.warnings: tuple[str, ...] = ()
        self.keep_layers = False
        self.closed = False
        self._awaited: list[Job] = []
        self._listening: list[tuple[EventEmitter | SignalInstance, Callable[..., None]]] = []
        self.jobs.timer.timeout.connect(self.notice_finished)
        owner.destroyed.connect(self._stop_listening)

    @property
    def outcome(self) -> Outcome | None:
        return self.sight.outcome if self.sight else None

    @property
    def awaited(self) -> Job | None:
        """The run or export that the user waits for. Until it ends, the review stands still."""
        return next(filter(self.jobs.holds, self._awaited), None)

    def listen(self, event: EventEmitter | SignalInstance, callback: Callable[..., None]) -> None:
        """Connect to the viewer until `close`. A closed panel must not go on changing layers."""
        event.connect(callback)
        self._listening.append((event, callback))

    def listen_to_sliders(self, callback: Callable[[], None]) -> None:
        events = self.viewer.dims.events
        for event in (events.point, events.order, events.ndisplay):
            self.listen(event, callback)

    def soon(self, action: Callable[[], None]) -> None:
        """Act once napari has finished the change that it is announcing."""
        QTimer.singleShot(0, self.owner, lambda: None if self.closed else action())

    def close(self) -> None:
        self.jobs.drop_all()
        self._stop_listening()
        if self.panes.is_reading:
            self.panes.show(Layout.FILM)

    def _stop_listening(self) -> None:
        self.closed = True
        while self._listening:
            event, callback = self._listening.pop()
            event.disconnect(callback)

    def present(self, sight: Sight, film: LayerData, summary: str, layout: Layout) -> None:
        dims, outcome = self.viewer.dims, sight.outcome
        # A batch spares napari redrawing for each new layer, but ends by collecting garbage.
        is_first = self.keep_layers or self.shown.get("film") is None
        batch = self.viewer.layers.batched_update() if is_first else nullcontext()
        with batch, self.panes.changing_layers(layout):
            if self.keep_layers:
                self.shown.keep()
            self.sight, self._pane_layers = sight, PaneLayers(outcome)
            for role in {*PANE_ROLES, "followed labels"} - {pane.role for pane in sight.panes()}:
                self.shown.remove(role)
            self.shown.show(film)
            self._fill_panes()
            time_axis = dims.ndim - self.shown.get("film").ndim
            dims.rollable = [can and axis != time_axis for axis, can in enumerate(dims.rollable)]
            self._face(outcome.place)
        self.presented.emit()
        self.looked.emit()
        self.said.emit(summary, "note")
        self._assess(outcome, summary)

    def forget(self) -> None:
        self.jobs.drop(self._assessing)
        self.sight = self._pane_layers = None
        self._warn(())

    def repeat_warnings(self) -> None:
        self.said.emit("\n".join(self.warnings), "warning")

    def look(self, **changes: Any) -> None:
        """Change fields of the sight. The window and the place on screen stay."""
        if self.sight is None or self._pane_layers is None:
            return
        for layer in self.shown.by_role.values():
            if window := noted(layer).get("window"):
                self._pane_layers.limits[window] = tuple(layer.contrast_limits)
        self.sight = replace(self.sight, **changes)
        with self.panes.holding_sliders(), self.panes.changing_layers():
            self._fill_panes()
        self.looked.emit()

    def show(self, layer: LayerData) -> None:
        with self.panes.changing_layers():
            self.shown.show(layer)

    def remove(self, role: str) -> None:
        if self.shown.get(role) is not None:
            with self.panes.changing_layers():
                self.shown.remove(role)

    def show_layout(self, layout: Layout) -> None:
        if self.outcome is not None and layout is not Layout.SCANS:
            if self.shown.get("film") is None:  # the user deleted it
                self.show(overlays.film(self.outcome, overlays.Look()))
            if not self.panes.offers(layout):
                self.look()
            self._face(self.outcome.place)
        if layout is not self.panes.layout:
            self.panes.show(layout)

    def faces_outcome(self) -> bool:
        """Whether the sliders are on the slice that was compared. A volume is always on show."""
        return self.outcome is None or not any(self._misses(self.outcome.place))

    def later(self, work: Callable[[], Any], finish: Callable[[Any], None]) -> Job:
        return self.jobs.start(lambda job: work(), finish)

    def wait_for(self, work: Callable[[Job], Any], finish: Callable[[Any], None]) -> Job:
        """Start a job that the progress bar follows."""
        self._awaited.append(job := self.jobs.start(work, finish))
        self.waiting_changed.emit()
        return job

    def notice_finished(self) -> None:
        if (left := list(filter(self.jobs.holds, self._awaited))) != self._awaited:
            self._awaited = left
            self.waiting_changed.emit()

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

    def _assess(self, outcome: Outcome, summary: str) -> None:
        """The search for folds takes a while, so the reader has the lesions meanwhile."""

        def finish(done: tuple[tuple[str, ...], str]) -> None:
            warnings, match = done
            self._warn(warnings)
            lines = [*warnings, f"{summary} {match}".strip()]
            self.said.emit("\n".join(lines), "warning" if warnings else "note")

        self.jobs.drop(self._assessing)
        self._warn(())
        self._assessing = self.later(lambda: (outcome.warnings, describe_match(outcome)), finish)

    def _warn(self, warnings: tuple[str, ...]) -> None:
        self.warnings = warnings
        self.assessed.emit()

    def _fill_panes(self) -> None:
        sight, layers = self.sight, self._pane_layers
        assert sight is not None and layers is not None
        panes = sight.panes()
        self.panes.cells = [pane.role for pane in panes]
        self.panes.places = [sight.framings[visit].place for visit in sight.visits]
        for pane in panes:
            self.shown.show(layers.layer(sight, pane))
        self.jobs.drop(self._making)
        if blank := [pane for pane in panes if not layers.is_ready(pane)]:
            self._making = self.later(lambda: list(map(layers.make, blank)), lambda _: self.look())

    def _misses(self, place: Place) -> tuple[list[int], list[int]]:
        """The viewer's axes that should be on screen but are not, and the axes of `place` whose
        sliders are off its slice."""
        dims = self.viewer.dims
        if dims.ndim < place.ndim:
            return [], []
        wide = [axis + dims.ndim - place.ndim for axis in place.wide_axes]
        index = apply(np.linalg.inv(place.to_world), slider_point(dims, place)).round()
        off = [axis for axis, length in enumerate(place.shape) if length == 1 and index[axis]]
        return [] if set(dims.order[-2:]) <= set(wide) or len(wide) < 2 else wide, off

    def _face(self, place: Place) -> None:
        """Bring a slice's result on screen, if it is not there."""
        dims, (wide, off) = self.viewer.dims, self._misses(place)
        if wide:
            dims.order = [*(axis for axis in dims.order if axis not in wide), *wide]
        if off:
            go_to(self.viewer, place, np.zeros(place.ndim), off)
