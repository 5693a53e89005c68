"""The part of a saved result that holds its lesions, as described in docs/format.md."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_stmorph.aligned.boxes import from_runs, to_runs
from napari_stmorph.findings.review import VERDICTS
from napari_stmorph.lesions.lesion import AUTHORS, ORIGINS, TARGETS, Axis, Lesion, Outline, Record

RUNS = "lesion_runs"
MOST_OVERLAP = 16  # outlines hold at most this many times the voxels of the scans


def packed(record: Record) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header's entry, and the arrays. Outlines are runs of flat indices, one after another."""
    runs = [np.empty((0, 2), np.int64)]

    def entry(outline: Outline) -> dict[str, Any]:
        runs.append(to_runs(outline.pixels))
        axes = outline.long_axis, outline.short_axis
        return {
            "runs": len(runs[-1]),
            "centre": outline.centre.tolist(),
            "size": [outline.size, outline.size_error] if outline.scanned else None,
            "axes": [{"length": each.length, "ends": each.ends.tolist()} for each in axes if each],
            **{key: getattr(outline, key) for key in ("contrast", "drawn_by", "merges", "labels")},
        }

    lesions = [
        vars(each) | {"outlines": list(map(entry, each.outlines))} for each in record.lesions
    ]
    seen = [[*key, checksum] for key, checksum in record.seen.items()]
    header = vars(record) | {"lesions": lesions, "seen": seen}
    return header, {RUNS: np.concatenate(runs)}


def unpacked(
    header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], shapes: Sequence[tuple[int, ...]]
) -> Record:
    """`shapes` are the visits'. Raises ValueError, TypeError or LookupError if parts do not fit."""
    runs = arrays[RUNS]
    counts = [_whole(own["runs"]) for lesion in header["lesions"] for own in lesion["outlines"]]
    most = MOST_OVERLAP * sum(map(math.prod, shapes))
    if (
        runs.dtype != np.int64
        or runs.shape != (sum(counts), 2)
        or np.abs(runs).max(initial=0) > most
        or runs[:, 1].sum() > most
    ):
        raise ValueError("its lesions do not fit its scans")
    parts = iter(np.split(runs, np.cumsum(counts, dtype=int)[:-1]))
    lesions = []
    for entry in header["lesions"]:
        visits = zip(entry["outlines"], shapes, strict=True)
        lesion = Lesion(
            _whole(entry["number"], least=1),
            tuple(_outline(own, next(parts), shape) for own, shape in visits),
            one_of(entry["origin"], ORIGINS),
            range(len(shapes))[_whole(entry["start"])],
            tuple((_whole(end), _whole(label, least=1)) for end, label in entry["findings"]),
            one_of(entry["verdict"], VERDICTS),
            one_of(entry["target"], TARGETS),
            str(entry["note"]),
            bool(entry["touched"]),
            str(entry["uid"]),
        )
        lesions.append(lesion)
    if len({lesion.number for lesion in lesions}) < len(lesions):
        raise ValueError("one of its lesions is there twice")
    seen = {(_whole(end), _whole(label)): int(checksum) for end, label, checksum in header["seen"]}
    record = Record(
        (), seen, str(header["overall"]), _whole(header["highest"]), bool(header["edited"])
    )
    return record.holding(lesions)


def _outline(entry: Mapping[str, Any], runs: np.ndarray, shape: tuple[int, ...]) -> Outline:
    pixels = from_runs(runs)
    if (np.diff(pixels, prepend=-1, append=math.prod(shape)) <= 0).any():
        raise ValueError("one of its lesions is out of order, or outside its scan")
    size, error = (math.nan,) * 2 if entry["size"] is None else _finite(entry["size"], 2).tolist()
    axes = [
        Axis(float(_finite(axis["length"])), _finite(axis["ends"], 2, len(shape)))
        for axis in entry["axes"]
    ]
    if (size > 0) != bool(pixels.size) or len(axes) != 2 * (size > 0) or min(size, error) < 0:
        raise ValueError("the size of one of its lesions does not fit its outline")
    long, short = axes or (None, None)
    return Outline(
        *(pixels, _finite(entry["centre"], len(shape)), size, error, long, short),
        float(_finite(entry["contrast"])),
        one_of(entry["drawn_by"], AUTHORS),
        bool(entry["merges"]),
        tuple(map(_whole, entry["labels"])),
    )


def _finite(values: Any, *shape: int) -> np.ndarray:
    array = np.array(values, float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError("its lesions hold numbers that are missing, or not finite")
    return array


def _whole(value: Any, least: int = 0) -> int:
    if type(value) is not int or not least <= value < 2**31:
        raise ValueError(f"{value!r} is no count or number of a lesion")
    return value


def one_of(value: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise ValueError(f"{value!r} is none of {choices}")
    return value
