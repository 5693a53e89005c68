"""Why a finished search may be wrong. Each warning names a cause, and what to check."""

import numpy as np

from napari_stmorph.appearance.tuning import EPSILON
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.model.motion import Motion
from napari_stmorph.search.candidate import Candidate
from napari_stmorph.search.comparison import Comparison
from napari_stmorph.search.pose_fit import scale_of, turn_of
from napari_stmorph.search.tuning import SearchTuning

APART = CodedWarning(
    "apart",
    "The two scans do not overlap in physical space, so pre-alignment brought them together. "
    "Check their geometry.",
)
STALLED = CodedWarning(
    "stalled",
    "The optimiser stalled before it reached a minimum. "
    "Lower change_penalty, or raise length_scale.",
)
NO_FINE_VELOCITY = CodedWarning(
    "no_fine_velocity",
    "The fine velocity would have folded the map, so only the smooth flow is kept, and fine motion "
    "shows as change. Mark any large lesion with change_mask, or raise length_scale.",
)
MIRRORED = CodedWarning(
    "mirrored",
    "One scan seems to be a mirror image of the other, and no motion can undo that. Check left and "
    "right, and the orientation in their headers.",
)
TWO_PATIENTS = CodedWarning(
    "two_patients",
    "The anatomy differs in shape throughout, as that of two patients or of a mirrored scan does. "
    "The scans are aligned, but change and growth do not describe a follow-up.",
)
POOR_MATCH = CodedWarning(
    "poor_match",
    "The match is poor: once aligned, few edges of one scan lie on those of the other. Check that "
    "they show the same anatomy of the same patient.",
)


def stopped_at(done: float) -> CodedWarning:
    return CodedWarning(
        "stopped", f"The search was stopped at {done:.0%}, so this is its best so far."
    )


def about_pose(pose: np.ndarray, tuning: SearchTuning) -> list[CodedWarning]:
    warnings = []
    if len(pose) > 2 and (turn := turn_of(pose)) > tuning.unlikely_turn:
        text = (
            f"Pre-alignment turned the earlier scan by {turn:.0f} degrees. Unless the patient lay "
            "that differently, check the orientation in the headers."
        )
        warnings.append(CodedWarning("turned", text))
    if (scale := scale_of(pose)) > tuning.limits.unlikely_scale:
        text = (
            f"Pre-alignment rescaled the earlier scan {scale:.1f} times, which counts as growth. "
            "Check the pixel sizes."
        )
        warnings.append(CodedWarning("rescaled", text))
    return warnings


def about_anatomy(
    found: Candidate, motion: Motion, opened: Comparison, tuning: SearchTuning
) -> list[CodedWarning]:
    """The likeliest cause only. `opened` shows what the opening left."""
    limits, agreement = tuning.limits, opened.agreement
    if agreement.edge_structure < limits.least_structure:
        return [POOR_MATCH]
    if found.across_contrasts and agreement.tissue_structure < limits.least_shared_tissue:
        return [POOR_MATCH]
    sizes = np.abs(
        np.log(
            motion.sizes_in(opened.aligned.weight * agreement.tissue_in_both > 0.5).clip(EPSILON)
        )
    )
    if not sizes.size:
        return []
    usual, extreme = np.exp(np.quantile(sizes, [0.5, 0.99]))
    # In a slice, tissue that leaves the plane strains the map too, but is matched no better for it.
    least_mended = limits.foreign_mended if motion.grid.ndim == 2 else 0
    if found.amounts and found.amounts.mended > least_mended and usual > limits.usual_swelling:
        return [TWO_PATIENTS]
    if extreme > limits.extreme_swelling:
        text = (
            f"The strain is extreme: some tissue changes its size {extreme:.0f} times. Check that "
            "the scans show the same anatomy, and mark any large lesion with change_mask."
        )
        return [CodedWarning("extreme_strain", text)]
    return []
