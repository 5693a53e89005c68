"""The methods on lesions in physical space: points in millimetres, and outlines as images."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_stmorph.inputs import checks
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.physical.resample import layers_on_grid, read_on_grid
from napari_stmorph.result.lesion_methods import LesionMethods


class PhysicalLesionMethods(LesionMethods):
    """For a series of arrays, which has no grids, they work in indices."""

    def _scan_grid(self, scan: int) -> Geometry | None:
        raise NotImplementedError

    def _indices_in(self, points: ArrayLike, scan: int) -> np.ndarray:
        if (grid := self._scan_grid(scan)) is None:
            return super()._indices_in(points, scan)
        places = np.atleast_2d(checks.finite_array("points", points))
        if places.shape[1:] != (grid.dimension,):
            raise ValueError(
                f"points must be one or two points of {grid.dimension} coordinates, in mm, but "
                f"has shape {places.shape}."
            )
        indices = grid.to_index(places)
        apart = np.linalg.norm(grid.to_world(indices) - places, axis=1).max()
        if apart > max(grid.thickness, *grid.array_spacing):
            raise ValueError(
                f"That point lies {apart:.3g} mm outside the scan's slice, so no lesion was added."
            )
        return indices

    def _labels_in(self, name: str, labels: Any, scan: int) -> np.ndarray:
        if (grid := self._scan_grid(scan)) is None:
            return super()._labels_in(name, labels, scan)
        return read_on_grid(name, labels, grid, f"scan {scan}")

    def _layers_in(self, name: str, labels: Any, scan: int) -> list[np.ndarray]:
        if (grid := self._scan_grid(scan)) is None:
            return super()._layers_in(name, labels, scan)
        return layers_on_grid(name, labels, grid, f"scan {scan}")

    def _labels_out(self, labels: np.ndarray, scan: int) -> Any:
        grid = self._scan_grid(scan)
        return super()._labels_out(labels, scan) if grid is None else grid.image(labels)
