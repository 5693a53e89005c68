"""The sums of RECIST 1.1 and RANO over the reader's targets, and the thresholds that they cross.

RECIST 1.1 (Eisenhauer et al. 2009) sums long axes, and short axes for nodes. RANO (Wen et al.
2010) sums the products of both axes. Only these measurements are made here. A response also
depends on non-target and new lesions, on confirmation, and for RANO on steroids and the patient.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_stmorph.lesions.lesion import Lesion

NORMAL_NODE = 10.0  # mm of short axis, below which a node is normal
MEASURABLE = {"lesion": 10.0, "node": 15.0}  # mm at baseline
MOST_TARGETS = 5


@dataclass(frozen=True)
class Rule:
    """Percents from baseline and from nadir, and the least rise that counts, in the sum's unit."""

    name: str
    fall: float
    rise: float
    least_rise: float


RECIST, RANO = Rule("recist", 30, 20, 5), Rule("rano", 50, 25, 0)


def targets_of(lesions: Sequence[Lesion]) -> list[Lesion]:
    return [lesion for lesion in lesions if lesion.target and lesion.verdict != "rejected"]


def response_table(lesions: Sequence[Lesion], times: np.ndarray) -> dict[str, np.ndarray]:
    """A row for each visit, or none without targets. Lengths are taken for millimetres."""
    targets = targets_of(lesions)
    scans = range(len(times) if targets else 0)
    shape = len(targets), len(scans), 2
    lengths = np.reshape([[each.outlines[k].lengths for k in scans] for each in targets], shape)
    long, short = lengths[..., 0], lengths[..., 1]
    is_node = np.array([each.target == "node" for each in targets], bool)[:, None]
    gone = np.asarray(np.where(is_node, short < NORMAL_NODE, long == 0).all(axis=0))
    table = {"time": times[: len(scans)]}
    table |= _columns(RECIST, np.where(is_node, short, long), gone)
    table |= _columns(RANO, long * short, np.asarray((long == 0).all(axis=0)))
    kept = [each for each in lesions if each.verdict != "rejected" and not each.target]
    new = [sum(each.courses[scan] == "new" for each in kept) for scan in scans]
    return table | {"new_lesions": np.array(new, np.int64)}


def _columns(rule: Rule, parts: np.ndarray, gone: np.ndarray) -> dict[str, np.ndarray]:
    sums, measured = parts.sum(axis=0), np.nansum(parts, axis=0)
    nadirs = np.fmin.accumulate([math.nan, *sums])[:-1]
    baselines = np.where(np.arange(len(sums)), sums[:1], math.nan)
    words = [
        _threshold(rule, *values) if scan else "baseline"
        for scan, values in enumerate(zip(sums, measured, baselines, nadirs, gone, strict=True))
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        percents = [np.where(of > 0, 100 * (sums / of - 1), math.nan) for of in (baselines, nadirs)]
    return {
        f"{rule.name}_sum": sums,
        f"{rule.name}_percent_from_baseline": percents[0],
        f"{rule.name}_percent_from_nadir": percents[1],
        f"{rule.name}_threshold": np.array(words, str),
    }


def _threshold(
    rule: Rule, total: float, measured: float, baseline: float, nadir: float, gone: bool
) -> str:
    if math.isnan(baseline) or not baseline:
        return "not evaluable"
    if gone:  # normal nodes may grow without progressing
        return "complete response"
    # The targets that were scanned can show progression, even if another was missed.
    rise = round(measured - nadir, 6)
    if rise > 0 and rise >= max(round(nadir * rule.rise / 100, 6), rule.least_rise):
        return "progression"
    if math.isnan(total):
        return "not evaluable"
    has_fallen = round(baseline - total, 6) >= round(baseline * rule.fall / 100, 6)
    return "partial response" if has_fallen else "stable"


def target_notes(lesions: Sequence[Lesion]) -> list[str]:
    """Sentences on targets that the published rules would not take."""
    targets, notes = targets_of(lesions), []
    if len(targets) > MOST_TARGETS:
        notes.append(f"There are {len(targets)} targets, and RECIST 1.1 takes {MOST_TARGETS}.")
    for lesion in targets:
        long, short = lesion.outlines[0].lengths
        least, is_node = MEASURABLE[lesion.target], lesion.target == "node"
        if math.isnan(long):
            notes.append(f"Lesion {lesion.number} was not scanned at baseline.")
        elif (short if is_node else long) < least:
            axis = "short" if is_node else "long"
            notes.append(
                f"Lesion {lesion.number} is not measurable at baseline: its {axis} axis is under "
                f"{least:g} mm."
            )
        elif short < MEASURABLE["lesion"]:
            notes.append(
                f"Lesion {lesion.number} is not measurable for RANO: its short axis is under "
                f"{MEASURABLE['lesion']:g} mm at baseline."
            )
    return notes
