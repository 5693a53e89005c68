"""The part of a saved result that holds the findings and the reader's review."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_stmorph.aligned.boxes import from_runs, to_runs
from napari_stmorph.findings.review import VERDICTS, Candidate, Mark, Review, checked_sensitivity
from napari_stmorph.findings.summary import COURSES
from napari_stmorph.lesions.stored import one_of

if TYPE_CHECKING:
    from napari_stmorph.findings.measurements import Measurement

RUNS = "finding_runs"


@dataclasses.dataclass(frozen=True, eq=False)
class StoredFindings:
    """A review, and the measurements of the findings that it shows, by label."""

    review: Review
    rows: "dict[int, Measurement]"


def packed(stored: StoredFindings) -> tuple[dict[str, Any], dict[str, np.ndarray | None]]:
    """The header's entry, and the arrays. Outlines are runs of flat indices, one after another."""
    review, runs = stored.review, [np.empty((0, 2), np.int64)]

    def entry(label: int, region: Candidate | Mark) -> dict[str, Any]:
        runs.append(to_runs(region.pixels))
        fields = {name: value for name, value in vars(region).items() if name != "pixels"}
        if math.isnan(fields.get("chance", 0)):
            del fields["chance"]
        return {"label": label, "runs": len(runs[-1]), **fields}

    header = {
        "sensitivity": review.sensitivity,
        "model": review.model,
        "candidates": [entry(*item) for item in review.candidates.items()],
        "marks": [entry(*item) for item in review.marks.items()],
        "rows": [{"label": label, **vars(row)} for label, row in stored.rows.items()],
    }
    return header, {RUNS: np.concatenate(runs), "within": review.within}


def unpacked(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> StoredFindings:
    """Raises ValueError, TypeError or LookupError if the parts do not fit."""
    shape, runs = arrays["fixed"].shape, arrays[RUNS]
    entries = [*header["candidates"], *header["marks"]]
    counts = [entry["runs"] for entry in entries]
    size = math.prod(shape)
    if not (
        runs.dtype == np.int64
        and runs.shape == (sum(counts), 2)
        and all(type(count) is int and count >= 0 for count in counts)
        and ((runs >= [0, 1]) & (runs <= size)).all()
        and (runs.sum(axis=1) <= size).all()
        and runs[:, 1].sum() <= 2 * size  # a pixel lies in one candidate and one mark at most
    ):
        raise ValueError("its outlines do not fit its scans")
    outlines = iter(map(_pixels, np.split(runs, np.cumsum(counts, dtype=int)[:-1])))
    candidates = {
        _label(entry): _candidate(entry, next(outlines)) for entry in header["candidates"]
    }
    marks = {
        _label(entry): Mark(
            next(outlines), one_of(entry["verdict"], VERDICTS), bool(entry["repainted"])
        )
        for entry in header["marks"]
    }
    if len(candidates) + len(marks) < len(entries) or 0 in counts[: len(candidates)]:
        raise ValueError("one of its findings is empty, or there twice")
    sensitivity = checked_sensitivity(header["sensitivity"])
    review = Review(candidates, marks, sensitivity, arrays.get("within"), _text(header, "model"))
    rows = {_label(row): _measurement(row, len(shape)) for row in header["rows"]}
    if set(rows) != set(review.shown()):
        raise ValueError("its table does not fit its findings")
    return StoredFindings(review, rows)


def _measurement(row: dict[str, Any], ndim: int) -> "Measurement":
    from napari_stmorph.findings.measurements import Measurement  # loads SciPy

    if len(row["position"]) != ndim:
        raise ValueError("its table does not fit its scans")
    size, mean_change, strength, diameter = _finite(
        row["size"], row["mean_change"], row["strength"], row["diameter"]
    )
    kind, course = one_of(row["kind"], ("brighter", "darker")), one_of(row["course"], COURSES)
    position, sequence = _finite(*row["position"]), _text(row, "sequence")
    return Measurement(position, size, kind, mean_change, strength, course, diameter, sequence)


def _pixels(runs: np.ndarray) -> np.ndarray:
    pixels = from_runs(runs)
    if (np.diff(pixels) <= 0).any():
        raise ValueError("one of its outlines is out of order")
    return pixels


def _label(entry: dict[str, Any]) -> int:
    if type(label := entry["label"]) is not int or not 0 < label < 2**31:
        raise ValueError(f"{label!r} is no label")
    return label


def _candidate(entry: dict[str, Any], pixels: np.ndarray) -> Candidate:
    score, score_within = _finite(entry["score"], entry["score_within"])
    return Candidate(pixels, score, score_within, _chance(entry))


def _chance(entry: dict[str, Any]) -> float:
    if "chance" in entry and not 0 <= entry["chance"] <= 1:
        raise ValueError(f"{entry['chance']!r} is no chance")
    return float(entry.get("chance", math.nan))


def _text(entry: dict[str, Any], key: str) -> str:
    """Empty in format 2, which lacks it."""
    if not isinstance(text := entry.get(key, ""), str):
        raise ValueError(f"{text!r} is no name")
    return text


def _finite(*values: Any) -> tuple[float, ...]:
    if not all(map(math.isfinite, values)):
        raise ValueError("its findings hold numbers that are not finite")
    return tuple(map(float, values))
