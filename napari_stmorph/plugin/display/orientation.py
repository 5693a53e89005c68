"""Stand scans the radiological way up, with letters at the edges of each pane.

A layer keeps its voxels in the order of its file, so only the camera and the order of the sliders
change. They follow the topmost visible scan whose direction in the patient is known.
"""

import functools
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.components.overlays import TextOverlay
from napari.layers import Image, Labels, Layer
from napari.utils.notifications import show_info, show_warning
from psygnal import Signal
from scipy.optimize import linear_sum_assignment

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.plugin.display.camera import fit
from napari_stmorph.plugin.layers.lookup import noted
from napari_stmorph.plugin.layers.place import Place, apply, between, slider_point, viewer_factors
from napari_stmorph.report.planes import planes_through

PLANES = ("axial", "coronal", "sagittal")  # across the patient's z, y and x
EDGES = ("top_center", "middle_left", "bottom_center", "middle_right")


@dataclass(frozen=True)
class Upright:
    """How to show one plane of a layer. Axes count back from the viewer's last, as -1."""

    axes: tuple[int, ...]  # down the screen, then across it
    signs: tuple[int, ...]
    letters: tuple[str, ...]  # in the order of `EDGES`

    def letters_for(self, axes: tuple[int, ...], signs: tuple[int, ...]) -> list[str]:
        """The letters of this plane, however the user has turned it since."""
        ends = []
        for axis, sign in zip(axes, signs, strict=True):
            at = self.axes.index(axis)
            ends.append(self.letters[at::2][:: sign * self.signs[at]])
        (top, bottom), (left, right) = ends
        return [top, left, bottom, right]


def planes_of(layer: Layer) -> dict[str, Upright]:
    """By name. A single slice has one, and a layer without a direction in the patient has none."""
    matrix, hidden = noted(layer).get("to_patient", ()), noted(layer).get("hidden_axis")
    if len(matrix) != 4 or layer.ndim < 3 - (hidden is not None):
        return {}
    return _planes(tuple(np.ravel(matrix)), hidden)


@functools.lru_cache
def _planes(matrix: tuple[float, ...], hidden: int | None) -> dict[str, Upright]:
    """The report decides which way is up, so that both show a scan alike."""
    directions = np.reshape(matrix, (4, 4))[:3, :3]
    directions = directions / np.linalg.norm(directions, axis=0)
    cube = Geometry((2, 2, 2), (1, 1, 1), (1, 1, 1), tuple(np.flip(directions).ravel()))
    by_normal = {plane.normal: plane for plane in planes_through(cube, np.zeros(3))}
    shown = [axis for axis in range(3) if axis != hidden]
    normals = linear_sum_assignment(np.abs(directions), maximize=True)[1]
    planes = {}
    for name, normal in zip(PLANES, normals, strict=True):
        if hidden in (None, normal):
            plane = by_normal[normal]
            axes = tuple(shown.index(axis) - len(shown) for axis in plane.axes)
            planes[name] = Upright(axes, plane.signs, plane.letters)
    return planes


def is_stored_otherwise(one: Layer, other: Layer) -> bool:
    """Whether one is drawn mirrored or turned while the other stands upright."""
    ours, theirs = (
        {name: (plane.axes, plane.signs) for name, plane in planes_of(layer).items()}
        for layer in (one, other)
    )
    return len(ours) == len(theirs) > 0 and ours != theirs


