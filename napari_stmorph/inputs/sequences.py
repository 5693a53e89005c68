"""Name the sequences of each visit, and choose the one that leads."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from napari_stmorph.inputs import checks

Given = TypeVar("Given")


def named_sequences(labels: Sequence[str], visits: Sequence[Any]) -> list[dict[str, Any]]:
    """Each visit as a dict from name to scan. A visit is a mapping, a list, or one scan.

    Lists are matched by position, and take the names of the fullest mapping, or else numbers.
    None stands for a sequence that a visit lacks.
    """
    known = max((list(each) for each in visits if isinstance(each, Mapping)), key=len, default=[])
    found = []
    for label, visit in zip(labels, visits, strict=True):
        if not isinstance(visit, Mapping):
            scans = visit if isinstance(visit, list | tuple) else [visit]
            names = [*known, *map(str, range(len(known) + 1, len(scans) + 1))]
            visit = dict(zip(names, scans, strict=False))
        if not all(isinstance(name, str) and name for name in visit):
            raise TypeError(f"The sequences of {label} need names that are text: {list(visit)}.")
        found.append({name: scan for name, scan in visit.items() if scan is not None})
        if not found[-1]:
            raise TypeError(f"{label} holds no scan. Give one, or a list of its sequences.")
    return found


def with_own_names(
    visits: Sequence[Mapping[str, Given]], name_of: Callable[[Given], str]
) -> list[dict[str, Given]]:
    """Replace the numbers of listed sequences with the names that their files give, or "".

    If all have names, and one visit has all of those, they are matched by name, so that a short
    or reordered list does not pair T1 with T2. Otherwise position decides, as the caller said.
    """
    own = [{place: name_of(scan) for place, scan in visit.items()} for visit in visits]
    sets = [set(names.values()) - {""} for names in own]
    are_named = all(len(found) == len(names) for found, names in zip(sets, own, strict=True))
    if not (are_named and set().union(*sets) in sets and set.intersection(*sets)):
        stated = {place: {n.get(place, "") for n in own} - {""} for names in own for place in names}
        agreed = {
            place: min(names) if len(names) == 1 else place for place, names in stated.items()
        }
        is_distinct = len(set(agreed.values())) == len(agreed)
        own = [agreed if is_distinct else {place: place for place in agreed}] * len(visits)
    return [
        {names[place]: scan for place, scan in visit.items()}
        for names, visit in zip(own, visits, strict=True)
    ]


def with_leader_first(
    labels: Sequence[str], visits: Sequence[Mapping[str, Given]], unfit: Sequence[str] = ()
) -> list[dict[str, Given]]:
    """The leader is the last visit's first sequence that all have, and that is not `unfit`."""
    shared = [name for name in visits[-1] if all(name in visit for visit in visits)]
    if not shared:
        held = (f"{label} has {', '.join(v)}" for label, v in zip(labels, visits, strict=True))
        raise ValueError(
            f"No sequence is at every visit: {'; '.join(held)}. Give the same name, or the same "
            "place in the list, to those that match, or leave a visit out."
        )
    leader = min(shared, key=lambda name: name in unfit)
    return [{leader: visit[leader], **visit} for visit in visits]


def label_of(name: str, visit: str, count: int) -> str:
    """What messages call one of a visit's `count` sequences."""
    return visit if count == 1 else f"sequence {name} of {visit}"


def channels_of(label: str, given: Any, channel_axis: int | None) -> Any:
    """A visit that came as arrays, as `named_sequences` takes it. A list here is one array."""
    if isinstance(given, Mapping):
        if channel_axis is not None:
            raise TypeError(f"{label} names its channels, so channel_axis must be None.")
        return given
    array = given if np.ma.isMaskedArray(given) else checks.real_array(label, given)
    if channel_axis is None:
        return [array]
    return list(np.moveaxis(array, checks.channel_axis_of(label, array, channel_axis), 0))
