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

from napari_stmorph.kernels.threads import map_pieces, split
from napari_stmorph.model.filters import blurred
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.splines import along_axes
from napari_stmorph.model.tuning import MODEL, ModelTuning
from napari_stmorph.model.velocity import VelocitySpace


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
    """Maps L-BFGS-B's variables to a change of the control, in the modes up to `wavenumber`.

    `stiffness` is S on `mesh`, as `(ndim, ndim, *mesh.shape)`.
    """

    def __init__(
        self,
        space: VelocitySpace,
        wavenumber: float,
        stiffness: np.ndarray,
        mesh: Grid,
        tuning: ModelTuning = MODEL,
        block_share: float = 1.0,
    ) -> None:
        block = _block(space, wavenumber, mesh, int(block_share * tuning.block_size[mesh.ndim - 1]))
        self._shape, self._modes = space.shape, np.concatenate([block.entries, block.others])
        mean = np.einsum("ii...->i...", stiffness).reshape(mesh.ndim, -1).mean(axis=1)
        diagonal = np.multiply.outer(mean, space.gains**2)
        shares = np.where(np.arange(space.time_modes) == 0, 1, tuning.unsteady_share)
        self._scales = (1 + np.multiply.outer(shares, diagonal).ravel()[block.others]) ** -0.5

        hessian = block.hessian(stiffness)
        hessian.ravel()[:: len(hessian) + 1] += 1 + tuning.damping * diagonal.ravel()[block.entries]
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


class _Block:
    """The smoothest steady modes: their `entries` in a flat control, and the active `others`."""

    def __init__(self, space: VelocitySpace, wavenumber: float, mesh: Grid, size: int) -> None:
        active = space.modes_up_to(wavenumber)
        modes = np.argsort(space.eigenvalues, axis=None, kind="stable")
        modes = modes[active[0, 0].ravel()[modes]][: size // mesh.ndim]
        self.entries = (np.arange(mesh.ndim)[:, None] * space.gains.size + modes).ravel()
        others = active.flatten()
        others[self.entries] = False
        self.others = np.flatnonzero(others)

        self._products, self._positions = [], np.zeros((len(modes),) * 2, int)
        for axis, index in enumerate(np.unravel_index(modes, space.modes)):
            count = index.max() + 1
            basis = space.basis(axis, mesh.nodes[axis])[:, :count].T
            quadrature = np.full(mesh.shape[axis], mesh.spacing[axis])
            if not mesh.periodic:
                quadrature[[0, -1]] /= 2
            pairs = (basis[:, None] * (basis * quadrature)).reshape(count**2, -1)
            self._products.append(pairs.astype(np.float32))
            self._positions = (self._positions * count + index[:, None]) * count + index
        gains = space.gains.ravel()[modes].astype(np.float32)
        self._gains = np.outer(gains, gains)

    def hessian(self, stiffness: np.ndarray) -> np.ndarray:
        """K S K between these modes, by the trapezoid rule, one axis at a time."""
        ndim, count = len(stiffness), len(self._gains)
        hessian = np.empty((ndim, count, ndim, count), np.float32)

        def fill(entries: list[tuple[int, int]]) -> None:
            for row, column in entries:
                block = along_axes(self._products, stiffness[row, column]).take(self._positions)
                block *= self._gains
                hessian[row, :, column] = hessian[column, :, row] = block

        entries = list(itertools.combinations_with_replacement(range(ndim), 2))
        map_pieces(fill, [entries[piece] for piece in split(len(entries), len(entries) // 3)])
        return hessian.reshape(ndim * count, -1)


_block = functools.lru_cache(maxsize=8)(_Block)  # successive levels share one
