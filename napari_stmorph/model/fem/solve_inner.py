"""The paper's inner problem exactly: minimise |b . grad I - f|^2 for a given velocity."""

import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_stmorph.kernels.threads import serial_blas
from napari_stmorph.model.fem.space import Elements
from napari_stmorph.model.fem.system import InnerSystem
from napari_stmorph.model.grid import Grid

_RELATIVE_RESIDUAL = 1e-10

# A solve takes about 0.5 kB a space-time node, most of it for the velocity at the Gauss points.
_MOST_NODES = 10_000_000

# Beyond this many cells in one time step, the time derivative drowns in rounding error.
_MOST_CELLS_CROSSED = 1e5

# Periodic ends may differ by this share of the images' range, as a Gaussian's tails do.
_SEAM_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class InnerSolution:
    """What `solve_inner` returns."""

    image: np.ndarray
    """The film's nodal values, `(time_steps + 1, *shape)`."""

    energy: float
    """The integral of (b . grad I - f)^2 over space and time."""


def solve_inner(
    template: ArrayLike,
    target: ArrayLike,
    velocity: ArrayLike | Callable[..., Any],
    periodic: bool = False,
    forcing: Callable[..., Any] | None = None,
    time_steps: int | None = None,
) -> InnerSolution:
    """Find the film from `template` to `target` that changes least along a given flow.

    This minimises the integral of ``(dI/dt + velocity . grad I - forcing)^2`` over unit time and
    the unit interval or square, on Q1 elements with two Gauss points an axis, in float64.

    Parameters
    ----------
    template, target : array_like
        The images at t = 0 and t = 1: nodal values of one shape, in one or two dimensions, with
        both ends of each axis included.
    velocity : array_like or callable
        In domain lengths per unit time. Either nodal, ``(time_steps + 1, ndim, *shape)``, or a
        function ``(t, *x)`` of arrays that returns one component for each axis. For a signal it
        may return the component alone. Functions are evaluated at the Gauss points.
    periodic : bool
        Whether the sides join. If so, the last node of each axis repeats the first.
    forcing : callable, optional
        A function ``(t, *x)``: the change along the flow that costs nothing.
    time_steps : int, optional
        Required if `velocity` is a function.

    Returns
    -------
    InnerSolution
        With ``image``, the film of shape ``(time_steps + 1, *shape)``, and its ``energy``.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_stmorph import solve_inner
    >>> x = np.linspace(0, 1, 101)
    >>> template, target = np.exp(-125 * (x - 0.7) ** 2), np.exp(-125 * (x - 0.3) ** 2)
    >>> inner = solve_inner(template, target, lambda t, x: -0.4, periodic=True, time_steps=100)
    >>> float(x[inner.image[50].argmax()])
    0.5
    """
    if not isinstance(periodic, bool | np.bool_):
        raise TypeError(f"periodic must be True or False, not {periodic!r}.")
    if forcing is not None and not callable(forcing):
        raise TypeError(f"forcing must be a function (t, *x), not a {type(forcing).__name__}.")
    ends = _checked_ends(template, target, periodic)
    shape = ends.shape[1:]
    if not callable(velocity):
        velocity = _checked_velocity(velocity, shape, time_steps)
        time_steps = len(velocity) - 1
    grid = Grid(tuple(n - int(periodic) for n in shape), (1.0,) * len(shape), bool(periodic))
    elements = Elements(grid, _checked_steps(time_steps, ends[0].size))

    if callable(velocity):
        flow = elements.by_cell(_sample("velocity", velocity, elements, grid.ndim))
    else:
        flow = elements.by_cell(_interpolate(velocity, elements))
    if max(flow.max(), -flow.min()) * elements.to_cells.max() > _MOST_CELLS_CROSSED:
        raise ValueError("velocity is too large. Give it in domain lengths per unit time.")
    source = None if forcing is None else elements.by_cell(_sample("forcing", forcing, elements, 1))

    first, last = ends[:, *map(slice, grid.shape)]
    with serial_blas():
        system = InnerSystem(first, last, elements, flow, source)
        return InnerSolution(*system.film(system.solve(_RELATIVE_RESIDUAL)[0]))


