"""The inner problem as a linear system for the planes between the two images, solved by SciPy."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from napari_stmorph.kernels.fem_lines import factor_lines, solve_lines
from napari_stmorph.model.fem.flow import FlowPreconditioner
from napari_stmorph.model.fem.matrix import Assembler
from napari_stmorph.model.fem.space import Elements

Preconditioner = Callable[[np.ndarray], np.ndarray]

# The flow preconditioner takes about 1 kB an unknown in 2D. Larger systems use line solves,
# which need next to no memory but more iterations.
_MOST_FACTORED_UNKNOWNS = 1_200_000

_MOST_ITERATIONS = 20_000


class InnerSystem:
    """`apply(unknowns) = load`, for a velocity and a forcing ordered by `elements.by_cell`."""

    def __init__(
        self,
        template: np.ndarray,
        target: np.ndarray,
        elements: Elements,
        velocity: np.ndarray,
        forcing: np.ndarray | None = None,
    ) -> None:
        self.elements, self.velocity, self._forcing = elements, velocity, forcing
        self._ends = elements.flatten(np.stack([template, target]))
        self._inner_shape = (elements.time_steps - 1, *elements.grid.shape)
        field = self._field(np.zeros(self._inner_shape), self._ends)
        self.load = -self._half_derivative(field, forcing)

    def _field(self, unknowns: np.ndarray, ends: np.ndarray | float = 0.0) -> np.ndarray:
        field = np.zeros((self.elements.time_steps + 1, self.elements.node_count))
        self.elements.unflatten(field)[1:-1] = unknowns.reshape(self._inner_shape)
        field[[0, -1]] = ends
        return field

    def _half_derivative(self, field: np.ndarray, forcing: np.ndarray | None) -> np.ndarray:
        derivative = np.empty_like(field)
        self.elements.energy(field, self.velocity, forcing=forcing, by_image=derivative)
        return self.elements.unflatten(derivative)[1:-1].ravel()

    def apply(self, unknowns: np.ndarray) -> np.ndarray:
        """Multiply by the matrix, without forming it."""
        return self._half_derivative(self._field(unknowns), None)

    def along_flow(self) -> Preconditioner:
        return FlowPreconditioner(Assembler(self.elements, self.velocity))

    def along_time(self) -> Preconditioner:
        elements, count = self.elements, self.elements.node_count
        pivot, link = np.zeros((2, elements.time_steps + 1, count))
        factor_lines(
            elements.line_stiffness, self.velocity, elements.to_cells, 0, count, pivot, link
        )

        def precondition(residual: np.ndarray) -> np.ndarray:
            solved = np.zeros_like(pivot)
            solve_lines(pivot, link, 0.0, 0, count, self._field(residual), solved)
            return elements.unflatten(solved)[1:-1].ravel()

        return precondition

    def solve(
        self, tolerance: float, preconditioner: Preconditioner | None = None
    ) -> tuple[np.ndarray, int]:
        """Run conjugate gradients from zero to this relative residual, and count the steps."""
        scale = abs(self.load).max(initial=0)  # so that squares neither overflow nor vanish
        if scale == 0:
            return np.zeros_like(self.load), 0
        if preconditioner is None:
            fits = self.elements.grid.ndim == 1 or len(self.load) <= _MOST_FACTORED_UNKNOWNS
            preconditioner = self.along_flow() if fits else self.along_time()
        shape, counter = (len(self.load),) * 2, itertools.count()
        unknowns, failed = cg(
            LinearOperator(shape, self.apply, dtype=float),
            self.load / scale,
            rtol=tolerance,
            maxiter=_MOST_ITERATIONS,
            M=LinearOperator(shape, preconditioner, dtype=float),
            callback=lambda _: next(counter),
        )
        if failed:
            raise ValueError(
                f"The inner problem did not converge in {_MOST_ITERATIONS} iterations. "
                "Use more time_steps, or a slower velocity."
            )
        return scale * unknowns, next(counter)

    def film(self, unknowns: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the whole film, repeated nodes included, and its energy."""
        field = self._field(unknowns, self._ends)
        energy = self.elements.energy(field, self.velocity, forcing=self._forcing)
        return self.elements.unflatten(field, repeat=True), energy
