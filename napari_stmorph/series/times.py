"""When the film of a series has frames."""

import numpy as np


def film_times(visits: np.ndarray, count: int) -> np.ndarray:
    """At least `count` times, as even as they can be with one at every scan."""
    steps = np.ceil(np.round(np.diff(visits) / np.ptp(visits) * (count - 1), 6)).clip(2)
    return np.interp(np.arange(steps.sum() + 1), np.cumsum([0, *steps]), visits)
