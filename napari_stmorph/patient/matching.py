"""Match sequences from visit to visit: by name, and by their pixels where names fail."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher

from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.io.sequences import name_sequence
from napari_stmorph.patient import likeness
from napari_stmorph.patient.candidates import Candidate, grouped
from napari_stmorph.patient.phases import is_sharp

Visits = Sequence[Sequence[Candidate]]
Track = list[Candidate | None]  # one sequence's scan at each visit

UNNAMED = "Scan"
# The sequences that show anatomy, in the order in which they lead. Others are used on request.
READ = (
    *("T1C", "T1C-portal", "T1C-arterial", "T1C-delayed", "FLAIR", "T2", "T1", "PD", "STIR", "DIR"),
    *("CT-portal", "CT", "CT-arterial", "CT-delayed", "CT-plain", "portal", "arterial", "delayed"),
)
_SPINE = re.compile(r"spine|cervical|thoracic|lumbar|\bcord\b|\b[hbl]ws\b")
# Correlations of thumbnails. In two patients, one sequence at two visits gave 0.77 to 0.96, and
# two sequences at most 0.62.
_ALIKE, _A_LITTLE, _NAME_IS_WORTH = 0.65, 0.05, 0.15


@dataclass
class Matches:
    tracks: dict[str, Track]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def match(visits: Visits, *, are_given: bool) -> Matches:
    """Every sequence that two visits or more have. Scans that `are_given` singly always match."""
    if all(len(visit) == 1 for visit in visits):
        names = list(dict.fromkeys(visit[0].name for visit in visits if visit[0].name))
        if len(names) < 2 or are_given:
            text = f"The visits are of different sequences ({', '.join(names)}), by their names."
            warnings: list[str] = [CodedWarning("sequences_differ", text)] if names[1:] else []
            name = names[0] if len(names) == 1 else UNNAMED
            return Matches({name: [visit[0] for visit in visits]}, warnings=warnings)
    _refine_names([each for visit in visits for each in visit])
    by_name = [grouped(visit, lambda each: each.name) for visit in visits]
    names = list(dict.fromkeys(name for own in by_name for name in own if name))
    found = Matches({name: most_alike([own.get(name, []) for own in by_name]) for name in names})
    _add_unnamed(found.tracks, [own.get("", []) for own in by_name])
    _match_by_pixels(found, visits)
    found.tracks = {name: track for name, track in found.tracks.items() if count(track) > 1}
    return found


def count(track: Track) -> int:
    return sum(each is not None for each in track)


def most_alike(rivals: Visits) -> Track:
    """One scan of each visit: those that are most like each other, and then the best."""

    def like(model: Candidate) -> Track:
        # Of two equal scans the later is taken, since a scan is repeated when it went wrong.
        return [
            max(reversed(own), key=lambda each: _affinity(model, each) + _merit(each), default=None)
            for own in rivals
        ]

    def score(track: Track) -> float:
        scans = list(filter(None, track))
        return sum(_merit(a) + sum(_affinity(a, b) for b in scans) / len(scans) for a in scans)

    models = max(rivals, key=len)
    return max(map(like, models), key=score, default=[None] * len(rivals))


def _affinity(one: Candidate, other: Candidate) -> float:
    wording = SequenceMatcher(None, one.wording, other.wording).ratio()
    slices = sorted(each.source.size[-1] for each in (one, other))
    return 2 * (one.plane == other.plane) + 2 * wording + slices[0] / slices[1]


def _merit(each: Candidate) -> float:
    """Originals go before reformats and conversions, then axial scans, then large ones."""
    is_derived = "DERIVED" in each.protocol.image_type or is_sharp(each) or not each.frame
    size = math.log(math.prod(each.source.size))
    return 0.5 * (each.plane == "axial") - is_derived + 0.1 * size - 0.002 * len(each.wording)


def is_phase(name: str) -> bool:
    """Whether it names one of several breath-holds, as all of CT and T1C-portal do."""
    return name in READ and (name.startswith("CT") or name[-1].islower())


def _refine_names(scans: Sequence[Candidate]) -> None:
    """Names that only the rest of the folder explains."""
    in_spine = {c for c in scans if _SPINE.search(f"{c.wording} {c.protocol.body_part.lower()}")}
    has_mr = any(each.name in ("FLAIR", "T2") for each in scans)
    for each in scans:
        if each in in_spine and each.name and len(in_spine) < len(scans) and has_mr:
            each.name += "-spine"
        elif not each.name and has_mr:  # beside a FLAIR, "pre" and "post" are T1
            each.name = {"pre": "T1", "post": "T1C"}.get(each.wording.rpartition(" ")[2], "")


def _add_unnamed(tracks: dict[str, Track], unnamed: Visits) -> None:
    """Scans that are called the same at every visit. Failing all else, those of one visit."""
    by_wording = [grouped(own, lambda each: each.wording) for own in unnamed]
    is_last_resort = not any(count(track) > 1 for name, track in tracks.items() if name in READ)
    number = 0
    for model in max(unnamed, key=len):
        alike = [own.get(model.wording, []) for own in by_wording]
        track: Track = [
            model if model in own else own[0] if len(own) == 1 else None for own in alike
        ]
        if max(map(len, alike)) > 1:
            track = [each if each is model else None for each in track]
        if is_last_resort or (count(track) > 1 and not model.frame):
            number += 1
            tracks[UNNAMED + (str(number) if number > 1 else "")] = track


def _match_by_pixels(found: Matches, visits: Visits) -> None:
    """Check the matches that rest on a path alone, and fill the gaps with unnamed scans."""
    tracks = {
        name: track
        for name, track in found.tracks.items()
        if (name in READ and not is_phase(name)) or name.startswith(UNNAMED)
    }
    fullest = max(range(len(visits)), key=lambda k: sum(bool(t[k]) for t in tracks.values()))
    models = {name: c for name, track in tracks.items() if (c := track[fullest]) and c.is_volume}
    for number, visit in enumerate(visits):
        if number == fullest or not models:
            continue
        held = {each: name for name, track in found.tracks.items() if (each := track[number])}
        has_gap = any(tracks[name][number] is None for name in models)
        doubtful = [
            each
            for each in visit
            if each.is_volume
            and not name_sequence(each.protocol)
            and (held.get(each, each.name) in models or (has_gap and not held.get(each, each.name)))
        ]
        if doubtful and (has_gap or len(doubtful) > 1):
            _reassign(found, number, models, {each: held.get(each, each.name) for each in doubtful})


def _reassign(
    found: Matches, visit: int, models: dict[str, Candidate], called: dict[Candidate, str]
) -> None:
    """Give each sequence the scan of `visit` that looks most like its model."""
    first = next(iter(models.values()))
    start = next((each for each in called if called[each] == first.name), next(iter(called)))
    pose = likeness.alignment(first.thumbnail, start.thumbnail)  # a visit's scans share one space
    claims: dict[str, list[tuple[float, Candidate]]] = {name: [] for name in models}
    for each, own in called.items():
        scores = {
            name: likeness.correlation(model.thumbnail, each.thumbnail, pose)
            + _NAME_IS_WORTH * (name == own)
            for name, model in models.items()
        }
        best, *others = sorted(scores, key=scores.__getitem__, reverse=True)
        margin = scores[best] - max((scores[name] for name in others), default=-1.0)
        is_clear = scores[best] >= _ALIKE and margin >= (_A_LITTLE if own else _NAME_IS_WORTH)
        if name := best if is_clear else own:
            is_held = found.tracks[name][visit] is each
            claims[name].append((scores[name] + _A_LITTLE * is_held, each))
    for name, own_claims in claims.items():
        if (held := found.tracks[name][visit]) and held not in called:
            continue  # its header names it
        winner = max(own_claims, key=lambda claim: claim[0])[1] if own_claims else None
        found.tracks[name][visit] = winner
        if winner and winner.name and winner.name != name:
            text = (
                f"The scan called {winner.name} at visit {visit + 1} looks like {name} at the "
                "others, and was taken as that. Check the names, or pick with --sequences."
            )
            found.warnings.append(CodedWarning("sequence_renamed", text))
        elif winner and called[winner] != name:
            found.notes.append(f"{name} at visit {visit + 1} was matched by its pixels.")
