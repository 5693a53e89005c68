"""A DICOM Segmentation: binary, fractional, or a label map. Labels are the segments' numbers."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pydicom
import SimpleITK as sitk

from napari_stmorph.inputs.limits import check_size
from napari_stmorph.io.dicom.elements import Elements
from napari_stmorph.io.dicom.headers import frames_of
from napari_stmorph.io.dicom.planes import covering, distinct, step_between
from napari_stmorph.io.dicom.values import planes_of
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import with_place
from napari_stmorph.io.layers import pack
from napari_stmorph.io.refusals import damaged_grid, not_read, reading
from napari_stmorph.io.source import Outlines

_REMEDY = "Export it as a label map."


class Segmentation(Outlines):
    def __init__(self, path: Path, dataset: pydicom.Dataset) -> None:
        self.path, self._frames = path, frames_of(path, dataset)
        first = self._frames[0]
        self.frame_of_reference = first.frame_of_reference
        self._elements = [Elements(dataset, frame.index) for frame in self._frames]
        self._positions = np.array([frame.position or (0, 0, 0) for frame in self._frames], float)
        self._depths, self._planes = distinct(self._positions @ first.normal)
        self.size = tuple(self._grid(None).size)

    @property
    def description(self) -> str:
        return f"the segmentation {self.path.name}, {super().description}"

    def layers(self, onto: Geometry | None) -> list[sitk.Image]:
        grid, first = self._grid(onto), self._frames[0]
        check_size(str(self.path), grid.size)
        self._check_stack(grid)
        step = grid.spacing[2] * (np.reshape(grid.direction, (3, 3))[:, 2] @ first.normal)
        wanted = self._depths[0] + step * np.arange(grid.size[2])
        planes = covering(self._depths, wanted, step, bridge=False)
        with reading(self.path):
            arrays = pack(self._structures(planes), grid.size[::-1], 2**16 - 1)
        narrowest = np.min_scalar_type(max(array.max() for array in arrays))
        is_placed = first.position is not None
        return [with_place(grid.image(array.astype(narrowest)), is_placed) for array in arrays]

    def _structures(self, planes: np.ndarray) -> Iterator[tuple[int, dict[int, np.ndarray]]]:
        """Each segment's mask in each slice, given the plane that each slice shows."""
        bits: dict[int, dict[int, np.ndarray]] = {}  # packed, as there may be thousands of frames
        for number, values, elements in planes_of(self._frames):
            plane = self._planes[number]
            for label, mask in _segments(values, elements):
                own = bits.setdefault(label, {})
                own[plane] = np.packbits(mask, axis=1) | own.get(plane, 0)
        width = self._frames[0].size[0]
        for label, own in sorted(bits.items()):
            masks = {p: np.unpackbits(own[p], axis=1, count=width).view(bool) for p in own}
            yield label, {k: masks[plane] for k, plane in enumerate(planes) if plane in masks}

    def _grid(self, onto: Geometry | None) -> Geometry:
        """From the first plane that is drawn on to the last."""
        first, depths = self._frames[0], self._depths
        candidates = [abs(self._elements[0].number("SpacingBetweenSlices")), first.thickness]
        if onto is not None and len(onto.shape) == 3:
            # Slices may be thicker than their gap, so thickness leads only where two planes agree.
            agrees = np.isclose(np.diff(depths), first.thickness, rtol=0.01).any()
            candidates.insert(1 + agrees, np.abs(first.normal @ onto.steps).max())
        step = step_between(depths, candidates)
        count = round((depths[-1] - depths[0]) / step) + 1
        lowest, highest = (self._positions[pick(self._planes)] for pick in (np.argmin, np.argmax))
        through = (highest - lowest) / (count - 1) if count > 1 else step * first.normal
        in_plane = np.reshape(first.orientation, (2, 3)).T * first.spacing
        return Geometry.of_steps((*first.size, count), np.column_stack([in_plane, through]), lowest)

    def _check_stack(self, grid: Geometry) -> None:
        if not grid.is_sound:
            raise damaged_grid(self.path)
        first = self._frames[0]
        steps = np.reshape(grid.direction, (3, 3)) * grid.spacing
        aside = np.linalg.solve(steps, (self._positions - grid.origin).T)[:2]
        is_parallel = all(
            np.allclose(f.orientation, first.orientation, atol=1e-3) for f in self._frames
        )
        if np.abs(aside).max() > 0.5 or not is_parallel:
            raise not_read(self.path, "a segmentation whose frames make no one stack", _REMEDY)
        segments = [elements.get("ReferencedSegmentNumber") for elements in self._elements]
        if len(set(zip(map(str, segments), self._planes, strict=True))) < len(segments):
            raise not_read(self.path, "a segmentation of several phases", _REMEDY)


def _segments(values: np.ndarray, elements: Elements) -> Iterator[tuple[int, np.ndarray]]:
    kind = elements.get("SegmentationType")
    if kind == "LABELMAP":
        background = elements.get("PixelPaddingValue", 0)
        labels = (label for label in np.unique(values).tolist() if label not in (0, background))
        yield from ((label, values == label) for label in labels)
    else:
        full = elements.get("MaximumFractionalValue", 255) if kind == "FRACTIONAL" else 1
        yield int(elements.number("ReferencedSegmentNumber") or 1), values >= full / 2
