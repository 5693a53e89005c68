"""A result in physical space: SimpleITK images and transforms, millimetres, and x, y, z."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from napari_stmorph.inputs.checks import long_axes
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.io.reader import ImageLike, PathLike
from napari_stmorph.physical.lesion_methods import PhysicalLesionMethods
from napari_stmorph.physical.resample import (
    layers_on_grid,
    measure_layers,
    reaching,
    read_on_grid,
    read_to_carry,
)

if TYPE_CHECKING:
    from napari_stmorph.findings.table import Findings
    from napari_stmorph.lesions.review import LesionReview
    from napari_stmorph.model.outer import Energy, Step
    from napari_stmorph.result.result import Result


class PhysicalFindings:
    """The regions that changed, the most important first.

    Attributes
    ----------
    table : dict of ndarray
        One row a finding, with its centre, size and diameter in millimetres.
    sensitivity, edited, model
        As for arrays.
    """

    def __init__(self, found: "Findings", grid: Geometry) -> None:
        self._found, self._grid = found, grid
        self.sensitivity, self.edited, self.model = found.sensitivity, found.edited, found.model
        table = dict(found.table)
        indices = [table.pop(f"position_{axis}") for axis in range(len(found.shape))]
        centres = grid.to_world(np.column_stack(indices)[:, long_axes(found.shape)]).T
        places = {f"{axis}_mm": centre for axis, centre in zip("xyz", centres, strict=False)}
        self.table = {"label": table.pop("label"), **places, **_with_units(table, grid)}

    def __len__(self) -> int:
        return len(self._found)

    @cached_property
    def labels(self) -> sitk.Image:
        """On the fixed grid: each finding's number, and 0 elsewhere."""
        return self._grid.image(self._found.labels)

    @cached_property
    def within(self) -> sitk.Image | None:
        """The mask of where findings were looked for, if there is one."""
        within = self._found.within
        return None if within is None else self._grid.image(within.astype(np.uint8))


def _with_units(table: dict[str, np.ndarray], grid: Geometry) -> dict[str, np.ndarray]:
    units = {"size": f"_mm{len(grid.shape)}", "diameter": "_mm"}
    return {name + units.get(name.partition("_")[0], ""): column for name, column in table.items()}