class Orientation:
    """One for each viewer, from `orientation_of`. It outlasts the panel, as the scans do."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = weakref.proxy(viewer)
        self._scan: Layer | None = None
        self._shown: Upright | None = None
        self._users_camera = viewer.scene.camera.orientation2d
        self._busy = False
        self.plane: str | None = None
        for edge in EDGES:
            viewer.canvas.overlays[f"stmorph_{edge}"] = TextOverlay(
                position=edge, gridded=True, color="#56b4e9", font_size=11, box=False
            )
        events = viewer.layers.events
        events.inserted.connect(self._on_inserted, position="last")
        dims = viewer.dims.events
        for event in (events.removed, events.reordered, dims.order, dims.ndisplay):
            event.connect(self._refresh, position="last")
        viewer.scene.camera.events.orientation.connect(self._write_letters)
        for layer in viewer.layers:
            layer.events.visible.connect(self._on_visible)
        for layer in list(viewer.layers)[::-1]:
            self._hide_mirrored(layer)
        self._refresh()

    @property
    def letters(self) -> list[str]:
        """At the top, left, bottom and right. They are empty if the anatomy is not known."""
        return [self._viewer.canvas.overlays[f"stmorph_{edge}"].text for edge in EDGES]

    @property
    def choices(self) -> list[str]:
        """The planes that `show_plane` can turn to."""
        if planes := planes_of(self._scan) if self._scan else {}:
            return list(planes) if len(planes) > 1 else []
        scans = [layer for layer in self._viewer.layers if isinstance(layer, Image)]
        is_volume = any(layer.ndim >= 3 and "role" not in noted(layer) for layer in scans)
        return list(PLANES) if is_volume else []

    def show_plane(self, name: str) -> None:
        """A volume without a direction is taken to be a stack of axial slices."""
        if name not in self.choices:
            return
        self._viewer.dims.ndisplay = 2
        if self._scan is not None:
            self._order(planes_of(self._scan)[name].axes)
        else:
            self._order(tuple(axis for axis in (-3, -2, -1) if axis != PLANES.index(name) - 3))

    def _on_inserted(self, event: Any) -> None:
        layer = event.value
        layer.events.visible.connect(self._on_visible)
        self._hide_mirrored(layer)
        self._refresh()
        is_misplaced = self._scan is not None and is_stored_otherwise(layer, self._scan)
        if isinstance(layer, Labels) and is_misplaced:
            show_warning(
                f'"{layer.name}" is stored in another voxel order than the scan on show, so it is '
                "not drawn in its place on it. Runs and measurements do place it rightly."
            )

    def _on_visible(self, event: Any) -> None:
        if event.source in self._viewer.layers:
            self._hide_mirrored(event.source)
            self._refresh()

    def _hide_mirrored(self, scan: Layer) -> None:
        """Another scan would show beside or beneath this one, under the wrong letters."""
        if not (isinstance(scan, Image) and scan.visible):
            return
        for other in self._viewer.layers:
            if isinstance(other, Image) and other.visible and is_stored_otherwise(scan, other):
                other.visible = False
                if "role" not in noted(scan):
                    show_info(f'"{other.name}" has another voxel order, so one shows at a time.')

    def _refresh(self) -> None:
        if self._busy:
            return
        self._busy = True
        try:
            self._stand_up()
        finally:
            self._busy = False
        self._write_letters()
        self.changed.emit()

    def _stand_up(self) -> None:
        viewer, before = self._viewer, self._scan
        visible = self._visible_scans()
        scan = next(filter(planes_of, visible), None)
        if not visible and before in viewer.layers:
            scan = before
        self._scan, planes = scan, planes_of(scan) if scan else {}
        on_screen = set(self._displayed())
        name = next((name for name in planes if set(planes[name].axes) == on_screen), None)
        if scan and before in viewer.layers and before and is_stored_otherwise(scan, before):
            self._go_to_same_spot(before, scan)
            name = self.plane if self.plane in planes else name
        shown = planes[name] if name else None
        camera = viewer.scene.camera
        if shown is None and self._shown is not None:
            camera.orientation2d = self._users_camera
        elif shown is not None and not _alike(shown, self._shown):
            if self._shown is None:
                self._users_camera = camera.orientation2d
            down, right = (sign > 0 for sign in shown.signs)
            camera.orientation2d = ("down" if down else "up", "right" if right else "left")
            self._order(shown.axes)
        self._shown, self.plane = shown, name
        if not planes and len(across := {-3, -2, -1} - on_screen) == 1 and self.choices:
            self.plane = PLANES[across.pop()]

    def _go_to_same_spot(self, before: Layer, scan: Layer) -> None:
        """The sliders count along the axes of a file, so they mean another place in this one."""
        dims, source, target = self._viewer.dims, Place.of(before), Place.of(scan)
        index = apply(np.linalg.inv(source.to_world), slider_point(dims, source))
        index = apply(between(source, target, slider_point(dims, target)), index)
        index = np.clip(index.round(), 0, np.subtract(target.shape, 1))
        spot = (target.world(index) * viewer_factors(dims, target))[-target.spatial :]
        dims.set_point(range(dims.ndim - target.spatial, dims.ndim), spot)
        fit(self._viewer, target)

    def _order(self, axes: tuple[int, ...]) -> None:
        dims = self._viewer.dims
        shown = [dims.ndim + axis for axis in axes]
        if list(dims.displayed) != shown:
            dims.order = [*sorted(set(dims.order) - set(shown)), *shown]
            dims.last_used = dims.not_displayed[-1] if dims.not_displayed else 0
            if self._scan is not None:
                fit(self._viewer, Place.of(self._scan))

    def _write_letters(self) -> None:
        letters, scans = [""] * len(EDGES), self._visible_scans()
        is_known = scans and scans[0] is self._scan and noted(scans[0]).get("knows_anatomy")
        if self._shown and is_known and set(self._shown.axes) == set(self._displayed()):
            vertical, horizontal = self._viewer.scene.camera.orientation2d
            signs = (1 if vertical == "down" else -1, 1 if horizontal == "right" else -1)
            letters = self._shown.letters_for(self._displayed(), signs)
        for edge, text in zip(EDGES, letters, strict=True):
            overlay = self._viewer.canvas.overlays[f"stmorph_{edge}"]
            overlay.text, overlay.visible = text, bool(text)

    def _visible_scans(self) -> list[Image]:
        """From the top down."""
        return [
            each
            for each in list(self._viewer.layers)[::-1]
            if isinstance(each, Image) and each.visible
        ]

    def _displayed(self) -> tuple[int, ...]:
        dims = self._viewer.dims
        return tuple(axis - dims.ndim for axis in dims.displayed)


def _alike(one: Upright, other: Upright | None) -> bool:
    return other is not None and (one.axes, one.signs) == (other.axes, other.signs)


_ORIENTATIONS: weakref.WeakKeyDictionary[ViewerModel, Orientation] = weakref.WeakKeyDictionary()


def orientation_of(viewer: ViewerModel) -> Orientation:
    """From the first call on, the viewer's scans stand upright."""
    if viewer not in _ORIENTATIONS:
        _ORIENTATIONS[viewer] = Orientation(viewer)
    return _ORIENTATIONS[viewer]
