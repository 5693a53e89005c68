"""The inner problem in closed form.

Along each streamline the best image goes from the template to the target in step with gamma, the
time integral of 1 / det J, and the energy is

    integral over the target's domain of  weight (template(x_0) - target)^2 / gamma_1,

where x_0 is where the streamline began, and J is taken from the target back. The flow is smooth,
so particles are traced on a coarse mesh and raised to the pixels by splines.
"""

import numpy as np

from napari_stmorph.kernels.lanes import WIDTH
from napari_stmorph.model.knots import fitting_matrix
from napari_stmorph.model.measure import Measure
from napari_stmorph.model.particles import Particles, Paths
from napari_stmorph.model.splines import along_axis, along_node_axes


def template_field(paths: Paths, to_template: np.ndarray) -> np.ndarray:
    """The field that a `Measure` takes. `to_template` takes a mesh index to a template index."""
    ndim, dtype = len(paths.end), paths.end.dtype
    nodes = paths.end.reshape(ndim, -1).T @ _into_lanes(to_template, dtype)
    for axis in range(ndim):
        nodes[:, axis] += to_template[axis, -1]
    nodes[:, -1] = 1 / np.sqrt(paths.gamma.ravel())  # a spline of 1 / gamma could dip below zero
    fitting = [fitting_matrix(size, dtype) for size in paths.gamma.shape]
    return along_node_axes(fitting, nodes.reshape(*paths.gamma.shape, WIDTH))


def _into_lanes(matrix: np.ndarray, dtype: np.dtype) -> np.ndarray:
    linear = np.zeros((len(matrix) - 1, WIDTH), dtype)
    linear[:, : len(linear)] = matrix[:-1, :-1].T
    return linear


class StreamlineSolver:
    """An `InnerSolver` for signals, slices and volumes, in the precision of its particles.

    `to_template` is the homogeneous matrix that takes a mesh index to a template index.
    """

    def __init__(self, measure: Measure, particles: Particles, to_template: np.ndarray) -> None:
        self.times, self.points = particles.times, particles.mesh.nodes
        self._measure, self._particles, self._to_template = measure, particles, to_template

    def evaluate(self, velocity: np.ndarray) -> tuple[float, np.ndarray]:
        paths = self._particles.trace(velocity)
        energy, by_field = self._measure(template_field(paths, self._to_template))
        dtype, gamma = paths.end.dtype, paths.gamma
        fitting = [fitting_matrix(size, dtype).T for size in gamma.shape]
        by_nodes = along_node_axes(fitting, by_field)
        by_end = along_axis(_into_lanes(self._to_template, dtype), by_nodes.reshape(-1, WIDTH).T, 0)
        by_gamma = by_nodes[..., -1] / (-2 * gamma * np.sqrt(gamma))
        return energy, self._particles.adjoint(paths, by_end, by_gamma)
