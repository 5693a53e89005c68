"""The paper's inner solver: least-squares finite elements in space-time.

The film I minimises |b . grad I|^2 among Q1 functions with the given ends. Because it is the
minimiser, the derivative of the least energy by the velocity is 2 (b . grad I) grad I at fixed I,
and needs no adjoint solve.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_stmorph.kernels.fem_lines import advance, factor_lines, solve_lines
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.fem.space import Elements
from napari_stmorph.model.fem.system import InnerSystem
from napari_stmorph.model.grid import Grid

# Iterations end when one lowers the energy by less than this share of it. The search can do with
# a rough film, which each evaluation improves further; a film that is shown cannot.
SEARCH_TOLERANCE = 3e-3
FILM_TOLERANCE = 1e-7

_MOST_ITERATIONS = 2000

# Line solves slow down as the flow crosses more cells in a step. Beyond this many, a signal's film
# comes sooner from solves along the flow, for all their set-up. In a slice they never pay.
_FAST_FLOW = 8
_FAST_FLOW_RESIDUAL = 1e-6


class FiniteElementSolver:
    """An `InnerSolver` for signals and slices, which works in the precision of `template`.

    `weight` and the starting film `guess` are nodal, `(time_steps + 1, *grid.shape)`. Each solve
    starts from the last, and stops by `tolerance`, which may be changed between solves.
    """

    def __init__(
        self,
        template: np.ndarray,
        target: np.ndarray,
        grid: Grid,
        time_steps: int,
        *,
        weight: np.ndarray | None = None,
        quadrature: str = "reduced",
        guess: np.ndarray | None = None,
        tolerance: float = SEARCH_TOLERANCE,
    ) -> None:
        dtype = np.result_type(template, np.float32)
        self._elements = elements = Elements(grid, time_steps, quadrature, dtype, weight)
        self.times, self.points = elements.times, elements.points
        self.tolerance = tolerance
        self.iterations = 0
        if guess is None:
            guess = np.linspace(template.astype(dtype), target.astype(dtype), time_steps + 1)
        self._image = elements.flatten(guess)
        self._image[[0, -1]] = elements.flatten(np.stack([template, target]))
        self._buffers = np.zeros((5, *self._image.shape), dtype)

    @property
    def image(self) -> np.ndarray:
        """A copy of the last film, `(time_steps + 1, *grid.shape)`."""
        return self._elements.unflatten(self._image).copy()

    def evaluate(self, velocity: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the least energy, and its derivative by each entry of `velocity`."""
        velocity = self._elements.by_cell(velocity)
        self._minimise(velocity, self.tolerance)
        gradient = np.zeros(velocity.shape, velocity.dtype)
        energy = self._elements.energy(self._image, velocity, by_velocity=gradient)
        return energy, self._elements.by_axis(gradient)

    def solve(self, velocity: np.ndarray) -> np.ndarray:
        """Return the film for `velocity`, solved tightly."""
        elements = self._elements
        if elements.grid.ndim == 1 and abs(velocity).max() * elements.to_cells[0] > _FAST_FLOW:
            film, precise = elements.unflatten(self._image), elements.in_double_precision()
            system = InnerSystem(film[0], film[-1], precise, precise.by_cell(velocity))
            film[1:-1] = system.solve(_FAST_FLOW_RESIDUAL)[0].reshape(film[1:-1].shape)
        else:
            self._minimise(elements.by_cell(velocity), FILM_TOLERANCE)
        return self.image

    def _minimise(self, velocity: np.ndarray, tolerance: float) -> None:
        """Lower the film's energy by conjugate gradients, with line solves in time."""
        elements, image = self._elements, self._image
        residual, work, direction, pivot, link = self._buffers

        def run(step: Callable[..., Any], inputs: tuple[Any, ...], *outputs: np.ndarray) -> list:
            return map_pieces(
                lambda piece: step(*inputs, piece.start, piece.stop, *outputs), elements.pieces
            )

        energy = elements.energy(image, velocity, by_image=residual)
        if not np.isfinite(energy):
            return
        run(factor_lines, (elements.line_stiffness, velocity, elements.to_cells), pivot, link)
        product = sum(run(solve_lines, (pivot, link, 0.0), residual, work))
        run(advance, (0.0, 0.0, work), direction, image)
        for _ in range(_MOST_ITERATIONS):
            curvature = elements.energy(direction, velocity, by_image=work)
            if not (0 < curvature < np.inf and product > 0):  # solved exactly
                break
            self.iterations += 1
            length = product / curvature
            energy -= length * product
            if length * product <= tolerance * energy or energy <= 0:
                run(advance, (length, 0.0, work), direction, image)
                break
            last, product = product, sum(run(solve_lines, (pivot, link, length), residual, work))
            run(advance, (length, product / last, work), direction, image)
