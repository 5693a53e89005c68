"""Tell a visit's contrast phases apart, so that phase is compared with phase.

Descriptions seldom name them, and one series may hold several. But solid organs are brightest in
the portal phase, so the phase before it is arterial, and the one after it delayed.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.patient.candidates import Candidate

PLAIN, ARTERIAL, PORTAL, DELAYED = "CT-plain", "CT-arterial", "CT-portal", "CT-delayed"
BY_PIXELS = "The contrast phases were named by their order and their brightness."
_SAME_PHASE_HU = 3  # between two reconstructions of one acquisition
_OTHER_PHASE_HU = 25  # the portal phase lifts the liver by about 50
_SHARP = re.compile(r"(?i)lung|bone|edge|sharp|\b[a-z]{1,2}[5-9]\d[a-z]?\b")


def is_sharp(candidate: Candidate) -> bool:
    """Whether a CT was reconstructed for lung or bone, which makes soft tissue noisy."""
    protocol = candidate.protocol
    return protocol.modality == "CT" and bool(
        _SHARP.search(protocol.kernel or protocol.description)
    )


def name_phases(visits: Sequence[list[Candidate]]) -> list[str]:
    """Give a phase's name to each CT that lacks one, where a visit has several. Returns notes."""
    scans = _originals([[c for c in visit if c.name.partition("-")[0] == "CT"] for visit in visits])
    for each in (each for own in scans for each in own if each.source.phases > 1):
        each.name = "CT"  # its description cannot be true of all its phases
    names = {each.name for own in scans for each in own}
    if "CT" not in names or (len(names) == 1 and max(map(len, scans)) == 1):
        return []
    if not all(each.is_volume for own in scans for each in own):
        return []
    scans = [_main_region([each for each in own if each.is_readable()]) for own in scans]
    for own in scans:
        _name_by_order(own)
    named = [own for own in scans if any(each.name != "CT" for each in own)]
    lone = [each for own in scans for each in own if each.name == "CT" and named]
    for each in lone:
        each.name = _nearest(each, max(named, key=len))
    return [BY_PIXELS] if named else []


def phase_warnings(scans: Sequence[Candidate]) -> list[str]:
    """A warning if the CTs that are compared were taken in different phases."""
    if not all(each.name.startswith("CT") and each.is_volume for each in scans):
        return []
    gap = max(abs(b - a) for a, b in pairwise(each.thumbnail.organ_level for each in scans))
    text = (
        f"The organs differ by {gap:.0f} HU between visits, so the scans may be of different "
        "contrast phases. Findings may then be enhancement. Pick with --sequences or --phase."
    )
    return [CodedWarning("contrast_phase", text)] if gap > _OTHER_PHASE_HU else []


def has_one_phase(candidate: Candidate) -> bool:
    """Whether it has one phase, or `one_phase` can choose. A cine's would be a guess."""
    if candidate.phase is not None or candidate.source.phases == 1:
        return True
    is_dynamic = candidate.name.startswith("T1C") and candidate.is_volume
    return (is_dynamic or candidate.name == "DWI") and not candidate.source.is_gated


def one_phase(candidate: Candidate) -> None:
    """Of a dynamic T1 take the most enhanced phase, and of diffusion the last."""
    count = candidate.source.phases
    if candidate.phase is None and count > 1 and has_one_phase(candidate):
        candidate.phase = count - 1
        if candidate.name != "DWI":
            means = [candidate.at_phase(phase).thumbnail.values.mean() for phase in range(count)]
            candidate.phase = means.index(max(means))


def _originals(visits: list[list[Candidate]]) -> list[list[Candidate]]:
    """Leave out reformats and sharp kernels, which repeat a phase, if all visits have others."""
    for is_repeat in (lambda c: not c.is_volume, lambda c: c.plane not in ("axial", ""), is_sharp):
        if not any(own and all(map(is_repeat, own)) for own in visits):
            for each in (each for own in visits for each in own if is_repeat(each)):
                each.aside = "another reconstruction"
            visits = [[each for each in own if not each.aside] for own in visits]
    return visits


def _main_region(scans: list[Candidate]) -> list[Candidate]:
    """The scans that lie mostly within the longest. A chest is no phase of an abdomen."""
    levels = {each: each.thumbnail.levels for each in scans}
    low, high = max(levels.values(), key=lambda ends: ends[1] - ends[0], default=(0, 0))
    for each, (start, stop) in levels.items():
        if min(high, stop) - max(low, start) < (stop - start) / 2:
            each.aside = "another part of the body"
    return [each for each in scans if not each.aside]


def _name_by_order(scans: list[Candidate]) -> None:
    has_agent = any(each.protocol.has_agent for each in scans)
    for each in scans:
        if each.name == "CT" and has_agent and not each.protocol.has_agent:
            each.name = PLAIN
    phases: list[list[Candidate]] = []
    for each in sorted((c for c in scans if c.name != PLAIN), key=_time):
        same = (own for own in phases if _is_same_phase(own, each))
        if found := next(same, None):
            found.append(each)
        else:
            phases.append([each])
    if len(phases) < 2 and not any(each.name == PLAIN for each in scans):
        return
    levels = [own[0].thumbnail.organ_level for own in phases]
    for rank, own in enumerate(phases):
        after_peak = rank - levels.index(max(levels))
        name = {-1: ARTERIAL, 0: PORTAL}.get(after_peak, PLAIN if after_peak < 0 else DELAYED)
        for each in own:
            each.name = name if each.name == "CT" else each.name


def _time(candidate: Candidate) -> tuple[object, ...]:
    frame = candidate.frame
    return (frame.rank.time, frame.series_number, candidate.phase or 0) if frame else ((), 0, 0)


def _is_same_phase(phase: list[Candidate], other: Candidate) -> bool:
    gap = abs(phase[0].thumbnail.organ_level - other.thumbnail.organ_level)
    return gap <= _SAME_PHASE_HU and all(each.source is not other.source for each in phase)


def _nearest(scan: Candidate, others: list[Candidate]) -> str:
    """The phase that a visit's only CT is like. Routine CT is portal, so that needs less proof."""

    def distance(other: Candidate) -> float:
        gap = abs(scan.thumbnail.organ_level - other.thumbnail.organ_level)
        return gap / 2 if other.name == PORTAL else gap

    return min((other for other in others if other.name != "CT"), key=distance).name
