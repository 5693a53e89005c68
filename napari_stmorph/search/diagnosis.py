"""What kind of difference the smooth opening has left, from a short probe with a fine velocity.

A pliable velocity matches anything, noise and lesions included, so it is used only where the scans
show that they need it.
"""

import enum

import numpy as np

from napari_stmorph.model.filters import resampled
from napari_stmorph.model.fine import FineVelocity
from napari_stmorph.search.level import Candidate, Comparison
from napari_stmorph.search.plan import Plan


class Difference(enum.Enum):
    #: Much of the scan hardly moves the probe at all. A fine velocity would only fit noise.
    NOISE = enum.auto()
    #: The probe mends little. What is left is noise and change, and tissue need only settle.
    SETTLING = enum.auto()
    #: The same, under wide changes of brightness, such as opacities in a radiograph.
    HAZY = enum.auto()
    #: It mends much, and leaves part of the tissue unstrained. Organs of one body slide.
    SLIDING = enum.auto()
    #: It mends much, and strains the tissue everywhere. These are two bodies.
    FOREIGN = enum.auto()


def diagnose(survey: Comparison, probed: Candidate, gain: float, plan: Plan) -> Difference:
    """`gain` is the share of the mismatch that the fine velocity of `probed` removed."""
    tuning = plan.tuning
    assert probed.fine is not None
    strain = _least_strain(survey, probed.fine, plan)
    if gain >= plan.recipes.least_gain:
        return Difference.FOREIGN if strain > plan.recipes.foreign_strain else Difference.SLIDING
    haze = tuning.faint_broad_share if strain < tuning.faint_strain else tuning.broad_share
    is_misled = survey.agreement.edge_mismatch > tuning.hazy_edges
    is_hazy = is_misled and survey.match.residual.broad_share > haze
    if is_hazy:
        return Difference.HAZY
    is_noise = strain < tuning.faint_strain and plan.options.appearance == "auto"
    return Difference.NOISE if is_noise else Difference.SETTLING


def _least_strain(survey: Comparison, probed: FineVelocity, plan: Plan) -> float:
    """The strain at fine scales that three quarters of the tissue exceed."""
    tissue = survey.aligned.weight * survey.agreement.tissue_in_both
    strain = probed.roughness(plan.tuning.rough_width)[resampled(tissue, probed.mesh.shape) > 0.5]
    return float(np.quantile(strain, 0.25)) if strain.size else 0.0
