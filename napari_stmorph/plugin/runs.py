"""A run: what the panel's controls said when Run was pressed, and how to solve it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_stmorph import sitk
from napari_stmorph.model.outer import Step
from napari_stmorph.plugin.cuts import Cut
from napari_stmorph.plugin.outcomes import Comparison, Course
from napari_stmorph.plugin.place import Place
from napari_stmorph.plugin.script import write_script
from napari_stmorph.series.registration import register_series


@dataclass(frozen=True)
class PairRun:
    place: Place  # where the result is shown
    style: dict[str, Any]
    moving_place: Place
    cuts: dict[str, Cut]  # by the name of the argument: fixed, moving and any masks
    options: dict[str, Any]

    @property
    def inputs(self) -> list[Cut]:
        return list(self.cuts.values())

    def solve(self, progress: Callable[[Step], None]) -> Comparison:
        images: dict[str, Any] = {name: cut.image() for name, cut in self.cuts.items()}
        found = sitk.register(**images, progress=progress, **self.options)
        arguments = _keywords(self.cuts, self.options)
        script = write_script(self.cuts, "found = napari_stmorph.sitk.register", arguments)
        names = self.cuts["moving"].name, self.cuts["fixed"].name
        return Comparison(self.place, self.style, script, names, found, self.moving_place)


@dataclass(frozen=True)
class SeriesRun:
    place: Place
    style: dict[str, Any]
    scans: list[Cut]
    times: list[str] | None
    labels: Cut | None  # on the first scan
    masks: dict[str, Cut]
    options: dict[str, Any]

    @property
    def inputs(self) -> list[Cut]:
        return [*self.scans, *self.masks.values(), *filter(None, [self.labels])]

    def solve(self, progress: Callable[[Step], None]) -> Course:
        labels = None if self.labels is None else _label_map(self.labels)
        images = [scan.image() for scan in self.scans]
        masks = {name: cut.image() for name, cut in self.masks.items()}
        series = register_series(images, self.times, **masks, progress=progress, **self.options)
        cuts = {f"scan_{number}": scan for number, scan in enumerate(self.scans)}
        keywords = _keywords(self.masks, {"times": self.times, **self.options})
        arguments = [f"[{', '.join(cuts)}]", *keywords]
        script = write_script(
            cuts | self.masks, "series = napari_stmorph.register_series", arguments
        )
        names = tuple(f"{number}: {scan.name}" for number, scan in enumerate(self.scans))
        return Course(self.place, self.style, script, names, series, labels)


Run = PairRun | SeriesRun


def _keywords(cuts: dict[str, Cut], options: dict[str, Any]) -> list[str]:
    spelt = {name: name for name in cuts} | {name: repr(value) for name, value in options.items()}
    return [f"{name}={value}" for name, value in spelt.items()]


def _label_map(cut: Cut) -> np.ndarray:
    labels = cut.pixels().reshape(cut.place.wide_shape)
    if not labels.any():
        raise ValueError(f'"{cut.name}" is empty on the first scan. Paint the structures there.')
    return labels.astype(np.min_scalar_type(labels.max())) if labels.min() >= 0 else labels
