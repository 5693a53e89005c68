"""Sort one patient's scans into visits, earliest first, or say why that would be a guess."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

from napari_stmorph.io.dates import dates_in, days_from_first
from napari_stmorph.patient import labels
from napari_stmorph.patient.candidates import Candidate, grouped, shared_depth
from napari_stmorph.patient.listing import listed

_ONE_VISIT_DAYS = 7  # a visit's sequences may be taken on different days


@dataclass
class Timeline:
    """The scans of each visit, in order of time unless `is_ordered` says that it is unknown."""

    visits: list[list[Candidate]]
    basis: str  # what told the order, in words that follow "ordered by"
    dates: list[date | None] = field(default_factory=list)
    days: list[float] | None = None
    labels: list[str] = field(default_factory=list)
    is_ordered: bool = True

    def __post_init__(self) -> None:
        self.dates = self.dates or [None] * len(self.visits)
        self.days = self.days or days_from_first(self.dates)

    @property
    def dicom_count(self) -> int:
        return sum(bool(each.frame) for visit in self.visits for each in visit)

    def strays(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """The scans that are in no visit, though they are like some that are."""
        placed = {each for visit in self.visits for each in visit}
        kinds = {(each.name, bool(each.frame)) for each in placed}
        return [c for c in candidates if c not in placed and (c.name, bool(c.frame)) in kinds]


def find_visits(folder: str, candidates: Sequence[Candidate]) -> Timeline | None:
    """The visits by the surest evidence that places every DICOM study. None if there is one."""
    timelines = [found for found in _timelines(candidates) if found and found.visits[1:]]
    for timeline in timelines:
        if timeline.is_ordered and not any(c.frame for c in timeline.strays(candidates)):
            for visit, label in zip(timeline.visits, timeline.labels, strict=False):
                for candidate in visit:
                    candidate.rename(label)
            return timeline
    unordered = [each.visits for each in timelines if not each.is_ordered]
    studies = unordered[0] if unordered else _studies(candidates)
    if len(studies) < 2:
        return None
    handles = _handles(studies, candidates)
    raise ValueError(
        f"The order of the visits in {folder} would be a guess: neither dates nor names tell it "
        f"for all. It holds:\n{listed(dict(zip(handles, studies, strict=True)))}\n"
        "Name them earliest first, with --visits NAME NAME ..."
    )


def named_visits(folder: str, candidates: Sequence[Candidate], names: Sequence[str]) -> Timeline:
    """The visits that a user names: by a word of their paths, by date, or as listed."""
    studies = {f"study{number}": own for number, own in enumerate(_studies(candidates), 1)}
    visits = [
        [each for each in candidates if _is_called(each, name)] or studies.get(name.lower(), [])
        for name in names
    ]
    counts = Counter(each for visit in visits for each in visit)
    for name, visit in zip(names, visits, strict=True):
        if not visit or any(counts[each] > 1 for each in visit):
            fault = "names the same scans as another" if visit else "names no scan"
            raise ValueError(
                f"One name in --visits {fault}:\n  {name}\n{folder} holds:\n"
                f"{listed(studies)}\nGive each visit's folder, or a word that only its files have."
            )
        for candidate in visit:
            candidate.rename(labels.spelt([name]))
    return given_visits(visits, names)


def given_visits(visits: list[list[Candidate]], names: Sequence[str]) -> Timeline:
    """Visits in the user's order, with the dates that their headers or their `names` give."""
    dates = [
        min((c.protocol.day for c in visit if c.protocol.day), default=None) for visit in visits
    ]
    if len(set(dates) - {None}) < 2:
        found = [dates_in(name) for name in names]
        if all(len(own) == 1 and own[0].has_day for own in found):
            readings = labels.written_dates([own[0] for own in found], names)
            dates = [*readings[0]] if len(readings) == 1 else dates
    return Timeline(visits, "the list that was given", dates)


def contradicts_names(timeline: Timeline) -> bool:
    """Whether the dates in the names give another order, as when a header's date is an export's."""
    named = _by_written_date([each for visit in timeline.visits for each in visit])
    if not (named and named.is_ordered):
        return False
    rank = {each: number for number, visit in enumerate(timeline.visits) for each in visit}
    ranks = [min(rank[each] for each in visit) for visit in named.visits]
    return ranks != sorted(ranks)


def _timelines(candidates: Sequence[Candidate]) -> Iterator[Timeline | None]:
    stated, written = by_header_date(candidates), _by_written_date(candidates)
    # An anonymiser may have missed a few series, whose dates must not push out all the others.
    if not written or 2 * stated.dicom_count >= written.dicom_count:
        yield stated
    yield written
    yield _by_label(candidates, labels.PLAIN_LABEL, "the labels in their names")
    # Numbers in the names of one study's series, or of a stack of pictures, count no visits.
    is_one_study = all(each.frame for each in candidates) and len(_studies(candidates)) == 1
    if not is_one_study and any(each.frame or each.is_volume for each in candidates):
        for pattern in (*labels.WEAK_LABELS, labels.NUMBER):
            yield _by_label(candidates, pattern, "the words or numbers in their names")


def by_header_date(candidates: Sequence[Candidate]) -> Timeline:
    timeline = _dated({each: each.protocol.day for each in candidates if each.protocol.day})
    timeline.basis = "the dates in their headers"
    dated = [list(visit) for visit in timeline.visits]
    for each in (each for each in candidates if not each.protocol.day):
        # One that lost its date belongs with the rest of its study, or else of its folder.
        homes = [k for k, visit in enumerate(dated) if any(_lie_together(each, c) for c in visit)]
        if len(homes) == 1 and each.name not in {c.name for c in dated[homes[0]]}:
            timeline.visits[homes[0]].append(each)
    return timeline