class PhysicalResult(PhysicalLesionMethods):
    """What `napari_stmorph.sitk.register` found. Images carry the fixed image's geometry.

    Attributes
    ----------
    arrays : napari_stmorph.Result
        The same result in array indices, without axes of length 1.
    """

    def __init__(self, arrays: "Result") -> None:
        self.arrays = arrays
        self.fixed_geometry, self.moving_geometry = (
            Geometry(**arrays.geometry[name])
            if arrays.geometry
            else Geometry.of_array(getattr(arrays, name).shape, arrays.options.spacing)
            for name in ("fixed", "moving")
        )

    @cached_property
    def transform(self) -> sitk.DisplacementFieldTransform:
        """For `sitk.Resample(moving, fixed, transform)`. So it takes fixed points to moving."""
        return sitk.DisplacementFieldTransform(self.displacement)

    @cached_property
    def inverse_transform(self) -> sitk.DisplacementFieldTransform:
        """For `sitk.Resample(fixed, moving, inverse_transform)`: moving points to fixed."""
        return sitk.DisplacementFieldTransform(self.inverse_displacement)

    @property
    def displacement(self) -> sitk.Image:
        """The field of `transform`: vectors in mm, from each fixed voxel to its place in moving."""
        fixed, moving = self._grids
        return fixed.field(self._displacement(inverse=False), moving)

    @property
    def inverse_displacement(self) -> sitk.Image:
        """The field of `inverse_transform`, on the moving grid."""
        fixed, moving = self._grids
        return moving.field(self._displacement(inverse=True), fixed)

    @property
    def warped(self) -> sitk.Image:
        """The moving image on the fixed grid, in its own intensity units."""
        return self.fixed_geometry.image(self.arrays.warped)

    @property
    def change(self) -> sitk.Image:
        """What motion does not explain, in the fixed image's units."""
        return self.fixed_geometry.image(self.arrays.change)

    @property
    def changes(self) -> dict[str, sitk.Image]:
        """The `change` of each sequence that both visits have, by name, on the fixed grid."""
        return {name: self.fixed_geometry.image(each) for name, each in self.arrays.changes.items()}

    @property
    def times(self) -> np.ndarray:
        """Those of moving and fixed: days where dates are known, and by default 0 and 1."""
        return self.arrays.times

    @property
    def covered(self) -> sitk.Image:
        """1 where both scans hold data, and 0 elsewhere."""
        return self.fixed_geometry.image(self.arrays.covered.astype(np.uint8))

    @property
    def jacobian(self) -> sitk.Image:
        """Local size in fixed over size in moving: the reciprocal of ITK's, so growth is over 1."""
        return self.fixed_geometry.image(self.arrays.jacobian)

    @property
    def warnings(self) -> tuple[CodedWarning, ...]:
        """Sentences on anything that makes the result doubtful."""
        return self.arrays.warnings

    @property
    def chosen(self) -> dict[str, Any]:
        """The values that the search settled on, by option. Lengths are in millimetres."""
        return self.arrays.chosen

    @property
    def energy(self) -> "Energy":
        return self.arrays.energy

    @property
    def history(self) -> "tuple[Step, ...]":
        return self.arrays.history

    @property
    def distance(self) -> float:
        return self.arrays.distance

    def frames(self, times: ArrayLike) -> list[sitk.Image]:
        """The film at `times`, from 0 (the aligned moving image) to 1 (the fixed one)."""
        return [self.fixed_geometry.image(frame) for frame in self.arrays.frames(times)]

    def warp(
        self,
        image: ImageLike,
        labels: bool = False,
        inverse: bool = False,
        order: int = 1,
        fill: float | None = None,
    ) -> sitk.Image:
        """Carry an image from where the moving scan lies onto the fixed grid.

        Parameters
        ----------
        image : SimpleITK.Image or path
            On any grid. One without geometry is taken to lie on a scan of the same shape.
        labels : bool
            Let the neighbouring voxels vote, so that no new value arises.
        inverse : bool
            Go from the fixed scan onto the moving grid.
        order : {0, 1, 3}
            Nearest, linear or cubic. Whole numbers are rounded and clipped to their type.
        fill : float, optional
            The value beyond the image. By default its edge values, or for labels 0.
        """
        from napari_stmorph.result.warping import carried  # loads Numba

        grids = self.moving_geometry, self.fixed_geometry
        source, target = reversed(grids) if inverse else grids
        image = read_to_carry(image, source, labels=labels)
        displacement = reaching(image, self._displacement(inverse), source)
        periodic = self.arrays.options.boundary == "periodic"
        values = pixels(image)
        is_vector = values.ndim > len(source.shape)
        if is_vector and labels:
            order = 0  # a vote in each channel could mix two colours into a third
        channels = [
            carried(channel, displacement, periodic, labels=labels, order=order, fill=fill)
            for channel in (np.moveaxis(values, -1, 0) if is_vector else [values])
        ]
        return target.image(np.stack(channels, axis=-1), vector=is_vector)

    def warp_points(self, points: ArrayLike, to: str = "fixed") -> np.ndarray:
        """Carry `(n, dimension)` points, in mm and x, y, z, to the image named."""
        source, target = reversed(self._grids) if to == "fixed" else self._grids
        points = np.asarray(points, float)
        if points.ndim != 2 or points.shape[1] != source.dimension:
            raise ValueError(f"points must have shape (n, {source.dimension}), not {points.shape}.")
        return target.to_world(self.arrays.warp_points(source.to_index(points), to=to))

    def findings(
        self, sensitivity: float | None = None, within: ImageLike | np.ndarray | bool | None = None
    ) -> PhysicalFindings:
        """The regions that changed, with the reader's corrections: see `Result.findings`."""
        found = self.arrays.findings(sensitivity, self._on_fixed("within", within))
        return PhysicalFindings(found, self.fixed_geometry)

    def review(
        self,
        verdicts: Mapping[int, str] | None = None,
        *,
        outlines: ImageLike | np.ndarray | None = None,
        sensitivity: float | None = None,
        within: ImageLike | np.ndarray | bool | None = None,
        model: str | os.PathLike[str] | None = None,
    ) -> PhysicalFindings:
        """Record a reader's corrections, which `save` keeps: see `Result.review`."""
        found = self.arrays.review(
            verdicts,
            outlines=self._on_fixed("outlines", outlines),
            sensitivity=sensitivity,
            within=self._on_fixed("within", within),
            model=model,
        )
        return PhysicalFindings(found, self.fixed_geometry)

    def follow(self, labels: ImageLike | np.ndarray) -> sitk.Image:
        """The structures of the moving scan, moved and then grown or shrunk by the change."""
        values = read_on_grid("labels", labels, self.moving_geometry, "moving")
        followed = self.arrays.follow(values)
        return self.fixed_geometry.image(
            followed.view(np.uint8) if values.dtype == bool else followed
        )

    def growth(self, labels: ImageLike | np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Each structure's size before and after, from `labels` on the moving (earlier) scan.

        Without `labels`, that of the main organ: see `Result.growth`.
        """
        if labels is None:
            return _with_units(self.arrays.growth(), self.fixed_geometry)
        layers = layers_on_grid("labels", labels, self.moving_geometry, "moving")
        return _with_units(measure_layers(self.arrays.growth, layers), self.fixed_geometry)

    @property
    def organ(self) -> sitk.Image:
        """1 in the main organ, which `growth()` measures, and 0 elsewhere."""
        return self.fixed_geometry.image(self.arrays.organ.astype(np.uint8))

    def save(self, path: PathLike) -> None:
        """Write one file that `napari_stmorph.sitk.load` restores, geometry included."""
        self.arrays.save(path)

    @property
    def _lesions(self) -> "LesionReview":
        return self.arrays._lesions

    def _scan_shape(self, scan: int) -> tuple[int, ...]:
        return self.arrays._scan_shape(scan)

    def _scan_grid(self, scan: int) -> Geometry:
        return self.fixed_geometry if scan else self.moving_geometry

    @property
    def _grids(self) -> tuple[Geometry, Geometry]:
        """Fixed and moving, in one world."""
        fixed, moving = self.fixed_geometry, self.moving_geometry
        return fixed.lifted(moving.dimension), moving.lifted(fixed.dimension)

    def _displacement(self, inverse: bool) -> np.ndarray:
        """Without the axes of length 1 that a result made from arrays may have."""
        field = self.arrays.inverse_displacement if inverse else self.arrays.displacement
        if 1 in field.shape[1:]:
            axes = long_axes(field.shape[1:])
            return field[axes].reshape(len(axes), *(field.shape[1 + axis] for axis in axes))
        return field

    def _on_fixed(self, name: str, given: Any) -> Any:
        if given is None or given is True:
            return given
        return read_on_grid(name, given, self.fixed_geometry, "fixed")
