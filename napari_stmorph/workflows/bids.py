"""Pair the successive sessions of each subject of a BIDS dataset, and describe the derivatives."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from napari_stmorph._version import __version__
from napari_stmorph.atomic import atomic_path
from napari_stmorph.patient.sessions import in_order
from napari_stmorph.workflows.manifest import INDEX_NAME, SUMMARY_NAME, Entry

DESCRIPTION_NAME, IGNORE_NAME = "dataset_description.json", ".bidsignore"
DERIVATIVES = Path("derivatives", "stmorph")
_PRODUCT, _BIDS_VERSION = "napari-stmorph", "1.10.0"
_NAME = re.compile(
    r"sub-(?P<subject>[\w+-]+?)_ses-(?P<session>[a-zA-Z0-9+-]+)"
    r"(?P<entities>(_[a-zA-Z]+-[a-zA-Z0-9+-]+)*)_(?P<suffix>[a-zA-Z0-9]+)\.nii(\.gz)?",
    re.ASCII,
)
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


def read_dataset(root: Path, kind: str | None) -> tuple[list[Entry], list[str]]:
    """The pairs, and warnings of what was left out. `kind` is a suffix, perhaps after entities."""
    files = _files(root.absolute())
    kind = kind or _only_suffix(root, files)
    chosen = [file for file in files if file.is_of(kind)]
    subjects: dict[str, list[_File]] = {file.subject: [] for file in files}
    for file in chosen:
        subjects[file.subject].append(file)
    entries = {subject: _pairs(own) for subject, own in subjects.items()}
    if not any(entries.values()):
        raise ValueError(
            f"No subject in {root} has {kind} in two sessions. {_suffixes_found(files)}"
        )
    paired = {path for own in entries.values() for entry in own for path in entry.files.values()}
    alone = [f"sub-{subject}" for subject, own in entries.items() if not own]
    unused = [
        file.path.name
        for file in chosen
        if file.path not in paired and any(entry.files for entry in entries[file.subject])
    ]
    warnings = [
        f"{cause}: {_listed(names)}."
        for cause, names in (
            (f"Left out, for lack of {kind} in two sessions", alone),
            ("Left out, for a later run or for lack of a like scan in another session", unused),
        )
        if names
    ]
    return [entry for own in entries.values() for entry in own], warnings


def _files(root: Path) -> list[_File]:
    files = []
    for path in sorted(root.glob("sub-*/ses-*/*/sub-*.nii*")):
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


def _pairs(files: Sequence[_File]) -> list[Entry]:
    """One subject's. Where a session has several acquisitions, each is paired with its like."""
    is_single = len({(f.session, f.entities) for f in files}) == len({f.session for f in files})
    chains: dict[tuple[str, ...], dict[str, _File]] = defaultdict(dict)
    for file in sorted(files, key=lambda file: file.run):  # a run is repeated when one goes wrong
        chains[() if is_single else file.entities][file.session] = file
    entries = []
    for entities, sessions in sorted(chains.items()):
        first = next(iter(sessions.values()))
        subject, kind = f"sub-{first.subject}", "_".join([*entities, first.suffix])
        try:
            order = in_order(first.path.parents[2], sorted(sessions)) if len(sessions) > 1 else []
        except (ValueError, OSError) as error:
            about = {"subject": subject}
            entries.append(Entry(f"{subject}_{kind}", 0, {}, {}, str(error), about=about))
            continue
        for earlier, later in pairwise(order):
            parts = (subject, f"ses-{later}", f"from-{earlier}_{kind}")
            scans = {"fixed": sessions[later].path, "moving": sessions[earlier].path}
            about = {
                "subject": subject,
                "earlier_session": f"ses-{earlier}",
                "later_session": f"ses-{later}",
                **{role: "/".join(path.parts[-4:]) for role, path in scans.items()},
            }
            entries.append(Entry("_".join(parts), 0, scans, {}, "", "/".join(parts), about))
    return entries


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def describe_derivatives(folder: Path) -> None:
    """Make `folder` a derivative dataset, unless it is another's. One of ours keeps its edits."""
    path, ours = folder / DESCRIPTION_NAME, {"Name": _PRODUCT, "Version": __version__}
    description: dict[str, Any] = {
        "Name": "What changed between successive sessions. For research only.",
        "BIDSVersion": _BIDS_VERSION,
        "DatasetType": "derivative",
    }
    if path.exists():
        try:
            description = json.loads(path.read_bytes())
            is_ours = description["GeneratedBy"][0]["Name"] == _PRODUCT
        except (ValueError, LookupError, TypeError):
            is_ours = False
        if not is_ours:
            raise ValueError(
                f"{folder} is another dataset, by its {DESCRIPTION_NAME}. Write into a folder of "
                f"its own, such as {DERIVATIVES}."
            )
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(description | {"GeneratedBy": [ours]}, indent=2) + "\n")
    if not (folder / IGNORE_NAME).exists():  # BIDS has no names for these files yet
        with atomic_path(folder / IGNORE_NAME) as scratch:
            scratch.write_text(f"{SUMMARY_NAME}\n{INDEX_NAME}\nfrom-*\n")
