"""Open the result in a folder, and tell whether it belongs to a job."""

from pathlib import Path
from typing import Any

from napari_stmorph.physical.pair import read_pair
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.physical.visits import checked_visits, read_visit
from napari_stmorph.result.storage import holds_review
from napari_stmorph.sitk import load
from napari_stmorph.workflows.keeping import checksum, read_json
from napari_stmorph.workflows.names import PAIR_NAME, RESULT_NAME, WRITTEN_NAME
from napari_stmorph.workflows.outcome import Found, pairs_of
from napari_stmorph.workflows.reading import Reading


def opened(path: Path) -> tuple[Found, list[str]]:
    """A result, and warnings. A series takes in the verdicts saved in its intervals' own files."""
    if not path.exists() and path.with_name(PAIR_NAME.format(0)).exists():
        raise FileNotFoundError(
            f"{path.parent} holds the pairs of a series, but not {path.name}. Give one of them, or "
            "run `stmorph series` again, which saves the series whole."
        )
    found = load(path)
    if isinstance(found, PhysicalResult) or path.name != RESULT_NAME:
        return found, []
    written, notes = read_json(path.with_name(WRITTEN_NAME)), []
    for interval, pair in enumerate(pairs_of(found)):
        file = path.with_name(PAIR_NAME.format(interval))
        if file.is_file() and written.get(file.name) != checksum(file):
            notes += _take_in(file, pair)
    return found, notes


def _take_in(file: Path, pair: PhysicalResult) -> list[str]:
    from napari_stmorph.result.lesion_methods import lesions_of
    from napari_stmorph.result.result import visits_of
    from napari_stmorph.result.reuse import holds_same_scans

    try:
        if not holds_review(file):
            return []
        other = load(file)
    except ValueError:
        return [f"{file.name} cannot be opened, so any review in it is left out."]
    if not isinstance(other, PhysicalResult) or not all(
        map(holds_same_scans, visits_of(other.arrays), visits_of(pair.arrays))
    ):
        return [f"{file.name} is a result of other scans, so its review is left out."]
    theirs, own = other.arrays.findings(), pair.arrays
    if not own.findings().edited:
        own.review(sensitivity=theirs.sensitivity, within=theirs.within)
        own.review(outlines=theirs.labels)
    known = set(own.findings().table["label"].tolist())
    verdicts = zip(theirs.table["label"].tolist(), theirs.table["verdict"].tolist(), strict=True)
    own.review({k: verdict for k, verdict in verdicts if verdict != "unreviewed" and k in known})
    if lesions_of(other).edited:
        return [f"The lesions edited in {file.name} are left out. Edit a series' in {RESULT_NAME}."]
    return []


def begins(found: Found, reading: Reading) -> bool:
    """Whether `found` came from the job's visits, or its first ones, with its masks and options."""
    from napari_stmorph.physical.provenance import made_from  # loads Numba
    from napari_stmorph.result.reuse import holds_same_scans

    count, visits = len(found.times), [visit.to_register for visit in reading.visits]
    is_series = not isinstance(found, PhysicalResult)
    has_masks = bool(reading.job.mask or reading.job.change_mask)  # they lie on the last visit
    if is_series != reading.job.is_series or count > len(visits):
        return False
    if has_masks and count < len(visits):
        return False
    earlier, later = visits[count - 2 : count]
    if not made_from(pairs_of(found)[-1].arrays, later, earlier, **reading.keywords):
        return False
    if isinstance(found, PhysicalResult):
        return True
    names = [visit.name for visit in reading.visits]
    others = zip(names, checked_visits(names, visits), found.visits[:-2], strict=False)
    return all(holds_same_scans(read_visit(name, each).visit, old) for name, each, old in others)


def with_times(found: PhysicalResult, later: Any, earlier: Any, reading: Reading) -> PhysicalResult:
    """A pair that `begins` the job, or a copy with its review if its dates have been corrected."""
    from napari_stmorph.series.previous import pair_from

    task = read_pair(later, earlier, times=reading.times, **reading.keywords)
    return PhysicalResult(pair_from([found.arrays], task) or found.arrays)
