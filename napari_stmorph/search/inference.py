"""How stiff the fine velocity must be, inferred from the pair in turn with the motion.

A pliable velocity matches anything, noise and lesions too, and a stiff one cannot follow a cortex
or a sliding liver. So the coarse levels are tested on the last, whose detail they have not seen.
Motion that is real matches that detail too, and motion that only fitted noise does not. The
mismatch that is left, over that which was mended, is a ratio of noise to signal. It sets the
stiffness, as in a Wiener filter. A knot that rests on more pixels needs less.

The resistance to a change of volume is the usual mismatch over the usual square of that change:
the weight that it has when the energy is read as a log probability (Simpson et al. 2012). Organs
of one body shear and keep their volumes, and two people's do not.

Where the usual window still matches badly, although the motion so far was real, more is left to
find. The effort then grows: the descents go on for longer, on sharper images and on every line.
"""

from dataclasses import dataclass

import numpy as np

from napari_stmorph.appearance.tuning import EPSILON
from napari_stmorph.search.tuning import SearchTuning


@dataclass(frozen=True)
class Amounts:
    """The costs of the fine velocity's slope and of a change of volume.

    `mended` is the share of the mismatch in unseen detail that the coarse levels removed. `effort`
    runs from 0 to 1.
    """

    stiffness: float
    resistance: float
    mended: float = 0.0
    effort: float = 0.0


def mended_share(before: np.ndarray, after: np.ndarray, variances: np.ndarray) -> float:
    """From 1 - correlation^2 in the same windows, of which the flat ones count for little."""
    if not variances.size:
        return 0.0
    weights = variances / (variances + np.median(variances))
    return 1 - float((weights @ after + EPSILON) / (weights @ before + EPSILON))


def inferred(
    mended: float,
    mismatches: np.ndarray,
    swellings: np.ndarray,
    pixels_per_knot: float,
    tuning: SearchTuning,
) -> Amounts | None:
    """None if the scans show no fine motion. `swellings` are samples in tissue of V - W."""
    if mended <= 0 or not swellings.size:
        return None
    stiffness = tuning.stiffness_scale * (1 - mended) / mended / pixels_per_knot
    if stiffness > tuning.most_stiffness:
        return None
    spread = float(np.median(swellings**2)) + EPSILON
    left = float(np.median(mismatches))
    effort = min(max((left - tuning.much_left) / tuning.effort_span, 0), 1)
    # Noise leaves a mismatch too, but then little is mended, and the stiffness is high.
    effort *= min(2 * tuning.first_stiffness / stiffness, 1) ** 2
    return Amounts(stiffness, tuning.resistance_scale * left / spread, mended, effort)
