"""The two images as the search sees them: on one intensity scale, placed, at some resolution."""

from dataclasses import dataclass, replace

import numpy as np

from napari_stmorph.model.affine import scaling
from napari_stmorph.model.filters import blurred
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.interpolation import Linear

FEWEST_CELLS = 7  # the pyramid never shrinks a thin axis below this
ANTIALIASING = 0.45  # blur in coarse cells: smoother energy against lost detail


@dataclass(frozen=True, eq=False)
class Pair:
    """`target` is the fixed image on `grid`, and `template` the moving one on a grid of its own.

    `to_template` is the homogeneous matrix from a point of the domain to a template index.
    A weight runs from 0 to 1 on its image's grid; None stands for 1 everywhere.
    """

    target: np.ndarray
    template: np.ndarray
    grid: Grid
    to_template: np.ndarray
    target_weight: np.ndarray | None = None
    template_weight: np.ndarray | None = None

    @property
    def template_grid(self) -> Grid:
        """The template's own nodes, with lengths in those of the domain."""
        spacing = np.linalg.norm(np.linalg.inv(self.to_template)[:-1, :-1], axis=0)
        cells = np.array(self.template.shape) - (not self.grid.periodic)
        return Grid(self.template.shape, tuple((cells * spacing).tolist()), self.grid.periodic)

    def coarsened(self, spacing: float) -> "Pair":
        """Both images with cells about `spacing` wide, and equally blurred."""
        grids = self.grid, self.template_grid
        coarse = [grid.coarsened(spacing, FEWEST_CELLS) for grid in grids]

        def shrunk(image: np.ndarray, side: int) -> np.ndarray:
            own = min(grids[side].spacing)
            if coarse[side].shape == image.shape:
                return image
            width = ANTIALIASING * max(spacing**2 - own**2, 0) ** 0.5
            return blurred(image, grids[side], width, coarse[side])

        return Pair(
            shrunk(self.target, 0),
            shrunk(self.template, 1),
            coarse[0],
            scaling(np.divide(coarse[1].cells, grids[1].cells)) @ self.to_template,
            None if self.target_weight is None else shrunk(self.target_weight, 0),
            None if self.template_weight is None else shrunk(self.template_weight, 1),
        )

    def softened(self, width: float) -> "Pair":
        """Both images blurred by a Gaussian of this deviation."""
        if not width:
            return self
        target = blurred(self.target, self.grid, width)
        return replace(
            self, target=target, template=blurred(self.template, self.template_grid, width)
        )

    def inside(self, points: np.ndarray) -> np.ndarray:
        """1 at `(ndim, ...)` template indices within its border, and 0 from one pixel beyond."""
        inside = np.ones(points.shape[1:], np.float32)
        if not self.grid.periodic:
            for index, size in zip(points, self.template.shape, strict=True):
                inside *= ((size + 1) / 2 - np.abs(index - (size - 1) / 2)).clip(0, 1)
        return inside

    def covered(self, points: np.ndarray) -> np.ndarray:
        """How far the template holds data at those indices, from 0 to 1."""
        if self.template_weight is None:
            return self.inside(points)
        read = Linear(self.template_weight, self.grid.ndim, self.grid.periodic)
        return self.inside(points) * read(points)
