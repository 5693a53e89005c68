"""Make sure that a folder holds one patient. Comparing two people would be silently wrong."""

import re
from collections import Counter
from collections.abc import Sequence

from napari_stmorph.io.patients import mark_for
from napari_stmorph.io.sequences import Protocol, name_sequence
from napari_stmorph.patient.candidates import Candidate, grouped, shared_depth
from napari_stmorph.patient.labels import before_visit, spelt
from napari_stmorph.patient.listing import listed

EVERYONE = "all"
_PATIENT = re.compile(
    r"(?<![^/])(?:sub_[a-z0-9]+|(?:subj(?:ect)?|patient(?:_?id)?|pat|pt|case|p)_?\d+)(?![a-z0-9])"
)


def one_patient(folder: str, candidates: list[Candidate], choice: str | None) -> list[Candidate]:
    """The scans of the folder's only patient, or of the one chosen by number or by ID."""
    people = _by_id(candidates) or _by_name(candidates)
    if choice == EVERYONE or len(people) < 2:
        return candidates
    if choice is not None:
        for key in (mark_for(choice), spelt([choice])):
            if key in people:
                return people[key]
        if choice.isdecimal() and 0 < int(choice) <= len(people):
            return list(people.values())[int(choice) - 1]
    raise _several(folder, list(people.values()), "by their IDs or names", "--patient N")


def check_one_course(folder: str, visits: Sequence[Sequence[Candidate]]) -> None:
    """Refuse folders, or codes that begin names, if each follows the same sequence in time.

    Files name no patient, but one patient's visits do not make two such courses.
    """
    visit_of = {each: number for number, visit in enumerate(visits) for each in visit}
    scans = [each for each in visit_of if not (each.frame and each.frame.patient)]
    depth = shared_depth(scans)
    codes = {each: _code(each.names[-1]) for each in scans}
    for owners in (
        grouped(scans, lambda each: "/".join(each.names[:-1][depth : depth + 1])),
        grouped(scans, codes.__getitem__),
    ):
        followed = {name: _followed(own, visit_of) for name, own in owners.items() if name}
        counts = Counter(sequence for own in followed.values() for sequence in own)
        if courses := [owners[k] for k, own in followed.items() if any(counts[s] > 1 for s in own)]:
            raise _several(folder, courses, "by its folders or names", "the folder of one")


def _code(name: str) -> str:
    """A name up to its first number, as in pgbm_001, unless that belongs to a sequence."""
    code = re.match(r"\D*\d+", before_visit(name))
    return code[0] if code and not name_sequence(Protocol(), [code[0]]) else ""


def _followed(scans: Sequence[Candidate], visit_of: dict[Candidate, int]) -> set[str]:
    """The sequences that are at two visits or more."""
    counts = Counter(name for name, _ in {(each.name, visit_of[each]) for each in scans})
    return {name for name, count in counts.items() if count > 1}


def _by_id(candidates: Sequence[Candidate]) -> dict[str, list[Candidate]]:
    people = grouped(candidates, lambda each: each.frame.patient if each.frame else "")
    return {mark: own for mark, own in people.items() if mark}


def _by_name(candidates: Sequence[Candidate]) -> dict[str, list[Candidate]]:
    people = grouped(candidates, lambda each: next(iter(_PATIENT.findall(spelt(each.names))), ""))
    people.pop("", None)
    numbers = {re.sub(r"^\D+0*(?=\d)", "", name) for name in people}  # Patient01 is P1
    return people if len(numbers) > 1 else {}


def _several(folder: str, people: list[list[Candidate]], evidence: str, pick: str) -> ValueError:
    scans = listed({f"Patient {number}": own for number, own in enumerate(people, 1)})
    return ValueError(
        f"{folder} holds {len(people)} patients, {evidence}:\n{scans}\nGive {pick}, or "
        f"--patient {EVERYONE} if they are one person. For a cohort, use stmorph batch."
    )
