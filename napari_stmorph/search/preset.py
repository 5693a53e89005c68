"""The paper's exact method, with nothing adapted to the pair, so that distances compare."""

from dataclasses import replace

import numpy as np

from napari_stmorph.inputs.options import Options

ALPHA = 0.1  # as a share of the longest side; the paper does not give its own
PENALTY = 1e3  # between the paper's two: shapes move, and noise does not contort the flow
TIME_STEPS = 15  # the paper's


def paper_options(
    options: Options,
    fixed_shape: tuple[int, ...],
    moving_shape: tuple[int, ...],
    spacing: np.ndarray,
) -> Options:
    """The paper's choice for each option that is at its default. Shapes have no axes of length 1.

    As in the paper, signals are periodic, and the velocity of an image is zero on its border.
    """
    is_periodic = len(fixed_shape) == 1 and fixed_shape == moving_shape
    paper = {
        "solver": "fem" if len(fixed_shape) <= 2 else "streamline",
        "length_scale": ALPHA
        * float(np.max((np.array(fixed_shape) - (not is_periodic)) * spacing)),
        "change_penalty": PENALTY,
        "prealign": None,
        "match_intensity": False,
        "robust": False,
        "boundary": "periodic" if is_periodic else "zero",
        "quadrature": "full",
        "time_steps": TIME_STEPS,
        "appearance": "intensity",
    }
    defaults = Options()
    unset = [name for name in paper if getattr(options, name) == getattr(defaults, name)]
    return replace(options, **{name: paper[name] for name in unset})  # type: ignore[arg-type]
