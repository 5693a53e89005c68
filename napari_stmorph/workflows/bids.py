"""List the subjects of a BIDS dataset, in pairs of sessions or whole, and describe the results."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

from napari_stmorph._version import __version__
from napari_stmorph.atomic import atomic_path
from napari_stmorph.io.sequences import Protocol, name_sequence
from napari_stmorph.patient.matching import READ
from napari_stmorph.patient.sessions import in_order, session_days
from napari_stmorph.workflows.manifest import BATCH_NAMES, Entry

DESCRIPTION_NAME, IGNORE_NAME = "dataset_description.json", ".bidsignore"
DERIVATIVES = Path("derivatives", "stmorph")
_PRODUCT, _BIDS_VERSION = "napari-stmorph", "1.10.0"
_SCANS = "sub-*/ses-*/*/sub-*.nii*"
_NAME = re.compile(
    r"sub-(?P<subject>[\w+-]+?)_ses-(?P<session>[a-zA-Z0-9+-]+)"
    r"(?P<entities>(_[a-zA-Z]+-[a-zA-Z0-9+-]+)*)_(?P<suffix>[a-zA-Z0-9]+)\.nii(\.gz)?",
    re.ASCII,
)
# Entities that make another image altogether: of another place or substance, or by other physics.
_SUBJECT_MATTER = ("trc", "chunk", "part", "voi", "sample", "stain", "task", "space")
_CONTRAST = ("ce", "echo", "inv", "flip", "mt")
_MOST_NAMED = 5  # subjects in one warning


@dataclass(frozen=True)
class _File:
    path: Path
    subject: str
    session: str
    run: int
    entities: tuple[str, ...]  # such as acq-highres, but for the run
    suffix: str

    def is_of(self, kind: str) -> bool:
        *entities, suffix = kind.casefold().strip("_").split("_")
        own = {*map(str.casefold, self.entities), f"run-{self.run}"}
        wanted = {re.sub(r"^run-0+(?=\d)", "run-", entity) for entity in entities}
        return suffix == self.suffix.casefold() and wanted <= own

    def stating(self, keys: Sequence[str]) -> tuple[str, ...]:
        """Its entities with these keys. An image is a magnitude unless it says otherwise."""
        return tuple(e for e in self.entities if e.partition("-")[0] in keys and e != "part-mag")


def is_dataset(root: Path) -> bool:
    return any(_NAME.fullmatch(path.name) for path in root.glob(_SCANS))


def read_dataset(
    root: Path, kind: str | None, *, follow: bool = False
) -> tuple[list[Entry], list[str]]:
    """The pairs, and warnings of what was left out. `kind` is a suffix, perhaps after entities.

    To `follow` gives each subject whole. Then `kind` may be several, with commas between, of which
    the first leads. By default they are all that show anatomy.
    """
    files = _files(root.absolute())
    usual = [suffix for suffix in _followed(files) if name_sequence(Protocol(), [suffix]) in READ]
    kinds = kind.split(",") if kind else usual if follow and usual else [_only_suffix(root, files)]
    if kinds[1:] and not follow:
        raise ValueError("Several suffixes are one subject's sequences. Add --all-visits.")
    chosen = [file for file in files if any(map(file.is_of, kinds))]
    subjects: dict[str, list[_File]] = {file.subject: [] for file in files}
    for file in chosen:
        subjects[file.subject].append(file)
    entries = {
        subject: _courses(own, kinds if kind else []) if follow else _pairs(own)
        for subject, own in subjects.items()
    }
    used = {
        path
        for own in entries.values()
        for entry in own
        for paths in (entry.files.values(), *entry.visits)
        for path in paths
    }
    alone = [name for name, own in subjects.items() if len({file.session for file in own}) < 2]
    unused = [
        file.path.name
        for file in chosen
        if file.path not in used
        and file.subject not in alone
        and not any(entry.problem for entry in entries[file.subject])
    ]
    wanted = " or ".join(kinds)
    if not any(entries.values()):
        unlike = f"These are unlike, and are not compared: {_listed(unused)}."
        raise ValueError(
            f"No subject in {root} has like scans of {wanted} in two sessions. "
            + (unlike if unused else _suffixes_found(files))
        )
    warnings = [
        f"{cause}: {_listed(names)}."
        for cause, names in (
            (f"Left out, for lack of {wanted} in two sessions", [f"sub-{name}" for name in alone]),
            ("Left out, for a later run or for lack of a like scan in another session", unused),
        )
        if names
    ]
    return [entry for own in entries.values() for entry in own], warnings


def _files(root: Path) -> list[_File]:
    files = []
    for path in sorted(root.glob(_SCANS)):
        name = _NAME.fullmatch(path.name)
        if name and path.parts[-4:-2] == (f"sub-{name['subject']}", f"ses-{name['session']}"):
            entities = name["entities"].split("_")[1:]
            runs = [entity for entity in entities if re.fullmatch(r"run-\d+", entity)]
            others = tuple(entity for entity in entities if entity not in runs)
            run = int(runs[0][4:]) if runs else 0
            files.append(_File(path, name["subject"], name["session"], run, others, name["suffix"]))
    if not files:
        raise ValueError(
            f"{root} holds no scan such as sub-01/ses-01/anat/sub-01_ses-01_T1w.nii.gz. Give the "
            "top folder of a BIDS dataset with sessions, or a manifest."
        )
    return files


def _followed(files: Sequence[_File]) -> Counter[str]:
    """For each suffix, how many subjects have it in two or more sessions."""
    sessions = Counter(key[:2] for key in {(f.suffix, f.subject, f.session) for f in files})
    return Counter(suffix for (suffix, _), count in sorted(sessions.items()) if count > 1)


def _suffixes_found(files: Sequence[_File]) -> str:
    counts = ", ".join(f"{suffix} ({count})" for suffix, count in _followed(files).items())
    if not counts:
        return "No subject has any scan in two sessions."
    return f"Pick one with --suffix. Subjects with two sessions or more: {counts}."


def _only_suffix(root: Path, files: Sequence[_File]) -> str:
    if len(suffixes := _followed(files)) != 1:
        raise ValueError(f"Which scans of {root} are to be compared? {_suffixes_found(files)}")
    return next(iter(suffixes))


Chain = dict[str, _File]  # like scans, by session


def _chains(files: Sequence[_File]) -> dict[str, Chain]:
    """One subject's scans of one suffix that may be compared, under a name such as ce-gd_T1w.

    An entity such as acq- may differ between sessions, unless a session has several.
    """
    alike = defaultdict(list)
    for file in sorted(files, key=lambda file: file.run):  # a run is repeated when one goes wrong
        alike[file.stating(_SUBJECT_MATTER + _CONTRAST)].append(file)
    chains: dict[str, Chain] = defaultdict(dict)
    is_plain = len(alike) == 1 and _is_single(files)
    for stated, own in alike.items():
        is_uniform = len({file.entities for file in own}) == 1
        for file in own:
            entities = stated if _is_single(own) and not is_uniform else file.entities
            chains["_".join([*(() if is_plain else entities), file.suffix])][file.session] = file
    by_entities = sorted(chains.items(), key=lambda item: item[0].split("_")[:-1])
    return {name: chain for name, chain in by_entities if len(chain) > 1}


def _is_single(files: Sequence[_File]) -> bool:
    return len({(f.session, f.entities) for f in files}) == len({f.session for f in files})


def _pairs(files: Sequence[_File]) -> list[Entry]:
    entries = []
    for kind, chain in _chains(files).items():
        whole = _course(kind, [chain])
        if whole.problem:
            entries.append(whole)
            continue
        session_of = {file.path: session for session, file in chain.items()}
        subject, order = whole.about["subject"], [session_of[path] for (path,) in whole.visits]
        for earlier, later in pairwise(order):
            parts = (subject, f"ses-{later}", f"from-{earlier}_{kind}")
            scans = {"fixed": chain[later].path, "moving": chain[earlier].path}
            about = {
                "subject": subject,
                "earlier_session": f"ses-{earlier}",
                "later_session": f"ses-{later}",
                **{role: "/".join(path.parts[-4:]) for role, path in scans.items()},
            }
            times = _times(chain, [earlier, later])
            entries.append(
                Entry("_".join(parts), 0, scans, {}, "", "/".join(parts), about, times=times)
            )
    return entries


def _courses(files: Sequence[_File], kinds: Sequence[str]) -> list[Entry]:
    """One subject through all sessions, once for each tracer or part of the body."""
    matters: dict[tuple[str, ...], dict[str, Chain]] = defaultdict(dict)
    for suffix in dict.fromkeys(file.suffix for file in files):
        chains = _chains([file for file in files if file.suffix == suffix])
        for chain in sorted(chains.values(), key=len, reverse=True):
            file = next(iter(chain.values()))
            name = name_sequence(Protocol(), ["_".join([*file.stating(["ce"]), suffix])]) or suffix
            matters[file.stating(_SUBJECT_MATTER)].setdefault(name, chain)

    def rank(item: tuple[str, Chain]) -> tuple[int, ...]:
        name, chain = item
        asked = [*map(next(iter(chain.values())).is_of, kinds), True].index(True)
        return asked, -len(chain), (*READ, name).index(name)

    entries = []
    for matter, own in matters.items():
        names, chains_in_order = zip(*sorted(own.items(), key=rank), strict=True)
        entry = _course("_".join([*matter, "all-visits"]), chains_in_order)
        entries.append(replace(entry, sequences=names if kinds[1:] else ()))
    return entries


def _course(name: str, chains: Sequence[Chain]) -> Entry:
    """The sessions that have the first chain's scan, earliest first, each with all its scans."""
    first = next(iter(chains[0].values()))
    subject = f"sub-{first.subject}"
    entry = Entry(f"{subject}_{name}", 0, {}, {}, about={"subject": subject})
    try:
        order = in_order(first.path.parents[2], sorted(chains[0]))
    except (ValueError, OSError) as error:
        return replace(entry, problem=str(error))
    visits = tuple(tuple(chain[s].path for chain in chains if s in chain) for s in order)
    return replace(entry, folder=f"{subject}/{name}", visits=visits, times=_times(chains[0], order))


