"""List every scan under a folder, with what its header and its names say of it."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from napari_stmorph.io.dates import dates_in
from napari_stmorph.io.formats.signatures import is_dicom, open_file
from napari_stmorph.io.reader import Scan
from napari_stmorph.io.sequences import LOCALISER, Protocol, modality_of, name_sequence, stem, words
from napari_stmorph.io.source import Outlines, Source
from napari_stmorph.patient.labels import PLAIN_LABEL, spelt
from napari_stmorph.patient.likeness import Thumbnail
from napari_stmorph.patient.sessions import session_times

if TYPE_CHECKING:
    from napari_stmorph.io.dicom.headers import Frame

_Key = TypeVar("_Key")

FEWEST_SLICES = 4  # of a volume
DAMAGED, MASK = "cannot be read", "a mask or outlines"
_MOST_PHASES = 6  # more are a film, and not contrast phases or echoes
_SCAN_SUFFIXES = re.compile(
    r"\.(nii|hdr|mgz|mgh|mnc|nrrd|nhdr|mha|mhd|tiff?|png|jpe?g|bmp|npy)(\.gz)?$", re.IGNORECASE
)
_MASK_WORDS = re.compile(
    r"mask(?!ed)|\b(a|d|prob)?seg(s|m|mentations?)?\d*\b|\b(labels?|rois?|gt|ground truth)\b"
)
_LESION_WORDS = re.compile(r"lesion|tumou?r|\b[gcp]tv|contour|outline|annotat")
# A folder of our own results has one of each. An export's study may have a report of its own.
_RESULTS = ({"result.stmorph", "series.stmorph", "report.html"}, {"findings.csv", "lesions.csv"})


@dataclass(eq=False)
class Candidate:
    """A scan that may become part of a plan: a file, a series, or one phase of either."""

    source: Source
    path: Path  # the file, or the folder of a series
    names: tuple[str, ...]  # of its folders and its file below the one given, outermost first
    protocol: Protocol
    frame: "Frame | None" = None  # the first, of DICOM
    phase: int | None = None  # None until one of several has been chosen
    name: str = ""  # of its sequence
    wording: str = ""  # what it is called, without anything that tells its visit
    aside: str = ""  # why it is not used

    def name_without(self, label: str) -> str:
        """The name of its sequence. A visit's `label`, such as postop, says nothing of that."""
        return name_sequence(self.protocol, self._names_without(label))

    def rename(self, label: str = "") -> None:
        self.name = self.name_without(label)
        called = self.protocol.description or self._names_without(label)[0]
        self.wording = re.sub(r"\b\d+\b ?", "", words(called)).strip()

    def _names_without(self, label: str) -> list[str]:
        pattern = rf"(?<![a-z0-9]){re.escape(label)}(?![a-z0-9])"
        return [re.sub(pattern, "", name, count=1) for name in spelt(self.names).split("/")[::-1]]

    @property
    def is_volume(self) -> bool:
        return len(self.source.size) > 2 and min(self.source.size) >= FEWEST_SLICES

    @property
    def modality(self) -> str:
        return modality_of(self.name) or self.protocol.modality

    @property
    def plane(self) -> str:
        """The plane of a DICOM series's slices, or ""."""
        if not (self.frame and self.frame.is_oriented):
            return ""
        return ("sagittal", "coronal", "axial")[int(abs(self.frame.normal).argmax())]

    @property
    def where(self) -> str:
        """For a listing on the screen. Names may hold dates, so it is not for outputs."""
        place = "/".join((*self.names[:-1], self.path.name))
        if self.frame and self.frame.series_number:
            place += f", series number {self.frame.series_number}"
        return place + (f", phase {self.phase}" if self.phase is not None else "")

    def scan(self, slice_index: int | None = None) -> Scan:
        return Scan(self.path, phase=self.phase, slice_index=slice_index, among=[self.source])

    def at_phase(self, phase: int) -> "Candidate":
        protocol = replace(self.source.protocol(phase), day=self.protocol.day)
        other = replace(self, phase=phase, protocol=protocol)
        other.rename()
        return other

    @cached_property
    def thumbnail(self) -> Thumbnail:
        scan = Scan(self.path, phase=self.phase or 0, among=[self.source])
        return Thumbnail.of(next(scan.read()))

    def is_readable(self) -> bool:
        """Read its pixels. If that fails, it is set aside."""
        try:
            return bool(self.thumbnail)
        except (ValueError, TypeError):
            self.aside = DAMAGED
            return False


@dataclass
class Survey:
    """What lies under some paths. `others` are no scans, each with its place and the reason."""

    candidates: list[Candidate] = field(default_factory=list)
    others: list[tuple[str, str]] = field(default_factory=list)

    @property
    def usable(self) -> list[Candidate]:
        return [each for each in self.candidates if not each.aside]


def grouped(
    candidates: Iterable[Candidate], key: Callable[[Candidate], _Key]
) -> dict[_Key, list[Candidate]]:
    groups = defaultdict(list)
    for candidate in candidates:
        groups[key(candidate)].append(candidate)
    return dict(groups)


def shared_depth(candidates: Sequence[Candidate]) -> int:
    """How many of their outer folders they all share."""
    levels = zip(*(each.names for each in candidates), strict=False)
    return sum(1 for _ in takewhile(lambda names: len(set(names)) == 1, levels))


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
        except (ValueError, OSError):
            if path == root:
                raise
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
        except ValueError:
            if path == root:
                raise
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
    are_distinct = (
        candidate.protocol.modality == "CT" or len({part.name for part in parts}) == count
    )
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