def _lie_together(one: Candidate, other: Candidate) -> bool:
    if one.frame and other.frame and one.frame.study and other.frame.study:
        return one.frame.study == other.frame.study
    return one.names[1:] != () and one.names[:-1] == other.names[:-1]


def _by_written_date(candidates: Sequence[Candidate]) -> Timeline | None:
    found = {c: [(d, name) for name in c.names for d in dates_in(name)] for c in candidates}
    shared = _in_all([{written.text for written, _ in own} for own in found.values()])
    own = {c: kept[-1] for c in found if (kept := [d for d in found[c] if d[0].text not in shared])}
    if not own:
        return None
    written, names = zip(*own.values(), strict=True)
    readings = [
        _dated(dict(zip(own, reading, strict=True)))
        for reading in labels.written_dates(written, names)
    ]
    if not readings:
        return None
    timeline, basis = readings[0], "the dates in their names"
    if readings[1:]:
        is_ordered = timeline.visits == readings[1].visits
        basis += ", whose days and months cannot be told apart"
        return Timeline(timeline.visits, basis, is_ordered=is_ordered)
    if not all(each.has_day for each in written):
        return Timeline(timeline.visits, "the months in their names")
    timeline.basis = basis
    return timeline


def _dated(days: dict[Candidate, date]) -> Timeline:
    visits: list[list[Candidate]] = []
    dates: list[date] = []
    for day, own in sorted(grouped(list(days), days.__getitem__).items()):
        if dates and (day - dates[-1]).days <= _ONE_VISIT_DAYS and _completes(own, visits[-1]):
            visits[-1] += own
        else:
            visits.append(own)
            dates.append(day)
    return Timeline(visits, "their dates", [*dates])


def _completes(scans: Sequence[Candidate], visit: Sequence[Candidate]) -> bool:
    """Whether these are further MR sequences, of which the visit has none yet."""
    names, others = ({c.name for c in own if c.modality == "MR"} for own in (scans, visit))
    return bool(names and others) and "" not in names and names.isdisjoint(others)


def _by_label(
    candidates: Sequence[Candidate], pattern: re.Pattern[str], basis: str
) -> Timeline | None:
    found = {each: pattern.findall(labels.spelt(each.names)) for each in candidates}
    shared = _in_all([set(own) for own in found.values()])
    own = {c: kept for c in found if (kept := [text for text in found[c] if text not in shared])}
    groups = grouped(own, lambda each: own[each][0])
    if pattern is labels.NUMBER and sum(map(_has_twins, groups.values())) > 1:
        groups = grouped(own, lambda each: own[each][-1])  # the first number was a patient's
    if not _repeat([{c.name_without(label) for c in scans} for label, scans in groups.items()]):
        return None
    bare = {label.removeprefix("ses_"): label for label in groups}
    order = labels.order_of(list(bare))
    ordered = [bare[label] for label in order or bare]
    days = labels.days_of(order) if order else None
    visits = [groups[label] for label in ordered]
    return Timeline(visits, basis, days=days, labels=ordered, is_ordered=bool(order))


def _in_all(found: list[set[str]]) -> set[str]:
    """What tells no visit from another, such as a patient's number or the day of the export."""
    return set.intersection(*filter(None, found)) if any(found) else set()


def _has_twins(scans: Sequence[Candidate]) -> bool:
    """Whether two are called the same, but for their numbers."""
    return len({(each.name, each.wording) for each in scans}) < len({each.path for each in scans})


def _repeat(names: list[set[str]]) -> bool:
    """Whether groups are like visits: most of them hold a sequence that another holds too."""
    counts = Counter(name for own in names for name in own)
    return 2 * sum(any(counts[name] > 1 for name in own) for own in names) > len(names)


def _studies(candidates: Sequence[Candidate]) -> list[list[Candidate]]:
    """What may be visits, in no order: DICOM's studies, or else folders that hold like scans."""
    if all(each.frame and each.frame.study for each in candidates):
        studies = list(grouped(candidates, lambda each: each.frame and each.frame.study).values())
        counts = Counter(name for own in studies for name in {each.name for each in own})
        return studies if max(counts.values(), default=0) > 1 else [list(candidates)]
    depth = shared_depth(candidates)
    folders = grouped(candidates, lambda each: "/".join(each.names[: depth + 1]))
    are_visits = _repeat([{each.name for each in own} for own in folders.values()])
    return list(folders.values()) if are_visits else [list(candidates)]


def _handles(studies: list[list[Candidate]], candidates: Sequence[Candidate]) -> list[str]:
    """For each study, a name by which --visits picks it."""
    handles = []
    for number, study in enumerate(studies, 1):
        names = study[0].names
        dates = [written.text for name in names for written in dates_in(name)]
        options = (*dates, *names, *labels.spelt(names).replace("/", "_").split("_"))
        picks = (
            name for name in options if [c for c in candidates if _is_called(c, name)] == study
        )
        handles.append(next(picks, f"study{number}"))
    return handles


def _is_called(candidate: Candidate, name: str) -> bool:
    day = candidate.protocol.day
    if day and name in (day.isoformat(), day.strftime("%Y%m%d")):
        return True
    word = re.escape(name.replace("\\", "/").strip("/"))
    path = "/".join((*candidate.names[:-1], candidate.path.name))
    return bool(re.search(rf"(?<![^\W_]){word}(?![^\W_])", path, re.IGNORECASE))
