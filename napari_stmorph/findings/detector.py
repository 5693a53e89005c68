"""From an aligned pair to candidates: propose by rule, judge by learning, and join overlaps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from napari_stmorph.aligned.pair import AlignedPair
from napari_stmorph.findings.features import Describer, Features, support
from napari_stmorph.findings.judge import Judge, shipped_judge
from napari_stmorph.findings.outlines import outline
from napari_stmorph.findings.phases import only_enhances
from napari_stmorph.findings.places import PLACES
from napari_stmorph.findings.proposals import Proposals, propose
from napari_stmorph.findings.review import POWER, Candidate
from napari_stmorph.findings.scales import LEAST_GROWTH, Frame, Scale, scales_of

LEAST_CHANCE = 0.02  # a proposal with less is not kept, at any sensitivity
MOST_RAISED = 8  # times the odds, in a patient with many sure changes
SURE = 0.9  # beyond this chance, size ranks a finding


class Described(NamedTuple):
    proposals: Proposals
    features: Features
    support: np.ndarray


class Survey(NamedTuple):
    """All that is proposed in a pair, before any judgement."""

    pair: AlignedPair
    frame: Frame
    scales: list[list[Scale]]
    described: list[Described]


@dataclass(frozen=True)
class _Group:
    """Proposals that are one finding, with the log odds and the sign of the likeliest."""

    log_odds: float
    within: float
    signs: dict[int, float]  # by sequence
    parts: tuple[np.ndarray, ...]


def detect(pair: AlignedPair, judge: Judge | None = None) -> list[Candidate]:
    """Every region that may have changed, in any sequence. No two share a pixel.

    Those that are listed by default come first, by their chance and size together. The others
    follow in the order in which a higher sensitivity lets them in.
    """
    if not (pair.comparable and pair.covered.any()):
        return []
    return judged(survey(pair), judge or shipped_judge())


def survey(pair: AlignedPair) -> Survey:
    frame = Frame.of(pair)
    scales = scales_of(pair, frame)
    describer = Describer(pair, frame, scales[0])
    described = []
    for proposals in propose(scales):
        features = describer.features(proposals)
        kept = ~only_enhances(features, pair.sequences[proposals.sequence])
        if proposals.by_flow:  # it must swell more than its surroundings, and stand out from them
            kept &= features["middle_growth"] > 2 * LEAST_GROWTH
            kept &= features["middle_other_contrast"] > features["middle_other_spread"]
        if kept.any():
            proposals, features = proposals.chosen(kept), {k: v[kept] for k, v in features.items()}
            described.append(Described(proposals, features, support(proposals, scales)))
    return Survey(pair, frame, scales, described)


def judged(found: Survey, judge: Judge) -> list[Candidate]:
    outlined = list(_outlined(found, judge))
    # A further change is likelier in a patient who has many. The judge assumed one sure change,
    # and each counts by a power of its chance, so that many doubtful ones count for little.
    first = _joined([group for group in outlined if group.log_odds > 0], found.pair.shape)
    sure = np.sum(special.expit([group.log_odds for group in first]) ** 4)
    raised = np.log(np.clip((1 + sure) / 2, 1, MOST_RAISED))
    outlined = [
        replace(group, log_odds=group.log_odds + raised, within=group.within + raised)
        for group in outlined
    ]
    candidates = [
        Candidate.of(
            np.sort(np.concatenate(group.parts)), group.log_odds, group.within, judge.optimism
        )
        for group in _joined(outlined, found.pair.shape)
    ]
    return sorted(candidates, key=_importance, reverse=True)


def _outlined(found: Survey, judge: Judge) -> Iterator[_Group]:
    """Each proposal that is worth keeping, as a group of one."""
    for proposals, features, terms in found.described:
        log_odds = judge.log_odds(features, terms)
        # A reader who says where to look has vouched for the place.
        trusted = features | dict.fromkeys(PLACES, np.ones(len(proposals)))
        within = np.maximum(log_odds, judge.log_odds(trusted, terms))
        kept = (special.expit(log_odds) > LEAST_CHANCE) | (special.expit(within) > 1 - SURE)
        k, signs = proposals.sequence, proposals.signs
        sequence, scales = found.pair.sequences[k], found.scales[k]
        for number in np.flatnonzero(kept).tolist():
            if (pixels := outline(proposals, number, found.frame, scales, sequence)).size:
                yield _Group(log_odds[number], within[number], {k: signs[number]}, (pixels,))


def _joined(outlined: list[_Group], shape: tuple[int, ...]) -> list[_Group]:
    """Lay down the outlines so that none overlap, the likeliest of the leading sequence first.

    One that passes the cut joins those that it overlaps, unless their sign is the opposite.
    Any other stands alone, if most of it is free. What the leading sequence shows keeps its own
    outline, which others only confirm: a tumour is not outlined by its oedema.
    """
    owners, groups = np.zeros(shape, np.int32), dict[int, _Group]()
    order = sorted(outlined, key=lambda g: (g.log_odds < 0 or 0 not in g.signs, -g.log_odds))
    for label, group in enumerate(order, start=1):
        (pixels,), ((sequence, sign),) = group.parts, group.signs.items()
        taken = owners.take(pixels)
        free = pixels[taken == 0]
        met = np.unique(taken[taken > 0]).tolist() if group.log_odds >= 0 else []
        if sequence and (leading := [k for k in met if 0 in groups[k].signs]):
            best = groups[label := leading[0]]
            odds = max(best.log_odds, group.log_odds), max(best.within, group.within)
            groups[label] = _Group(*odds, best.signs, best.parts)
            owners.put(free, label)
            continue
        if labels := [k for k in met if groups[k].signs.get(sequence, sign) == sign]:
            kin = [groups.pop(k) for k in labels]
            label, parts = labels[0], sum((each.parts for each in kin), (free,))
            groups[label] = replace(kin[0], signs=kin[0].signs | group.signs, parts=parts)
        elif 2 * free.size > pixels.size:
            groups[label] = replace(group, parts=(free,))
        else:
            continue
        owners.put(np.concatenate(groups[label].parts), label)
    return list(groups.values())


def _importance(candidate: Candidate) -> tuple[bool, float]:
    if candidate.score < 1:
        return False, candidate.score
    return True, min(POWER * np.log(candidate.score), special.logit(SURE)) + np.log(
        candidate.pixels.size
    )
