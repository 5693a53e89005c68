"""List every scan under a folder, and set aside what is no scan of anatomy."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from napari_stmorph.io.dates import dates_in
from napari_stmorph.io.formats.signatures import is_dicom, open_file
from napari_stmorph.io.sequences import LOCALISER, Protocol, name_sequence, stem, words
from napari_stmorph.io.source import Outlines
from napari_stmorph.patient.candidates import DAMAGED, FEWEST_SLICES, MASK, Candidate
from napari_stmorph.patient.labels import PLAIN_LABEL, spelt
from napari_stmorph.patient.sessions import session_times

if TYPE_CHECKING:
    from napari_stmorph.io.dicom.headers import Frame

_MOST_PHASES = 6  # more are a film, and not contrast phases or echoes
_SCAN_SUFFIXES = re.compile(
    r"\.(nii|hdr|mgz|mgh|mnc|nrrd|nhdr|mha|mhd|tiff?|png|jpe?g|bmp|npy)(\.gz)?$", re.IGNORECASE
)
_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".npy")  # a viewer on a CD has many
_PACKED = re.compile(r"\.(zip|tar|tgz|7z|rar|par|(tar|dcm)\.gz)$", re.IGNORECASE)
_MASK_WORDS = re.compile(
    r"mask(?!ed)|\b(a|d|prob)?seg(s|m|mentations?)?\d*\b|\b(labels?|rois?|gt|ground truth)\b"
)
_LESION_WORDS = re.compile(r"lesion|tumou?r|\b[gcp]tv|contour|outline|annotat")
# A folder of our own results has one of each. An export's study may have a report of its own.
_RESULTS = (
    {"written.json", "result.stmorph", "report.html"},
    {"written.json", "findings.csv", "lesions.csv"},
)


@dataclass
class Survey:
    """What lies under some paths. `others` are no scans, each with its place and the reason."""

    candidates: list[Candidate] = field(default_factory=list)
    others: list[tuple[str, str]] = field(default_factory=list)
    dicom_errors: list[ValueError] = field(default_factory=list)

    @property
    def usable(self) -> list[Candidate]:
        return [each for each in self.candidates if not each.aside]


def survey(paths: Sequence[Path]) -> Survey:
    """Read the header of every scan. A damaged file within a folder is listed, and passed over."""
    found = Survey()
    for path in paths:
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist. Check the path.")
        _add(found, path.absolute().parent if path.name.upper() == "DICOMDIR" else path.absolute())
    for candidate in found.candidates:
        candidate.rename()
    found.candidates = [part for each in found.candidates for part in _by_phase(each)]
    if found.candidates[1:]:
        _set_aside(found.candidates)
    return found


def holds_scans(folder: Path) -> bool:
    return any(_SCAN_SUFFIXES.search(path.name) or is_dicom(path) for path in _files(folder))


def _add(found: Survey, root: Path) -> None:
    dicom = []
    for path in _files(root):
        sources = []
        try:
            if is_dicom(path):
                dicom.append(path)
            elif path == root or _SCAN_SUFFIXES.search(path.name):
                sources = open_file(path)
            elif _PACKED.search(path.name):
                found.others.append(("/".join(_below(root, path)), "unpack or convert it first"))
        except (ValueError, OSError):
            if path == root:
                raise
            if path.suffix.lower() not in _PICTURE_SUFFIXES:
                found.others.append(("/".join(_below(root, path)), DAMAGED))
        for source in sources:
            names = (*_below(root, path)[:-1], stem(path))
            protocol = _with_session_date(Protocol.beside(path), path)
            found.candidates.append(Candidate(source, path, names, protocol))
    if dicom:
        _add_dicom(found, root, dicom)


def _files(root: Path) -> Iterator[Path]:
    """Links are followed, since cohorts are often made of them. Our own results are passed over."""
    if root.is_file():
        yield root
    seen = set()
    for folder, folders, names in os.walk(root, followlinks=True):
        here = Path(folder)
        is_result = here != root and all(own.intersection(names) for own in _RESULTS)
        if is_result or here.resolve() in seen:
            folders.clear()
            continue
        seen.add(here.resolve())
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        files = (here / name for name in sorted(names) if not name.startswith("."))
        yield from (path for path in files if path.name.upper() != "DICOMDIR" and path.is_file())


def _below(root: Path, path: Path) -> tuple[str, ...]:
    return path.relative_to(root).parts or (root.name,)


def _with_session_date(protocol: Protocol, path: Path) -> Protocol:
    """BIDS keeps the dates in tables beside a subject's sessions."""
    for session in path.parents:
        if session.name.startswith("ses-") and session.parent.name.startswith("sub-"):
            times = session_times(session.parent, [session.name.removeprefix("ses-")])
            return replace(protocol, day=next((t.date() for t in times.values()), protocol.day))
    return protocol


