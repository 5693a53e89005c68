"""A change of variables under which the outer problem is nearly round, so L-BFGS-B ends soon.

For small motions the Gauss-Newton Hessian of E is 1 + K S K, where K is the smoother and
S = 2 change_penalty weight grad I grad I^T. S varies enormously from edges to background, which
couples the smooth modes. So they get the Cholesky factor of their whole block, and the finer
modes, where the 1 matters more, get their diagonal.
"""

import functools
import itertools

import numpy as np
from scipy import linalg

from napari_stmorph.model.grid import Grid
from napari_stmorph.model.sampling import along_axes, blurred
from napari_stmorph.model.velocity import VelocitySpace

BLOCK_SIZE = 400  # unknowns in the dense block: fewer iterations against a cubic cost
UNSTEADY_SHARE = 0.1  # modes that vary in time barely move the end points, so they feel less of S
DAMPING = 0.02  # an even share of S, since edges move during a descent


def structure_tensor(
    slopes: list[np.ndarray], weight: np.ndarray, grid: Grid, mesh: Grid
) -> np.ndarray:
    """The local mean of weight grad I grad I^T, as `(ndim, ndim, *mesh.shape)`."""
    tensor = np.empty((grid.ndim, grid.ndim, *mesh.shape), np.float32)
    for i, slope in enumerate(slopes):
        weighted = weight * slope
        for j in range(i + 1):
            product = weighted * slopes[j]
            tensor[i, j] = tensor[j, i] = blurred(product, grid, min(mesh.spacing) / 2, mesh)
    return tensor


class Preconditioner:
    """Maps L-BFGS-B's variables to a change of the control, in the `active` modes only.

    `stiffness` is S on `mesh`, as `(ndim, ndim, *mesh.shape)`.
    """

    def __init__(
        self, space: VelocitySpace, active: np.ndarray, stiffness: np.ndarray, mesh: Grid
    ) -> None:
        ndim = mesh.ndim
        self._shape = space.shape
        mean = np.einsum("ii...->i...", stiffness).reshape(ndim, -1).mean(axis=1)
        diagonal = np.multiply.outer(mean, space.gains**2)
        shares = np.where(np.arange(space.time_modes) == 0, 1, UNSTEADY_SHARE)
        scales = (1 + np.multiply.outer(shares, diagonal)).ravel() ** -0.5

        smoothest = np.argsort(space.eigenvalues, axis=None, kind="stable")
        smoothest = smoothest[active[0, 0].ravel()[smoothest]][: BLOCK_SIZE // ndim]
        in_block = (np.arange(ndim)[:, None] * space.gains.size + smoothest).ravel()
        others = active.flatten()
        others[in_block] = False
        self._modes = np.concatenate([in_block, np.flatnonzero(others)])
        self._scales = scales[others]

        hessian = _steady_block(space, smoothest, stiffness, mesh)
        damping = DAMPING * diagonal.ravel()[in_block]
        hessian.ravel()[:: len(hessian) + 1] += 1 + damping
        self._factor = linalg.cholesky(hessian.T, lower=True, overwrite_a=True, check_finite=False)

    def __call__(self, step: np.ndarray) -> np.ndarray:
        size = len(self._factor)
        block = linalg.blas.strsv(self._factor, step[:size], lower=1, trans=1)
        change = np.zeros(self._shape)
        change.ravel()[self._modes] = np.concatenate([block, self._scales * step[size:]])
        return change

    def adjoint(self, gradient: np.ndarray) -> np.ndarray:
        """Turn a derivative by the control into the derivative by L-BFGS-B's variables."""
        size, chosen = len(self._factor), gradient.ravel()[self._modes]
        block = linalg.blas.strsv(self._factor, chosen[:size], lower=1)
        return np.concatenate([block, self._scales * chosen[size:]])


def _steady_block(
    space: VelocitySpace, modes: np.ndarray, stiffness: np.ndarray, mesh: Grid
) -> np.ndarray:
    """K S K between the given spatial modes, by the trapezoid rule, one axis at a time."""
    products, positions = [], []
    for axis, index in enumerate(np.unravel_index(modes, space.modes)):
        count = index.max() + 1
        basis = space.basis(axis, mesh.nodes[axis])[:, :count].T
        quadrature = np.full(mesh.shape[axis], mesh.spacing[axis])
        if not mesh.periodic:
            quadrature[[0, -1]] /= 2
        pairs = (basis[:, None] * (basis * quadrature)).reshape(count**2, -1)
        products.append(pairs.astype(np.float32))
        positions.append((count**2, index[:, None] * count + index))
    _, position = functools.reduce(lambda a, b: (0, a[1] * b[0] + b[1]), positions)
    gains = space.gains.ravel()[modes].astype(np.float32)
    both_gains = np.outer(gains, gains)
    hessian = np.empty((mesh.ndim, len(modes), mesh.ndim, len(modes)), np.float32)
    for row, column in itertools.combinations_with_replacement(range(mesh.ndim), 2):
        block = along_axes(products, stiffness[row, column]).ravel().take(position) * both_gains
        hessian[row, :, column] = hessian[column, :, row] = block
    return hessian.reshape(mesh.ndim * len(modes), -1)
