"""The paper's seven manufactured solutions of the inner problem, and the errors that it reports.

The mesh has as many cells in time as along each periodic side. Errors are taken against the nodal
interpolant of the exact solution. `Recipe` holds the details that the paper leaves unsaid.
"""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_stmorph import solve_inner

GAUSS = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2


@dataclass(frozen=True)
class Example:
    """`image` and `velocity` are functions of (t, *x)."""

    ndim: int
    number: int
    image: Callable
    velocity: Callable
    smooth: bool = True

    @property
    def name(self) -> str:
        return f"{self.ndim}D example {self.number}"

    def published(self) -> dict[int, np.ndarray]:
        """The paper's L2 and energy errors, by the number of cells."""
        lines = Path(__file__).with_name("published.csv").read_text("utf-8").splitlines()
        return {
            int(row["cells"]): np.array([row["l2_error"], row["energy_error"]], float)
            for row in csv.DictReader(lines[1:])
            if (int(row["ndim"]), int(row["example"])) == (self.ndim, self.number)
        }


def _blob(speed: tuple[float, float], start: tuple[float, float]) -> tuple[Callable, Callable]:
    def image(t, x, y):
        return np.exp(
            -25 * ((x - start[0] - speed[0] * t) ** 2 + (y - start[1] - speed[1] * t) ** 2)
        )

    return image, lambda t, x, y: speed


EXAMPLES = (
    Example(
        1,
        0,
        lambda t, x: 1.0 * ((0.6 - 0.2 * t < x) & (x < 0.8 - 0.2 * t)),
        lambda t, x: (-0.2,),
        smooth=False,
    ),
    Example(
        1, 1, lambda t, x: np.exp(-100 * (x - t * (1 - t) - 0.5) ** 2), lambda t, x: (1 - 2 * t,)
    ),
    # The paper prints a division by 125, but its table comes from this product.
    Example(1, 2, lambda t, x: np.exp(-125 * (x - 0.4 * (1 - t) - 0.3) ** 2), lambda t, x: (-0.4,)),
    Example(
        1,
        3,
        lambda t, x: np.exp(-25 * (-4.3 * x + 5.16 * x**3 + 0.5 + t) ** 2),
        lambda t, x: (np.exp(-((0.5 - x) ** 2)),),
    ),
    Example(2, 0, *_blob((0.3, 0.3), (0.3, 0.3))),
    Example(2, 1, *_blob((0.4, 0.0), (0.3, 0.5))),
    Example(2, 2, *_blob((0.0, 0.4), (0.5, 0.3))),
)


@dataclass(frozen=True)
class Recipe:
    """Choices that we inferred from the published errors. The defaults reproduce them."""

    linear_term: bool = True
    """Subtract, for each axis, the linear function that makes its two sides agree."""

    exact_forcing: bool = True
    """Integrate a signal's forcing to high order, and not by two Gauss points."""

    far_seam: bool = True
    """Where the sides still disagree, take the value at 1; but at 0 for x on odd 2D meshes."""


PAPER = Recipe()


def solve(example: Example, cells: int, recipe: Recipe = PAPER) -> tuple[np.ndarray, np.ndarray]:
    """Return the computed film and the exact one, at the nodes."""
    image = _periodic(example.image) if recipe.linear_term else example.image

    def forcing(*where):
        """b . grad of the image, exact to rounding by a complex step."""
        flow = (1, *example.velocity(*where))
        return image(*(x + 1e-30j * b for x, b in zip(where, flow, strict=True))).imag * 1e30

    exact = image(*_nodes(example, cells))
    for axis in range(1, exact.ndim):
        seam = exact.swapaxes(0, axis)
        is_odd_x = example.ndim == 2 and axis == 1 and cells % 2
        seam[[0, -1]] = seam[-1 if recipe.far_seam and not is_odd_x else 0]
    source = _projected(forcing, cells) if recipe.exact_forcing and example.ndim == 1 else forcing
    inner = solve_inner(
        exact[0],
        exact[-1],
        example.velocity,
        periodic=True,
        forcing=source if example.smooth else None,
        time_steps=cells,
    )
    return inner.image, exact


def errors(example: Example, cells: int, recipe: Recipe = PAPER) -> np.ndarray:
    """The L2 norms over space-time of the error e, and of b . grad e."""
    error = np.subtract(*solve(example, cells, recipe))
    flow = (1, *example.velocity(*map(at_gauss_points, _nodes(example, cells))))
    along_flow = sum(b * at_gauss_points(error, axis) for axis, b in enumerate(flow))
    return np.sqrt([np.mean(at_gauss_points(error) ** 2), np.mean(along_flow**2)])


def _nodes(example: Example, cells: int) -> tuple[np.ndarray, ...]:
    return np.meshgrid(*[np.linspace(0, 1, cells + 1)] * (example.ndim + 1), indexing="ij")


def _periodic(image: Callable) -> Callable:
    def corrected(t, *x):
        def side(axis, where):
            return image(t, *x[:axis], where, *x[axis + 1 :])

        return image(t, *x) - sum(x[i] * (side(i, 1.0) - side(i, 0.0)) for i in range(len(x)))

    return corrected


def _projected(forcing: Callable, cells: int) -> Callable:
    """Fit a line to the forcing across each cell in x and t, so that two points integrate it."""
    nodes, weights = np.polynomial.legendre.leggauss(2 + 40 // cells)

    def across_cell(where):
        cell, within = np.divmod(where * cells, 1)
        for node, weight in zip(nodes, weights, strict=True):
            yield (cell + (1 + node) / 2) / cells, weight / 2 * (1 + 3 * node * (2 * within - 1))

    return lambda t, x: sum(
        t_weight * x_weight * forcing(at_t, at_x)
        for at_t, t_weight in across_cell(t)
        for at_x, x_weight in across_cell(x)
    )


def at_gauss_points(nodal: np.ndarray, derivative: int | None = None) -> np.ndarray:
    """A Q1 function at the Gauss points, or its derivative along one axis."""
    for axis in range(nodal.ndim):
        lines = np.moveaxis(nodal, axis, -1)
        rise = np.diff(lines)
        if axis == derivative:
            lines = np.repeat(rise * rise.shape[-1], 2, axis=-1)
        else:
            lines = (lines[..., :-1, None] + rise[..., None] * GAUSS).reshape(*rise.shape[:-1], -1)
        nodal = np.moveaxis(lines, -1, axis)
    return nodal