def _real_array(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers.") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}.")
    array = array.astype(float, copy=False)
    if not (abs(array) < 1e100).all():  # squares of these must stay finite too
        raise ValueError(f"{name} must be finite, but holds NaN, infinity or values above 1e100.")
    return array


def _checked_ends(template: Any, target: Any, periodic: bool) -> np.ndarray:
    template, target = _real_array("template", template), _real_array("target", target)
    if template.ndim not in (1, 2) or min(template.shape) < 2:
        raise ValueError(
            "template must have one or two dimensions, with at least 2 nodes along each, "
            f"not shape {template.shape}."
        )
    if target.shape != template.shape:
        raise ValueError(
            f"target must have the shape of template, {template.shape}, not {target.shape}."
        )
    ends = np.stack([template, target])
    gaps = (abs(ends.take(0, axis) - ends.take(-1, axis)).max() for axis in range(1, ends.ndim))
    if periodic and max(gaps) > _SEAM_TOLERANCE * np.ptp(ends):
        warnings.warn(
            "With periodic=True the last node of each axis must repeat the first. In template or "
            "target it does not, and the first is used for both.",
            stacklevel=3,
        )
    return ends


def _checked_velocity(velocity: Any, shape: tuple[int, ...], time_steps: Any) -> np.ndarray:
    nodal = _real_array("velocity", velocity)
    if nodal.shape[1:] != (len(shape), *shape) or len(nodal) < 2:
        wanted = ", ".join(map(str, ("time_steps + 1", len(shape), *shape)))
        raise ValueError(
            f"velocity must be a function or have shape ({wanted}), not {nodal.shape}."
        )
    if time_steps is not None and time_steps != len(nodal) - 1:
        raise ValueError(
            f"time_steps is {time_steps!r}, but velocity has {len(nodal) - 1}. Leave it out."
        )
    return nodal


def _checked_steps(time_steps: Any, node_count: int) -> int:
    message = f"time_steps must be a positive whole number, not {time_steps!r}."
    if isinstance(time_steps, bool) or not isinstance(time_steps, numbers.Integral):
        raise TypeError(message)
    if (steps := int(time_steps)) < 1:
        raise ValueError(message)
    if (steps + 1) * node_count > _MOST_NODES:
        raise ValueError(
            f"template and time_steps make {(steps + 1) * node_count:,} space-time nodes, and the "
            f"limit is {_MOST_NODES:,}. Use fewer of either."
        )
    return steps


def _sample(name: str, function: Callable[..., Any], elements: Elements, count: int) -> np.ndarray:
    """Evaluate a function of `count` components, as `(len(times), count, *map(len, points))`."""
    where = np.meshgrid(elements.times, *elements.points, indexing="ij")
    shape, values = where[0].shape, function(*where)
    listed = isinstance(values, list | tuple) or np.ndim(values) in (1, len(shape) + 1)
    components = [_real_array(name, part) for part in (values if listed else [values])]
    if len(components) != count or any(part.shape not in ((), shape) for part in components):
        raise ValueError(
            f"{name} must return {count} component(s), each a number or an array of the shape of "
            f"its arguments, {shape}; it returned shapes {[part.shape for part in components]}."
        )
    return np.stack([np.broadcast_to(part, shape) for part in components], axis=1)


def _interpolate(nodal: np.ndarray, elements: Elements) -> np.ndarray:
    """Take a nodal velocity to the Gauss points, linearly along each axis."""
    for axis, where in zip((0, 2, 3), (elements.times, *elements.points), strict=False):
        position = where * (nodal.shape[axis] - 1)
        below = position.astype(int)
        fraction = (position - below).reshape(-1, *(1,) * (nodal.ndim - axis - 1))
        nodal = nodal.take(below, axis) * (1 - fraction) + nodal.take(below + 1, axis) * fraction
    return nodal
