"""A result's fields and Jacobian a few rows at a time, for those who never need the whole."""

from collections.abc import Callable

import numpy as np

from napari_stmorph.model.slabs import indices
from napari_stmorph.result.result import Result


def moves_by_rows(result: Result, *, inverse: bool) -> Callable[[slice], np.ndarray]:
    """A function from rows to their `(ndim, rows, ...)` displacement, without axes of length 1.

    It keeps nothing, and may be called from several threads.
    """
    solution = result._solution
    shape = (solution.moving if inverse else solution.fixed).values.shape

    def moves(rows: slice) -> np.ndarray:
        points = indices(shape, rows)
        return (solution.to_fixed(points) if inverse else solution.arrivals(rows)) - points

    moves(slice(0, 1))  # traces the flow once, before threads share it
    return moves


def jacobian_by_rows(result: Result) -> Callable[[slice], np.ndarray]:
    """The same for the Jacobian."""
    inverse_jacobian = result._solution.inverse_jacobian

    def jacobian(rows: slice) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return 1 / inverse_jacobian[rows]

    return jacobian
