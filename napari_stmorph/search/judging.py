"""Which of several candidates explains the scans best."""

from collections.abc import Sequence

import numpy as np

from napari_stmorph.search.level import Comparison
from napari_stmorph.search.pose_fit import turn_of
from napari_stmorph.search.tuning import SearchTuning


def is_explained(comparison: Comparison, tuning: SearchTuning) -> bool:
    """Whether no region of any size differs by clearly more than the noise."""
    residual = comparison.match.residual
    scale = min(tuning.unexplained_noise * residual.noise, tuning.unexplained_range)
    return residual.unexplained(scale) < tuning.unexplained_side**residual.grid.ndim


def best_opening(rivals: Sequence[Comparison], tuning: SearchTuning) -> Comparison:
    """The last, which is the most cautious, unless another is clearly cheaper."""
    costs = _costs(rivals, tuning)
    costs[:-1] *= tuning.bold_handicap
    return rivals[int(costs.argmin())]


def best_pose(rivals: Sequence[Comparison], tuning: SearchTuning) -> Comparison:
    """The last, unless another shares more local structure, or as much for clearly less motion.

    Intensities alone would let a pose fit the shading of a radiograph, or an outline. The further
    a pose turns, the less likely it is, and the more it must gain.
    """
    turns = np.array([turn_of(each.candidate.pyramid.pose) for each in rivals])
    structure = np.array([each.agreement.shared_structure for each in rivals])
    structure /= 1 + tuning.turn_handicap * np.minimum(turns / tuning.unlikely_turn, 1) ** 2
    costs = _costs(rivals, tuning)
    costs[:-1] *= tuning.pose_handicap
    costs[structure < tuning.same_structure * structure.max()] = np.inf
    return rivals[int(costs.argmin())]


def _costs(rivals: Sequence[Comparison], tuning: SearchTuning) -> np.ndarray:
    """The energy of each one's motion, and a price for the share that does not match."""
    residuals = [each.match.residual for each in rivals]
    scale = tuning.mismatch_noise * min(residual.noise for residual in residuals)
    price = tuning.mismatch_cost * max(residual.area for residual in residuals)
    losses = np.array([residual.loss(scale) for residual in residuals])
    return price * losses + [each.candidate.flow.energy for each in rivals]
