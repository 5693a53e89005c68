"""Keep the writing on the canvas in step with the viewer and the review."""

from collections.abc import Callable

from napari.layers import Image
from qtpy.QtOpenGLWidgets import QOpenGLWidget

from napari_stmorph.plugin.display.annotations import Annotations, Notes, PaneNotes
from napari_stmorph.plugin.display.marks import Mark
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.display.sight import Content, Pane, Sight
from napari_stmorph.plugin.layers.lookup import own_layers
from napari_stmorph.plugin.reviewing.tools import Tools
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.keys import HELP
from napari_stmorph.plugin.widgets.pointer import Pointer


class Captions:
    """`marks` gives what the page on show outlines on a visit."""

    def __init__(
        self,
        session: Session,
        tools: Tools,
        marks: Callable[[int], list[Mark]],
        shows_lesions: Callable[[], bool],
    ) -> None:
        self._session, self._tools, self._marks = session, tools, marks
        self._shows_lesions = shows_lesions
        self.widget: Annotations | None = None
        self.hides_outlines = False
        camera = session.viewer.scene.camera.events
        for event in (camera.center, camera.zoom, camera.orientation, session.orientation.changed):
            session.listen(event, self.update)
        session.listen_to_sliders(self.update)
        for signal in (session.panes.changed, tools.changed):
            signal.connect(self.update)

    def attach(self, canvas: QOpenGLWidget) -> None:
        if self.widget is None:
            self.widget = Annotations(canvas, self._session.viewer, self.notes)
            Pointer(canvas, self.widget, self._session, self._tools, self._takes_mouse)

    def detach(self) -> None:
        if self.widget is not None:
            self.widget.hide()
            self.widget.deleteLater()
            self.widget = None

    def update(self) -> None:
        if self.widget is not None:
            self.widget.update()

    def switch_outlines(self) -> None:
        self.hides_outlines = not self.hides_outlines
        self.update()

    def show_outlines(self) -> None:
        self.hides_outlines = False
        self.update()

    def notes(self) -> Notes | None:
        session = self._session
        sight, layout, dims = session.sight, session.panes.layout, session.viewer.dims
        if session.closed or sight is None or dims.ndim < sight.outcome.place.ndim:
            return None
        if session.viewer.canvas.grid.enabled != (layout is Layout.SIDE_BY_SIDE):
            return None
        if layout is Layout.SCANS:
            scans = [scan.name for scan in own_layers(session.viewer, Image) if scan.visible]
            return Notes([PaneNotes(scans[-1] if scans else "")])
        if layout is Layout.FILM:
            return Notes([self._of_film(sight)], sight.framings) if dims.ndisplay == 2 else None
        layers = {role: session.shown.get(role) for role in session.panes.roles(layout)}
        panes = [
            pane for pane in sight.panes() if (layer := layers.get(pane.role)) and layer.visible
        ]
        return Notes([self._of_pane(sight, pane) for pane in panes], sight.framings, HELP)

    def _of_pane(self, sight: Sight, pane: Pane) -> PaneNotes:
        if self._session.viewer.dims.ndisplay == 3:
            return PaneNotes(pane.caption)
        marks = [] if self.hides_outlines else self._marks(pane.visit)
        if pane.content is not Content.SCAN:  # it lies on the later visit's voxels
            marks = [mark.outline_only(pane.content is Content.WARPED) for mark in marks]
        return PaneNotes(
            pane.caption,
            self._footer(sight, pane.visit) * (pane.content is not Content.WARPED),
            pane.visit,
            marks,
            self._tools.sketch(pane.visit),
            has_legend=pane.content is Content.CHANGE,
        )

    def _of_film(self, sight: Sight) -> PaneNotes:
        """Outlines lie on the last scan, which the film reaches only in its last frame."""
        film, last = self._session.shown.get("film"), sight.outcome.last
        at_end = film and round(self._session.viewer.dims.point[-film.ndim]) >= len(film.data) - 1
        marks = self._marks(last) if at_end and not self.hides_outlines else []
        return PaneNotes("", self._footer(sight, last), last, marks)

    def _footer(self, sight: Sight, visit: int) -> str:
        dims, shape = self._session.viewer.dims, sight.outcome.visits[visit].shape
        for axis, at in enumerate(sight.framings[visit].plane(dims)):
            if at is not None:
                offset = int(sight.offsets[visit][axis])
                matching = f" (match: {at - offset})" * (offset != 0)
                return f"slice {at}{matching}" if 0 <= at < shape[axis] else "not scanned here"
        return ""

    def _takes_mouse(self) -> bool:
        """Not while the user paints a layer of their own, with one of napari's tools."""
        session = self._session
        active = session.viewer.layers.selection.active
        is_free = self._tools.tool is not None or active is None or active.mode == "pan_zoom"
        return not session.closed and session.panes.is_reading and is_free and self._shows_lesions()
