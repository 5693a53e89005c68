"""The velocity smoother u = (1 - alpha^2 Laplacian)^-3 v, and its adjoint.

In the eigenfunctions of the Laplacian the paper's three Helmholtz solves are one product with
`gains`. What is left is to sum the modes, with one small matrix for each axis. The caller's
choice of modes sets the border: sines for zero, Fourier modes for periodic, cosines for free.

`bases[k]` is `(points, modes)` along axis k. All other arrays are flat, in C order.
"""

import numpy as np

from napari_stmorph.kernels.compiler import kernel


@kernel
def smooth(control: np.ndarray, gains: np.ndarray, bases: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return u at the points, given v as coefficients of the modes."""
    values = np.empty(control.size, control.dtype)
    for k in range(control.size):
        values[k] = gains[k] * control[k]
    for axis in range(len(bases) - 1, -1, -1):  # each product moves the last axis to the front
        points, modes = bases[axis].shape
        rest = values.size // modes
        values = np.dot(bases[axis], values.reshape(rest, modes).T).reshape(points * rest)
    return values


@kernel
def smooth_adjoint(
    values: np.ndarray, gains: np.ndarray, bases: tuple[np.ndarray, ...]
) -> np.ndarray:
    """Turn a derivative by u at the points into the derivative by the coefficients of v."""
    for axis in range(len(bases)):  # each product moves the first axis to the back
        points, modes = bases[axis].shape
        rest = values.size // points
        values = np.dot(values.reshape(points, rest).T, bases[axis]).reshape(rest * modes)
    for k in range(values.size):
        values[k] *= gains[k]
    return values
