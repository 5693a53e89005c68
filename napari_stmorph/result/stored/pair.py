"""One pair as a header and arrays, and back again from every version of the format."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.warnings import NO_PIXEL_SIZE, UNCODED, CodedWarning
from napari_stmorph.lesions import stored as stored_lesions
from napari_stmorph.result.stored import checks as stored_checks
from napari_stmorph.result.stored import findings as stored_findings
from napari_stmorph.result.stored import flow as stored_flow
from napari_stmorph.result.stored import visits as stored_visits
from napari_stmorph.result.stored.visits import Arrays, Header

if TYPE_CHECKING:
    from napari_stmorph.result.solution import Solution


def packed(solution: "Solution") -> tuple[Header, Arrays]:
    """`solution` carries its reviews."""
    assert solution.stored_findings and solution.stored_lesions is not None
    lesions_header, lesions = stored_lesions.packed(solution.stored_lesions)
    findings_header, outlines = stored_findings.packed(solution.stored_findings)
    flow_header, controls = stored_flow.packed(solution.flow)
    visits_header, scans = stored_visits.packed(solution.later, solution.earlier)
    header = {
        "options": dataclasses.asdict(solution.options),
        **visits_header,
        "fixed_shape": solution.fixed_shape,
        "moving_shape": solution.moving_shape,
        "placement": solution.placement.tolist(),
        "start": solution.start.tolist(),
        "prealignment": solution.prealignment.tolist(),
        **flow_header,
        "chosen": solution.chosen,
        "fem_steps": solution.fem_steps,
        "gain": solution.gain,
        "offset": solution.offset,
        "further_matches": dict(list(solution.matches.items())[1:]),
        "history": [
            [step.level, step.iteration, step.fraction, step.energy.motion, step.energy.change]
            for step in solution.history
        ],
        "warnings": solution.warnings,
        "warning_codes": [warning.code for warning in solution.warnings],
        "extends_moving": solution.extends_moving,
        "findings": findings_header,
        "lesions": lesions_header,
        "display": solution.display,
    }
    masks = {"mask": solution.mask, "change_mask": solution.change_mask}
    arrays = {**controls, **outlines, **lesions, **scans, **masks}
    return header, {name: array for name, array in arrays.items() if array is not None}


def unpacked(header: Header, arrays: Arrays) -> "Solution":
    """Raises ValueError, TypeError or LookupError if the parts do not fit."""
    stored_checks.check(header, arrays)

    # Imported last, so that a damaged file is refused without the wait for Numba.
    from napari_stmorph.aligned.match import Match
    from napari_stmorph.model.outer import Energy, Step
    from napari_stmorph.result.solution import Solution

    is_first = header["format_version"] == 1
    options = Options(**header["options"])
    later, earlier = stored_visits.unpacked(header, arrays)
    matches = {next(iter(later.sequences)): (header["gain"], header["offset"])}
    matches |= header.get("further_matches", {})
    lesions = None
    if header["format_version"] >= 3:
        lesions = stored_lesions.unpacked(header["lesions"], arrays, [earlier.shape, later.shape])
    return Solution(
        stored_lesions=lesions,
        later=later,
        earlier=earlier,
        fixed_shape=tuple(header["fixed_shape"]),
        moving_shape=tuple(header["moving_shape"]),
        mask=arrays.get("mask"),
        change_mask=arrays.get("change_mask"),
        options=options,
        placement=np.array(header["placement"], float),
        start=np.array(header.get("start", header["placement"]), float),
        prealignment=np.array(header["prealignment"], float),
        flow=stored_flow.unpacked(header, arrays, arrays["fixed"].shape, options.boundary),
        chosen=header.get("chosen", {}),
        fem_steps=header["fem_steps"],
        matches={name: Match(*map(float, match)) for name, match in matches.items()},
        history=tuple(
            Step(level, count, done, Energy(*terms))
            for level, count, done, *terms in header["history"]
        ),
        warnings=_warnings(header),
        display=display_of(header),
        extends_moving=is_first or bool(header["extends_moving"]),
        stored_findings=None if is_first else stored_findings.unpacked(header["findings"], arrays),
    )


def display_of(header: Header) -> dict[str, Any]:
    return display if isinstance(display := header.get("display"), dict) else {}


def _warnings(header: Header) -> tuple[CodedWarning, ...]:
    texts = header["warnings"]
    if header["format_version"] >= 3:
        codes = [str(code) for code in header["warning_codes"]]
    else:
        codes = [NO_PIXEL_SIZE if stored_visits.NO_PIXEL_SIZE in t else UNCODED for t in texts]
    return tuple(CodedWarning(*each) for each in zip(codes, texts, strict=True))
