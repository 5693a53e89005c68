"""An RT Structure Set: closed contours in the patient. Labels are the ROI numbers.

A voxel belongs to a structure if its centre lies inside an odd number of the structure's contours
on that plane, so a contour within another is a hole.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pydicom
import SimpleITK as sitk
from pydicom.dataelem import RawDataElement

from napari_stmorph.inputs.limits import check_size
from napari_stmorph.io.dicom.planes import covering, distinct, step_between
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import with_place
from napari_stmorph.io.layers import pack
from napari_stmorph.io.refusals import UnreadableFileError, damaged, damaged_grid, not_read, reading
from napari_stmorph.io.source import Outlines

# Without a scan to draw on, the structures get this many pixels across, or ones no finer than this.
PIXELS_ACROSS, FINEST_PIXEL_MM = 512, 0.25
FLAT_MM = 0.2  # a contour may leave its plane by this much: coordinates are rounded text
_CONTOUR_DATA = 0x30060050


class StructureSet(Outlines):
    def __init__(self, path: Path, dataset: pydicom.Dataset) -> None:
        self.path = path
        stored = dataset.get_item("ROIContourSequence")
        if isinstance(stored, RawDataElement) and len(stored.value or b"") < stored.length:
            raise damaged(path)  # pydicom gives the contours that it got to
        spaces = {
            str(roi.get("ReferencedFrameOfReferenceUID") or "")
            for roi in dataset.get("StructureSetROISequence") or []
        }
        self.frame_of_reference = spaces.pop() if len(spaces) == 1 else ""
        self._contours: dict[int, list[np.ndarray]] = {}
        for roi in dataset.get("ROIContourSequence") or []:
            for contour in roi.get("ContourSequence") or []:
                is_closed = str(contour.get("ContourGeometricType")).startswith("CLOSED")
                if is_closed and len(points := _points(contour)) > 2:
                    self._contours.setdefault(int(roi.ReferencedROINumber), []).append(points)
        every = [points for contours in self._contours.values() for points in contours]
        areas = np.array([_area(points) for points in every]).reshape(-1, 3)
        if not areas.any():
            raise UnreadableFileError(
                f"{path} is an RT Structure Set without a closed contour, so it outlines nothing."
            )
        # Every contour adds its area, whichever way round it runs.
        normal = np.sign(areas @ areas[np.linalg.norm(areas, axis=1).argmax()]) @ areas
        self._normal = normal / np.linalg.norm(normal) * np.sign(normal[np.abs(normal).argmax()])
        if max(np.ptp(points @ self._normal) for points in every) > FLAT_MM:
            what = "an RT Structure Set whose contours are not on parallel planes"
            raise not_read(path, what, "Export it as a label map.")
        self._points = np.concatenate(every)
        self._depths, _ = self._planes(every)
        grid = self._own_grid(step_between(self._depths, []))
        if not grid.is_sound:
            raise damaged_grid(path)
        self.size = tuple(grid.size)

    @property
    def description(self) -> str:
        return f"the structure set {self.path.name}, {len(self._contours)} structures"

    def layers(self, onto: Geometry | None) -> list[sitk.Image]:
        grid = self._upon(onto.lifted(3)) if onto is not None else None
        rise = abs(self._steps(grid)[:, 2] @ self._normal) if grid else 0.0
        step = step_between(self._depths, [rise])
        grid = grid or self._own_grid(step)
        check_size(str(self.path), grid.size)
        shift = 1 - min(1, *self._contours)  # an ROI may be number 0, which is the background
        with reading(self.path):
            structures = (
                (number + shift, dict(self._masks(contours, grid, step)))
                for number, contours in sorted(self._contours.items())
            )
            arrays = pack(structures, grid.size[::-1], max(self._contours) + shift)
            return [with_place(grid.image(array), True) for array in arrays]

    def _masks(
        self, contours: list[np.ndarray], grid: Geometry, step: float
    ) -> Iterator[tuple[int, np.ndarray]]:
        steps = self._steps(grid)
        starts = grid.origin + np.outer(np.arange(grid.size[2]), steps[:, 2])
        middle = steps[:, :2] @ np.divide(grid.size[:2], 2)
        depths, planes = self._planes(contours)
        to_pixels = np.linalg.pinv(steps[:, :2]).T
        shown = covering(depths, (starts + middle) @ self._normal, step, bridge=True)
        for index in np.flatnonzero(shown >= 0).tolist():
            on_plane = (contours[number] for number in np.flatnonzero(planes == shown[index]))
            polygons = [(points - starts[index]) @ to_pixels for points in on_plane]
            yield index, fill(polygons, grid.size[1], grid.size[0])

    def _planes(self, contours: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        return distinct([points.mean(axis=0) @ self._normal for points in contours], FLAT_MM / 2)

    def _upon(self, scan: Geometry) -> Geometry | None:
        """The scan's voxels with its slices along the contours' planes, if it has such slices."""
        steps = self._steps(scan)
        drift = np.abs(self._normal @ steps) * np.maximum(scan.size, 2)
        order = np.argsort(drift / np.maximum(scan.size, 2) / scan.spacing, kind="stable")
        order[:2].sort()
        if drift[order[:2]].sum() > scan.spacing[order[2]] / 2:
            return None
        return Geometry.of_steps(np.take(scan.size, order).tolist(), steps[:, order], scan.origin)

    def _own_grid(self, step: float) -> Geometry:
        across = np.eye(3)[np.abs(self._normal).round(1).argmin()]
        across = across - (across @ self._normal) * self._normal
        across /= np.linalg.norm(across)
        axes = np.column_stack([across, np.cross(self._normal, across), self._normal])
        within = self._points @ axes[:, :2]
        pixel = max(np.ptp(within, axis=0).max() / PIXELS_ACROSS, FINEST_PIXEL_MM)
        # An empty border, and pixels whose edges lie on the outermost points.
        size = (np.ceil(np.ptp(within, axis=0) / pixel) + 2).tolist()
        count = round(np.ptp(self._depths) / step) + 1
        origin = axes @ [*(within.min(axis=0) - pixel / 2), self._depths[0]]
        return Geometry.of_steps((*size, count), axes * (pixel, pixel, step), origin)

    @staticmethod
    def _steps(grid: Geometry) -> np.ndarray:
        return np.reshape(grid.direction, (3, 3)) * grid.spacing


def fill(polygons: Sequence[np.ndarray], rows: int, columns: int) -> np.ndarray:
    """The pixels whose centres are inside an odd number of polygons, each `(n, 2)` as x, y."""
    starts = np.concatenate(polygons).round(6)
    ends = np.concatenate([np.roll(polygon, -1, axis=0) for polygon in polygons]).round(6)
    first, last = np.ceil(np.sort([starts[:, 1], ends[:, 1]], axis=0)).clip(0, rows).astype(int)
    # One entry for each row that each edge crosses.
    edge = np.repeat(np.arange(len(starts)), last - first)
    row = np.arange(len(edge)) - np.repeat(np.cumsum(last - first) - last, last - first)
    (x, y), (across, down) = starts[edge].T, (ends - starts)[edge].T
    column = np.ceil(x + (row - y) * across / down).clip(0, columns).astype(int)
    crossings = np.zeros((rows, columns + 1), bool)
    np.logical_xor.at(crossings, (row, column), True)
    return np.logical_xor.accumulate(crossings, axis=1)[:, :-1]


def _points(contour: pydicom.Dataset) -> np.ndarray:
    """Split here, since pydicom would make an object of each of a million numbers."""
    value = contour.get_item(_CONTOUR_DATA).value if _CONTOUR_DATA in contour else None
    words = value.strip(b" \0").split(b"\\") if isinstance(value, bytes) and value else value
    points = np.array(words or [], float).reshape(-1, 3)
    if not (np.abs(points) < 1e9).all():
        raise ValueError("A contour has a point that is no number.")
    return points


def _area(points: np.ndarray) -> np.ndarray:
    """A vector along the normal, as long as the area."""
    spokes = points - points[0]
    return np.cross(spokes[:-1], spokes[1:]).sum(axis=0) / 2
