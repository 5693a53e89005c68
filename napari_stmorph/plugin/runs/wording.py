"""What a pair's alignment came to, in sentences."""

import numpy as np

from napari_stmorph.inputs.options import Options
from napari_stmorph.plugin.runs.outcomes import Outcome
from napari_stmorph.report.words import number

# Plain words, where the name of an option, or of an amount that the search inferred, is not one.
OPTION_LABELS = {
    "length_scale": "Stiffness",
    "fine_scale": "Fine stiffness",
    "change_penalty": "Cost of change",
    "prealign": "Pre-alignment",
    "match_intensity": "Match intensities",
    "robust": "Tolerate lesions",
    "boundary": "Border",
    "appearance": "Compare by",
    "stiffness": "Fine velocity's resistance to bending",
    "resistance": "Fine velocity's resistance to a change of volume",
}


def option_label(name: str) -> str:
    return OPTION_LABELS.get(name, name.replace("_", " ").capitalize())


def describe_match(outcome: Outcome) -> str:
    """The paper's distance, where that compares; or else how much difference the motion left."""
    if outcome.pairs[0].options.preset == "paper":
        distances = ", ".join(number(pair.distance) for pair in outcome.pairs)
        return f"The paper's distance{' in each interval' * (outcome.last > 1)} is {distances}."
    if outcome.last > 1 or not outcome.is_comparable(1):
        return ""
    quality = outcome.pairs[0].quality
    if not quality.residual_before:
        return "The scans are the same."
    left = quality.residual_after / quality.residual_before
    return f"Aligned, the scans differ {left:.0%} as much as before."


def describe_choices(outcome: Outcome) -> str:
    """The values of the options that were left on auto."""
    result, parts = outcome.pairs[-1], []
    for name, value in result.chosen.items():
        if getattr(result.options, name, None) == getattr(Options(), name, None):
            text = number(value) if isinstance(value, float | np.floating) else str(value or "none")
            unit = f" {outcome.units.length}" if value and name.endswith("_scale") else ""
            parts.append(f"  {option_label(name)}: {text}{unit}")
    heading = "Auto chose" + " for the last interval" * (outcome.last > 1)
    return "\n".join([heading, *parts]) if parts else ""
