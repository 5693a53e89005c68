"""Read a user's labels, targets and settings of findings, and apply them to a result.

A result remembers digests of what it was given. So giving the same again changes nothing, and
never undoes a correction that a reader has made since.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.io.layers import flatten
from napari_stmorph.workflows.job import Guidance
from napari_stmorph.workflows.outcome import Found, display_of, grids_of, pairs_of
from napari_stmorph.workflows.outlines import Given as Drawn
from napari_stmorph.workflows.outlines import read_labels, read_mask

if TYPE_CHECKING:
    from napari_stmorph.lesions.review import LesionReview

_GIVEN = "given"  # in a result's `display`

Layers = list[np.ndarray]
OnVisit = Callable[[Path, int], tuple[Drawn, Geometry, str]]  # a map, its grid, its scan's name


@dataclass(frozen=True)
class Given:
    """`Guidance`, once read. Each visit has as many maps of `labels` as their overlaps need."""

    labels: list[Layers]
    targets: dict[int, str]
    within: np.ndarray | None
    sensitivity: float | None
    model: Path | None

    def digests(self) -> dict[str, Any]:
        """JSON values, which are None for what was not given."""
        labels = [_digest(*layers) if layers else None for layers in self.labels]
        while labels and labels[-1] is None:  # so that a further visit changes nothing
            labels.pop()
        return {
            "labels": labels or None,
            "targets": [[*each] for each in sorted(self.targets.items())] or None,
            "within": None if self.within is None else _digest(self.within),
            "sensitivity": self.sensitivity,
            "model": self.model and hashlib.sha256(self.model.read_bytes()).hexdigest(),
        }


def read_guidance(guidance: Guidance, count: int, on_visit: OnVisit) -> Given:
    paths = guidance.labels_by_visit(count)
    labels = [read_labels(*on_visit(path, k)) if path else [] for k, path in enumerate(paths)]
    if any(paths) and not any(layer.any() for layers in labels for layer in layers):
        raise ValueError(f"{next(filter(None, paths))} holds no label. Number each lesion from 1.")
    within = read_mask("within", *on_visit(guidance.within, -1)) if guidance.within else None
    if guidance.model:
        from napari_stmorph.findings.judge import load_judge

        load_judge(guidance.model)
    targets = dict.fromkeys(guidance.targets, "lesion") | dict.fromkeys(guidance.nodes, "node")
    return Given(labels, targets, within, guidance.sensitivity, guidance.model)


def apply(found: Found, given: Given, *, lift: bool = False) -> bool:
    """Apply what is new to `found`, and say whether anything was.

    With `lift`, what it was given before and is not given now is taken back, as a batch needs.
    """
    display, now = display_of(found), given.digests()
    before = display[_GIVEN] if isinstance(display.get(_GIVEN), dict) else {}
    changed = {key for key, value in now.items() if value != before.get(key) and (value or lift)}
    settings = {"within", "sensitivity", "model"}
    _choose_findings(
        found, given, (changed if lift else {key for key in now if now[key]}) & settings
    )
    if changed - settings:
        from napari_stmorph.result.lesion_methods import lesions_of

        lesions = lesions_of(found)
        is_reviewed = lesions.edited
        if "labels" in changed:
            if before.get("labels") and not is_reviewed:
                lesions.reset()
            kept = before.get("labels") or [] if is_reviewed else []
            _add_labels(lesions, given, kept, grids_of(found))
        if "targets" in changed or not is_reviewed:
            _mark_targets(lesions, given.targets, replace="targets" in changed)
        if not is_reviewed:
            lesions.settle()
    if changed:
        display[_GIVEN] = before | {key: now[key] for key in changed}
    return bool(changed)


def _choose_findings(found: Found, given: Given, which: set[str]) -> None:
    """`within` lies on the last scan, and is carried back from there."""
    within = given.within
    lifted = {"sensitivity": 1.0, "within": True}
    pairs = pairs_of(found) if which else []
    for pair in reversed(pairs):
        own = {"sensitivity": given.sensitivity, "within": within, "model": given.model}
        pair.review(**{key: lifted[key] if own[key] is None else own[key] for key in which})
        if within is not None and pair is not pairs[0]:
            carried = pair.arrays.warp(within.reshape(pair.arrays.fixed.shape), True, inverse=True)
            within = carried.squeeze()


def _add_labels(
    lesions: "LesionReview", given: Given, kept: Sequence[str | None], grids: Sequence[Geometry]
) -> None:
    """`kept` has the digests of the visits' labels that a reader has worked on since."""
    drawn = {scan: layers for scan, layers in enumerate(given.labels) if layers}
    new = {k: layers for k, layers in drawn.items() if kept[k : k + 1] != [_digest(*layers)]}
    if len(drawn) == 1:
        for scan, layers in new.items():
            for layer in layers:
                lesions.add_labels(layer.clip(0), scan)
    elif new:
        lesions.match(
            [one_map(layers, grid) for layers, grid in zip(given.labels, grids, strict=True)]
        )


def _mark_targets(lesions: "LesionReview", targets: dict[int, str], *, replace: bool) -> None:
    former = {each.number: "" for each in lesions.record.lesions if each.target and replace}
    lesions.mark_targets(former | targets)


def one_map(layers: Sequence[np.ndarray], grid: Geometry) -> np.ndarray | None:
    """A visit's structures in one map. Where they overlap, the smaller is kept."""
    if len(layers) < 2:
        return layers[0] if layers else None
    return pixels(flatten([grid.image(layer) for layer in layers]))


def _digest(*maps: np.ndarray) -> str:
    """The same for any pixel type."""
    digest = hashlib.sha256()
    for values in maps:
        marked = np.flatnonzero(values)
        digest.update(np.concatenate([values.shape, marked, values.take(marked)], dtype=np.int64))
    return digest.hexdigest()
