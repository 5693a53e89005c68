"""Keep the writing on the canvas in step with the viewer and the review."""

from napari.layers import Image
from qtpy.QtOpenGLWidgets import QOpenGLWidget

from napari_stmorph.plugin.display.annotations import CHANGE, Annotations, Notes
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.layers.lookup import own_layers
from napari_stmorph.plugin.layers.place import plane_on_screen
from napari_stmorph.plugin.review import Review
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.keys import HELP


class Captions:
    def __init__(self, session: Session, review: Review) -> None:
        self._session, self._review = session, review
        self.widget: Annotations | None = None
        camera = session.viewer.scene.camera.events
        for event in (camera.center, camera.zoom, camera.orientation, session.orientation.changed):
            session.listen(event, self._update)
        session.listen_to_sliders(self._update)
        for signal in (session.panes.changed, review.changed, review.painted):
            signal.connect(self._update)

    def attach(self, canvas: QOpenGLWidget) -> None:
        if self.widget is None:
            self.widget = Annotations(canvas, self._session.viewer, self.notes)

    def detach(self) -> None:
        if self.widget is not None:
            self.widget.hide()
            self.widget.deleteLater()
            self.widget = None

    def notes(self) -> Notes | None:
        session, review = self._session, self._review
        outcome, layout, dims = session.outcome, session.panes.layout, session.viewer.dims
        if session.closed or outcome is None or dims.ndim < outcome.place.ndim:
            return None
        if session.viewer.canvas.grid.enabled != (layout is Layout.SIDE_BY_SIDE):
            return None
        layer = review.layer
        outlines = layer if layer is not None and layer.visible and self._shows_later() else None
        footer = ""
        if layout is not Layout.SCANS and dims.ndisplay == 2:
            plane = plane_on_screen(dims, outcome.place)
            footer = "".join(f"slice {at}" for at in plane if at is not None)
        return Notes(self._titles(), footer, HELP, outlines, review.verdicts, review.current)

    def _titles(self) -> list[str]:
        session, panes = self._session, self._session.panes
        if panes.layout is Layout.SCANS:
            scans = [scan.name for scan in own_layers(session.viewer, Image) if scan.visible]
            return scans[-1:] or [""]
        if panes.layout is Layout.FILM:
            return [""]
        titles = {
            "aligned": "Earlier, aligned",
            "visit": "Earlier, aligned" if panes.flicked else "Later",
            "change pane": CHANGE,
        }
        layers = {role: session.shown.get(role) for role in titles}
        return [titles[role] for role, layer in layers.items() if layer and layer.visible]

    def _shows_later(self) -> bool:
        """Findings lie on the later scan, which the film reaches only in its last frame."""
        film = self._session.shown.get("film")
        if self._session.panes.layout is not Layout.FILM or film is None:
            return True
        return bool(round(self._session.viewer.dims.point[-film.ndim]) >= len(film.data) - 1)

    def _update(self) -> None:
        if self.widget is not None:
            self.widget.update()
