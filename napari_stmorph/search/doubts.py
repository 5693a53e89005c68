"""Why a finished search may be wrong. Each warning names a cause, and what to check."""

import math

import numpy as np

from napari_stmorph.model.filters import resampled
from napari_stmorph.search.diagnosis import Difference
from napari_stmorph.search.level import Candidate, Comparison
from napari_stmorph.search.pose_fit import turn_of
from napari_stmorph.search.tuning import SearchTuning

MIRRORED = (
    "One scan seems to be a mirror image of the other, and no motion can undo that. Check left and "
    "right, and the orientation in their headers."
)
TWO_BODIES = (
    "The anatomy differs in shape throughout, as that of two patients or of a mirrored scan does. "
    "The scans are aligned, but change and growth do not describe a follow-up."
)
POOR_MATCH = (
    "The match is poor: once aligned, few edges of one scan lie on those of the other. Check that "
    "they show the same anatomy of the same patient."
)


def about_pose(found: Candidate, tuning: SearchTuning) -> list[str]:
    pose, warnings = found.pyramid.pose, []
    if len(pose) > 2 and (turn := turn_of(pose)) > tuning.unlikely_turn:
        warnings.append(
            f"Pre-alignment turned the earlier scan by {turn:.0f} degrees. Unless the patient lay "
            "that differently, check the orientation in the headers."
        )
    scale = math.exp(np.abs(np.log(np.linalg.svd(pose[:-1, :-1], compute_uv=False))).max())
    if scale > tuning.doubts.unlikely_scale:
        warnings.append(
            f"Pre-alignment rescaled the earlier scan {scale:.1f} times, which counts as growth. "
            "Check the pixel sizes."
        )
    return warnings


def about_anatomy(
    found: Candidate,
    survey: Comparison,
    difference: Difference | None,
    mirrored: bool,
    tuning: SearchTuning,
) -> list[str]:
    """The likeliest cause only. `survey` shows the opening; across contrasts none is diagnosed."""
    limits, structure = tuning.doubts, survey.agreement.edge_structure
    if mirrored:
        return [MIRRORED]
    if structure < limits.least_structure:
        return [POOR_MATCH]
    if difference is None and survey.agreement.tissue_structure < limits.least_shared_tissue:
        return [POOR_MATCH]
    if difference is Difference.FOREIGN:
        return [TWO_BODIES]
    if difference is Difference.SLIDING and structure < limits.least_sliding_structure:
        return [POOR_MATCH]
    usual, extreme = _changes_of_size(found, survey, tuning)
    if difference is Difference.SLIDING and usual > limits.usual_swelling:
        return [TWO_BODIES]
    if extreme > limits.extreme_swelling:
        return [
            f"The strain is extreme: some tissue changes its size {extreme:.0f} times. Check that "
            "the scans show the same anatomy, and mark any large lesion with change_mask."
        ]
    return []


def _changes_of_size(found: Candidate, survey: Comparison, tuning: SearchTuning) -> list[float]:
    """The factors of growth or shrinking that half of the tissue, and a hundredth, exceed."""
    aligned = survey.aligned
    grid = found.flow.grid.coarsened(1 / tuning.doubts.strain_cells, fewest_cells=4)
    tissue = aligned.weight * (aligned.target > tuning.appearance.tissue)
    sizes = found.motion.inverse_jacobian_on(grid)[resampled(tissue, grid.shape) > 0.5]
    if not sizes.size:
        return [1.0, 1.0]
    return np.exp(np.quantile(np.abs(np.log(sizes.clip(1e-3))), [0.5, 0.99])).tolist()
