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

_FOR_FINDINGS, _FOR_LESIONS = "given_for_findings", "given_for_lesions"  # in a result's `display`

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

    def of_lesions(self) -> dict[str, dict[str, Any]]:
        """In JSON values: digests of the labels by visit, and the targets."""
        labels = {str(k): [*map(_digest, layers)] for k, layers in enumerate(self.labels) if layers}
        return {"labels": labels, "targets": {str(k): kind for k, kind in self.targets.items()}}

    def digests(self) -> list[Any]:
        settings = self.within, self.sensitivity, self.model
        return [self.of_lesions(), *(None if each is None else _digest(each) for each in settings)]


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

    A batch runs with the same words again and again. So with `lift`, what a reader has set since
    stands, and what was given before and is not given now is taken back.
    """
    findings_changed = _choose_findings(found, given, lift=lift)
    return _guide_lesions(found, given, lift=lift) or findings_changed


def _choose_findings(found: Found, given: Given, *, lift: bool) -> bool:
    """`within` lies on the last scan, and is carried back from there."""
    within, pairs, is_changed = given.within, pairs_of(found), False
    for pair in reversed(pairs):
        own: dict[str, Any] = {
            "sensitivity": given.sensitivity,
            "within": within,
            "model": given.model,
        }
        now = {key: _digest(value) for key, value in own.items() if value is not None}
        before = _remembered(pair, _FOR_FINDINGS)
        if keys := [k for k in own if now.get(k) != before.get(k)] if lift else list(now):
            pair.review(**{key: own[key] if key in now else _default(key) for key in keys})
            display_of(pair)[_FOR_FINDINGS] = now if lift else before | now
            is_changed = True
        if within is not None and pair is not pairs[0]:
            carried = pair.arrays.warp(within.reshape(pair.arrays.fixed.shape), True, inverse=True)
            within = carried.squeeze()
    return is_changed


def _default(setting: str) -> Any:
    from napari_stmorph.findings.judge import SHIPPED

    return {"sensitivity": 1.0, "within": True, "model": SHIPPED}[setting]


def _guide_lesions(found: Found, given: Given, *, lift: bool) -> bool:
    from napari_stmorph.result.lesion_methods import lesions_of

    lesions, before, now = lesions_of(found), _remembered(found, _FOR_LESIONS), given.of_lesions()
    is_reviewed, marked = lesions.edited, _targets(lesions)
    targets = given.targets or marked
    if lift:
        targets = given.targets if now["targets"] != before.get("targets", {}) else marked
    has_new_labels = now["labels"] != before.get("labels", {}) and bool(now["labels"] or lift)
    if has_new_labels:
        if before.get("labels") and not is_reviewed:
            lesions.reset()
            targets = given.targets
        kept = before.get("labels", {}) if is_reviewed else {}
        new = [int(scan) for scan, digest in now["labels"].items() if kept.get(scan) != digest]
        _add_labels(lesions, given.labels, new, grids_of(found))
    if targets != _targets(lesions):
        lesions.mark_targets(dict.fromkeys(_targets(lesions), "") | targets)
    if not is_reviewed:
        lesions.settle()
    if remembered := before | {
        key: own for key, own in now.items() if own or (key in before and lift)
    }:
        display_of(found)[_FOR_LESIONS] = remembered
    return has_new_labels or targets != marked


def _add_labels(
    lesions: "LesionReview", labels: Sequence[Layers], new: Sequence[int], grids: Sequence[Geometry]
) -> None:
    """`new` are the visits whose labels the lesions do not have yet."""
    if new and sum(map(bool, labels)) > 1:
        lesions.match([one_map(*visit) for visit in zip(labels, grids, strict=True)])
    elif new:
        for layer in labels[new[0]]:
            lesions.add_labels(layer.clip(0), new[0])


def _targets(lesions: "LesionReview") -> dict[int, str]:
    return {lesion.number: lesion.target for lesion in lesions.record.lesions if lesion.target}


def _remembered(found: Found, key: str) -> dict[str, Any]:
    remembered = display_of(found).get(key)
    return remembered if isinstance(remembered, dict) else {}


def one_map(layers: Sequence[np.ndarray], grid: Geometry) -> np.ndarray | None:
    """A visit's structures in one map. Where they overlap, the smaller is kept."""
    if len(layers) < 2:
        return layers[0] if layers else None
    return pixels(flatten([grid.image(layer) for layer in layers]))


def _digest(given: np.ndarray | Path | float) -> str:
    """That of a map is the same for any pixel type."""
    if isinstance(given, np.ndarray):
        marked = np.flatnonzero(given)
        content = np.concatenate([given.shape, marked, given.take(marked)], dtype=np.int64)
        return hashlib.sha256(content.tobytes()).hexdigest()
    return hashlib.sha256(given.read_bytes()).hexdigest() if isinstance(given, Path) else str(given)
