"""A preconditioner that solves along the flow, so that iterations barely grow with the mesh.

The matrix is block tridiagonal in time. Eliminating the planes in order leaves, on plane k,

    S_k = E_k + R_k,

where E_k couples the plane to itself through the step after it, and R_k is the least energy of
all the steps before it. R_k is dense, but nearly the sum of two sparse terms:

- a mass matrix, whose density says how firmly each streamline is held by the template. It is
  carried forward so that R_k is right on constants, which accounts for compression and inflow;
- a diffusion. Elements smear what they transport, so the past resists fine detail. For a signal
  that crosses c cells a step, the coefficient that is exact far from t = 0 is
  |c| sqrt((1 + c^2) / 12).

With these S_k, one sweep forward in time and one back apply the inverse of a symmetric positive
definite approximation to the matrix.
"""

import numpy as np
from scipy.sparse.linalg import splu

from napari_stmorph.model.fem.matrix import Assembler, basis


class FlowPreconditioner:
    """Call it on a residual over the inner planes, in the order of `assembler.matrix()`."""

    def __init__(self, assembler: Assembler) -> None:
        values, slopes = basis(assembler.elements.grid.ndim)
        half = len(values)
        mass = values.T @ values / half
        stiffness = np.einsum("pai,pbj->abij", slopes, slopes) / half
        node_volume = np.bincount(assembler.corners.ravel()) / half

        self._factors, self._couplings = [], []
        hold = assembler.plane_matrix(assembler.step_matrices(0)[:, half:, half:]).sum(axis=1)
        for step in range(1, assembler.elements.time_steps):
            hold = np.maximum(hold, 0)
            density = (hold / node_volume)[assembler.corners].mean(axis=1)
            diffusion = assembler.weight(step - 1) * _smearing(assembler.crossed(step - 1))
            past = density[:, None, None] * mass + np.tensordot(diffusion.T, stiffness)
            matrices = assembler.step_matrices(step)
            factor = splu(
                assembler.plane_matrix(matrices[:, :half, :half] + past),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
            coupling = assembler.plane_matrix(matrices[:, :half, half:])
            hold = -(coupling.T @ factor.solve(hold))
            self._factors.append(factor)
            self._couplings.append((coupling, coupling.T))

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        planes = residual.reshape(len(self._factors), -1).copy()
        for k in range(len(planes) - 1):
            planes[k + 1] -= self._couplings[k][1] @ self._factors[k].solve(planes[k])
        planes[-1] = self._factors[-1].solve(planes[-1])
        for k in reversed(range(len(planes) - 1)):
            planes[k] = self._factors[k].solve(planes[k] - self._couplings[k][0] @ planes[k + 1])
        return planes.ravel()


def _smearing(crossed: np.ndarray) -> np.ndarray:
    """The diffusion, `(ndim, ndim, cells)`: along the axes if slow, along the flow if fast."""
    mean = crossed.mean(axis=0)
    speed = np.linalg.norm(mean, axis=0)
    along_axes = np.eye(len(mean))[:, :, None] * abs(mean)
    return (along_axes + speed * mean[:, None] * mean) / np.sqrt(12 * (1 + speed**2))
