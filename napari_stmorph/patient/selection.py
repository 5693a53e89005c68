"""Choose which of the matched sequences are compared, and which of them leads."""

import re
from collections.abc import Sequence

from napari_stmorph.io.sequences import answers_to, words
from napari_stmorph.patient.candidates import Candidate
from napari_stmorph.patient.listing import listed
from napari_stmorph.patient.matching import (
    READ,
    UNNAMED,
    Track,
    Visits,
    count,
    is_phase,
    most_alike,
)
from napari_stmorph.patient.phases import has_one_phase

_DEMYELINATION = re.compile(r"\bms\b|sclerosis|demyel")


def at_phase(visit: list[Candidate], phase: int | None) -> list[Candidate]:
    """With a phase picked, only that one counts of each series that has several."""
    if phase is None:
        return visit
    picked = {each.name for each in visit if each.source.phases > 1}
    for each in visit:
        if each.source.phases > 1 and each.phase in (None, phase):
            each.phase = phase
        elif each.name in picked or (each.name.startswith("CT") and "CT" in picked):
            each.aside = "another phase"
    return [each for each in visit if not each.aside]


def chosen(
    tracks: dict[str, Track], visits: list[list[Candidate]], wanted: Sequence[str] | None, case: str
) -> dict[str, Track]:
    """The sequences to compare, the leading one first."""
    if not wanted:
        if not tracks:
            raise no_match("No sequence is plainly the same at two visits", visits)
        studies = {each.protocol.study_description for visit in visits for each in visit}
        names = _by_default(tracks, " ".join([case, *studies]))
        return {name: tracks[name] for name in names}
    taken: dict[str, Track] = {}
    for word in wanted:
        if (found := _picked(tracks, visits, word)) is None:
            raise no_match(f"No two visits have a sequence named {word!r}", visits)
        name, track = found
        if track not in taken.values():
            taken[f"{name}-{len(taken) + 1}" if name in taken else name] = track
    return taken


def no_match(cause: str, visits: list[list[Candidate]]) -> ValueError:
    scans = listed({f"Visit {number}": visit for number, visit in enumerate(visits, 1)})
    return ValueError(
        f"{cause}. The visits hold:\n{scans}\nPick with --sequences NAME, which may be a word of "
        "the descriptions or paths. Or give each scan's own path, or its --series N."
    )


def _by_default(tracks: dict[str, Track], context: str) -> list[str]:
    """The leading sequence, which is at the most visits, and those that are read beside it.

    A tumour is read on T1 with contrast, and multiple sclerosis on FLAIR. Contrast phases are
    separate breath-holds, which one flow cannot serve, so only one of them is taken.
    """
    order = ["FLAIR", *READ] if _DEMYELINATION.search(words(context)) else list(READ)
    scans = {name: next(filter(None, track)) for name, track in tracks.items()}
    usual = [
        name
        for name, track in tracks.items()
        if (name in READ or name.startswith(UNNAMED))
        and all(map(has_one_phase, filter(None, track)))
    ]

    def rank(name: str) -> tuple[object, ...]:
        place = order.index(name) if name in order else len(order)
        return name not in usual, not scans[name].is_volume, -count(tracks[name]), place

    leading, *others = sorted(tracks, key=rank)
    if is_phase(leading):
        return [leading]
    return [leading, *(name for name in others if name in usual and not is_phase(name))]


def _picked(tracks: dict[str, Track], visits: Visits, wanted: str) -> tuple[str, Track] | None:
    """The sequence of this name, or else the scans whose description or path has these words."""
    for name, track in tracks.items():
        if answers_to(name, wanted):
            return name, track

    def is_called(each: Candidate) -> bool:
        return (
            f" {words(wanted)} " in f" {words(' '.join((each.protocol.description, *each.names)))} "
        )

    track = most_alike([list(filter(is_called, visit)) for visit in visits])
    return (next(filter(None, track)).name or UNNAMED, track) if count(track) > 1 else None
