"""The tuned numbers of the outer problem and its preconditioner."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelTuning:
    memory: int = 8  # more pairs in L-BFGS-B save few iterations, and make each one slower
    line_search_limit: int = 8
    rounding: float = 1e-8  # equal images have less energy than this, in single precision
    # Unknowns in the preconditioner's dense block, for signals, slices and volumes. More of them
    # save iterations, at a cubic cost.
    block_size: tuple[int, int, int] = (400, 400, 750)
    # Modes that vary in time barely move the end points, so they feel this share of the stiffness.
    unsteady_share: float = 0.1
    damping: float = 0.005  # an even share of the stiffness, since edges move during a descent


MODEL = ModelTuning()
