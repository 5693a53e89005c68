"""The inner problem in closed form.

Along each streamline the best image goes from the template to the target in step with gamma, the
time integral of 1 / det J, and the energy is

    integral over the target's domain of  weight (template(x_0) - target)^2 / gamma_1,

where x_0 is where the streamline began, and J is taken from the target back. The flow is smooth,
so particles are traced on a coarse mesh and raised to the pixels by splines.
"""

import functools
import math

import numpy as np

from napari_stmorph.kernels.mismatch import PADDING, mismatch
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.affine import scaling, transformed
from napari_stmorph.model.filters import Taps, filtered, within
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.particles import Particles, Paths
from napari_stmorph.model.slabs import slabs
from napari_stmorph.model.splines import along_axes, along_axis, raising_matrices

SPLINE_AT_NODES = np.array([1, 6, 1]) / 8


def as_spline(image: np.ndarray, periodic: bool) -> np.ndarray:
    """What the solver's spline reads at the nodes. Blurring the target so keeps the two alike."""
    return filtered(image, [_spline_taps(size, periodic) for size in image.shape])


@functools.lru_cache(maxsize=64)
def _spline_taps(size: int, periodic: bool) -> Taps:
    sources = np.arange(size)[:, None] + np.arange(-1, 2)
    return within(sources, size, periodic), np.tile(SPLINE_AT_NODES, (size, 1))


class StreamlineSolver:
    """An `InnerSolver` for signals, slices and volumes, in the precision of its images.

    `target` and `weight` lie on `grid`. The template may lie on any other: `placement` is the
    homogeneous matrix that takes a point of the domain to a template index.
    """

    def __init__(
        self,
        template: np.ndarray,
        target: np.ndarray,
        grid: Grid,
        particles: Particles,
        placement: np.ndarray,
        weight: np.ndarray | None = None,
    ) -> None:
        self.times, self.points = particles.times, particles.mesh.nodes
        self._grid, self._particles, self._target = grid, particles, target
        self._weight = np.ones_like(target) if weight is None else weight
        self._template = np.pad(template, PADDING, mode="wrap" if grid.periodic else "edge").ravel()
        self._template_shape = np.array(template.shape, np.int64)
        self._mesh_to_template = (placement @ scaling(particles.mesh.spacing)).astype(target.dtype)
        self._raising = raising_matrices(particles.mesh, grid, target.dtype.type)
        self._lowering = [np.ascontiguousarray(matrix.T) for matrix in self._raising]
        self._slabs = slabs(grid.shape)
        self._residual = np.empty_like(target)

    def evaluate(self, velocity: np.ndarray) -> tuple[float, np.ndarray]:
        paths = self._particles.trace(velocity)
        energy, by_fields = self._compare(paths)
        by_end = along_axis(self._mesh_to_template[:-1, :-1].T, by_fields[:-1], 0)
        by_gamma = -by_fields[-1] / paths.gamma
        return energy, self._particles.adjoint(paths, by_end, by_gamma)

    def carry(self, velocity: np.ndarray) -> np.ndarray:
        """The template, carried onto the target's grid."""
        self._compare(self._particles.trace(velocity))
        return self._residual + self._target

    def _compare(self, paths: Paths) -> tuple[float, np.ndarray]:
        """Return the energy, and its derivative by the template indices and by -log gamma."""
        on_mesh = np.concatenate(
            [transformed(self._mesh_to_template, paths.end), [-np.log(paths.gamma)]]
        )
        totals, lowered = zip(
            *map_pieces(functools.partial(self._compare_slab, on_mesh), self._slabs), strict=True
        )
        by_fields = along_axis(self._lowering[0], np.concatenate(lowered, axis=1), 1)
        volume = self._grid.cell_volume
        return volume * math.fsum(totals), volume * by_fields

    def _compare_slab(self, on_mesh: np.ndarray, rows: slice) -> tuple[float, np.ndarray]:
        fields = along_axes(self._raising[1:], along_axis(self._raising[0][rows], on_mesh, 1))
        np.exp(fields[-1], out=fields[-1])  # a spline of 1 / gamma itself could dip below zero
        total = mismatch(
            self._template,
            self._template_shape,
            self._grid.periodic,
            self._target[rows].ravel(),
            self._weight[rows].ravel(),
            fields.reshape(len(fields), -1),
            self._residual[rows].ravel(),
        )
        return total, along_axes(self._lowering[1:], fields)