def _add_dicom(found: Survey, root: Path, files: Sequence[Path]) -> None:
    from napari_stmorph.io.dicom.files import Contents, series_of  # pydicom is slow to import

    contents = Contents()
    for path in files:
        try:
            contents.add(path)
        except ValueError as error:
            if path == root:
                raise
            found.dicom_errors.append(error)
            contents.others[path] = DAMAGED
    others = dict.fromkeys(contents.drawn, MASK) | contents.others
    places = ((path if path == root else path.parent, why) for path, why in others.items())
    found.others += dict.fromkeys(("/".join(_below(root, place)), why) for place, why in places)
    for frames in _groups(root, contents.frames):
        stacks = series_of(frames)
        planes = Counter(stack.first.series for stack in stacks)
        for stack in stacks:
            place = root if root.is_file() else stack.path.parent
            candidate = Candidate(stack, place, _below(root, place), stack.protocol(), stack.first)
            if planes[stack.first.series] >= 3:
                candidate.aside = "a localiser"
            found.candidates.append(candidate)


def _groups(root: Path, frames: Sequence["Frame"]) -> list[list["Frame"]]:
    """Frames that may share a series. Its UID alone cannot tell, since anonymisers rewrite it.

    Some give all files one UID or none, and some give each file its own.
    """
    folders: dict[Path, list[Frame]] = defaultdict(list)
    for frame in frames:
        folders[frame.path.parent].append(frame)
    groups: dict[object, list[Frame]] = defaultdict(list)
    for folder, own in folders.items():
        names = _below(root, folder) if root.is_dir() else ()
        told = (
            tuple(written.text for name in names for written in dates_in(name)),
            tuple(PLAIN_LABEL.findall(spelt(names))),
            name_sequence(Protocol(), names[::-1]),
        )
        places = {frame.position for frame in own}
        is_scattered = FEWEST_SLICES <= len(own) == len(places) == len({f.series for f in own})
        for frame in own:
            if is_scattered or not frame.series:
                frame = replace(frame, series=f"{folder} {frame.series_number}")
            groups[told, frame.day, frame.patient, frame.series_name].append(frame)
    return list(groups.values())


def _by_phase(candidate: Candidate) -> list[Candidate]:
    """A CT's contrast phases and a dual echo's two weightings are scans in their own right."""
    count = candidate.source.phases
    if not (candidate.frame and 1 < count <= _MOST_PHASES):
        return [candidate]
    parts = [candidate.at_phase(phase) for phase in range(count)]
    is_ct = candidate.protocol.modality == "CT" and not candidate.source.is_gated
    are_distinct = (is_ct and candidate.is_volume) or len({part.name for part in parts}) == count
    return parts if are_distinct else [candidate]


def _set_aside(candidates: Sequence[Candidate]) -> None:
    """Mark what is no scan of anatomy. A word that all names share says nothing of any."""
    texts = [
        words(f"{each.protocol.description} {' '.join(each.names[-1 if each.frame else 0 :])}")
        for each in candidates
    ]
    shared = set.intersection(*(set(text.split()) for text in texts))
    texts = [" ".join(word for word in text.split() if word not in shared) for text in texts]
    in_volumes = {each.protocol.modality for each in candidates if each.is_volume}
    doubtful = []
    for each, text in zip(candidates, texts, strict=True):
        is_picture = each.protocol.modality in (*in_volumes, "", "OT", "SC", "DOC")
        if isinstance(each.source, Outlines) or _MASK_WORDS.search(text):
            each.aside = MASK
        elif each.name == LOCALISER:
            each.aside = "a localiser"
        elif in_volumes and is_picture and not each.is_volume and each.source.phases == 1:
            each.aside = "a single picture, or too few slices"
        elif not each.aside and (not each.name or _LESION_WORDS.search(text)):
            doubtful.append(each)
    masks = [each for each in doubtful if each.is_readable() and each.thumbnail.is_mask]
    if len(masks) < sum(not each.aside for each in candidates):  # else they are drawn test images
        for each in masks:
            each.aside = MASK
