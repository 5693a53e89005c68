"""What the terminal says of a pair or a series: first its lesions, and then the evidence."""

from collections.abc import Iterator

import numpy as np

from napari_stmorph.findings.summary import summarise
from napari_stmorph.workflows.names import GROWTH_NAME, LESIONS_NAME
from napari_stmorph.workflows.outcome import Outcome

LESIONS_SHOWN, STRUCTURES_SHOWN = 8, 5
_APPEARANCES = {
    "intensity": "intensity",
    "correlation": "local correlation",
    "self-similarity": "self-similarity, across contrasts",
}


def warnings(outcome: Outcome) -> list[str]:
    from napari_stmorph.result.lesion_methods import lesions_of

    return [*outcome.warnings, *lesions_of(outcome.found).target_notes()]


def lesion_lines(outcome: Outcome) -> Iterator[str]:
    from napari_stmorph.lesions import wording
    from napari_stmorph.result.lesion_methods import lesions_of

    review = lesions_of(outcome.found)
    lesions, units = review.lesions(), review.units
    kept = [lesion for lesion in lesions if lesion.verdict != "rejected"]
    yield _heading(outcome)
    yield wording.headline(lesions)
    for lesion in kept[:LESIONS_SHOWN]:
        centre = outcome.grids[-1].to_world(np.asarray(lesion.outlines[-1].centre))
        place = ", ".join(str(round(each)) for each in centre)
        yield f"  {wording.describe(lesion, units)}, at ({place})"
        if 2 < len(lesion.outlines) <= LESIONS_SHOWN:
            sizes = units.sizes(*(outline.size for outline in lesion.outlines))
            yield f"    by visit: {sizes.replace(' to ', ', ')}"
    if len(kept) > LESIONS_SHOWN:
        yield f"  and {len(kept) - LESIONS_SHOWN} more, in {LESIONS_NAME}"
    yield from wording.response_lines(review.response(), units)
    if units.length != "mm":
        yield "The files state no pixel size, so sizes are in pixels."


def _heading(outcome: Outcome) -> str:
    from napari_stmorph.result.result import visits_of

    case, times = outcome.case, outcome.found.times
    if len(times) > 2:
        what = f"{len(times)} scans"
    else:
        what = "from {} to {}".format(*case.scans) if case.scans else "2 scans"
    if visits_of(outcome.pairs[-1].arrays)[-1].in_days:
        what += f", over {times[-1] - times[0]:,.0f} days"
    if case.dates:
        what += f", {case.dates[0]} to {case.dates[-1]}"
    return f"{case.name}: {what}." if case.name else f"{what[0].upper()}{what[1:]}."


def evidence_lines(outcome: Outcome) -> Iterator[str]:
    from napari_stmorph.result.organ_growth import describe_organ

    pairs = [pair.arrays for pair in outcome.pairs]
    compared = dict.fromkeys(pair.chosen["appearance"] for pair in pairs if pair.chosen)
    facts = {
        "findings": _findings(outcome),
        "compared by": " or ".join(_APPEARANCES.get(name, name) for name in compared),
    }
    if len(pairs) == 1:
        quality = pairs[0].quality
        facts |= {
            "rms difference": f"{quality.residual_before:.4g} before, "
            f"{quality.residual_after:.4g} after",
            "folded voxels": f"{quality.folded_fraction:.2%}",
        }
    if pairs[0].options.preset == "paper":
        facts["distance"] = ", ".join(f"{pair.distance:.4g}" for pair in pairs)
    yield describe_organ(outcome.found)
    yield from _growth_lines(outcome)
    yield from (f"  {name:16}{fact}" for name, fact in facts.items() if fact)


def _findings(outcome: Outcome) -> str:
    """No total size, which would add growth to shrinkage."""
    summary = summarise(outcome.findings)
    courses = ", ".join(f"{count} {name}" for name, count in summary.courses.items() if count)
    text = f"{summary.count}: {courses}" if courses else "0"
    return text + f" ({summary.rejected} more rejected)" * bool(summary.rejected)


def _growth_lines(outcome: Outcome) -> Iterator[str]:
    """Of labels that mark organs, whose figure is the one from motion."""
    if growth := outcome.growth:
        last = growth["time"] == growth["time"].max() if "time" in growth else slice(None)
        changes = [
            f"label {label} " + (f"{ratio - 1:+.2%}" if np.isfinite(ratio) else "not rescanned")
            for label, ratio in zip(growth["label"][last], growth["ratio"][last], strict=True)
        ]
        more = f", and more in {GROWTH_NAME}" * (len(changes) > STRUCTURES_SHOWN)
        shown = ", ".join(changes[:STRUCTURES_SHOWN])
        yield f"By motion alone, which suits an organ: {shown}{more}."