def _times(chain: Chain, order: Sequence[str]) -> tuple[timedelta, ...] | None:
    days = session_days(chain[order[0]].path.parents[2], order)
    return tuple(timedelta(days=day) for day in days) if days else None


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def check_derivatives(folder: Path) -> dict[str, Any]:
    """The description to write into `folder`, with any edits. Another's dataset is refused."""
    path = folder / DESCRIPTION_NAME
    if not path.exists():
        return {
            "Name": "What changed between successive sessions. For research only.",
            "BIDSVersion": _BIDS_VERSION,
            "DatasetType": "derivative",
        }
    with suppress(ValueError, LookupError, TypeError):
        description = json.loads(path.read_bytes())
        if description["GeneratedBy"][0]["Name"] == _PRODUCT:
            return description
    raise ValueError(
        f"{folder} is another dataset, by its {DESCRIPTION_NAME}. Write into a folder of its own, "
        f"such as {DERIVATIVES}."
    )


def describe_derivatives(folder: Path) -> None:
    """Make `folder` a derivative dataset, unless it is another's. One of ours keeps its edits."""
    ours = {"GeneratedBy": [{"Name": _PRODUCT, "Version": __version__}]}
    description = check_derivatives(folder) | ours
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_path(folder / DESCRIPTION_NAME) as scratch:
        scratch.write_text(json.dumps(description, indent=2) + "\n")
    ignore = folder / IGNORE_NAME  # BIDS has no names for these files yet
    lines = ignore.read_text(errors="replace").splitlines() if ignore.exists() else []
    with atomic_path(ignore) as scratch:
        patterns = dict.fromkeys([*lines, *BATCH_NAMES, "from-*", "*all-visits"])
        scratch.write_text("".join(f"{pattern}\n" for pattern in patterns))
