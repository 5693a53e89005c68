"""A run: what the panel's controls said when Run was pressed, and how to solve it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_stmorph import sitk
from napari_stmorph.model.outer import Step
from napari_stmorph.plugin.layers.crops import Crop
from napari_stmorph.plugin.layers.place import Place
from napari_stmorph.plugin.runs.outcomes import PairOutcome, SeriesOutcome
from napari_stmorph.plugin.runs.script import write_script
from napari_stmorph.series.registration import register_series


@dataclass(frozen=True)
class PairRun:
    place: Place  # where the result is shown
    style: dict[str, Any]
    moving_place: Place
    crops: dict[str, Crop]  # by the name of the argument: fixed, moving and any masks
    options: dict[str, Any]

    @property
    def inputs(self) -> list[Crop]:
        return list(self.crops.values())

    def solve(self, progress: Callable[[Step], None]) -> PairOutcome:
        images: dict[str, Any] = {name: crop.image() for name, crop in self.crops.items()}
        found = sitk.register(**images, progress=progress, **self.options)
        arguments = _keywords(self.crops, self.options)
        script = write_script(self.crops, "found = napari_stmorph.sitk.register", arguments)
        names = self.crops["moving"].name, self.crops["fixed"].name
        source = self.crops["fixed"].origin.get("dicom")
        return PairOutcome(self.place, self.style, script, names, found, self.moving_place, source)


@dataclass(frozen=True)
class SeriesRun:
    place: Place
    style: dict[str, Any]
    scans: list[Crop]
    times: list[str] | None
    labels: Crop | None  # on the first scan
    masks: dict[str, Crop]
    options: dict[str, Any]

    @property
    def inputs(self) -> list[Crop]:
        return [*self.scans, *self.masks.values(), *filter(None, [self.labels])]

    def solve(self, progress: Callable[[Step], None]) -> SeriesOutcome:
        labels = None if self.labels is None else label_map(self.labels)
        images = [scan.image() for scan in self.scans]
        masks = {name: crop.image() for name, crop in self.masks.items()}
        series = register_series(images, self.times, **masks, progress=progress, **self.options)
        crops = {f"scan_{number}": scan for number, scan in enumerate(self.scans)}
        keywords = _keywords(self.masks, {"times": self.times, **self.options})
        arguments = [f"[{', '.join(crops)}]", *keywords]
        script = write_script(
            crops | self.masks, "series = napari_stmorph.register_series", arguments
        )
        names = tuple(f"{number}: {scan.name}" for number, scan in enumerate(self.scans))
        return SeriesOutcome(self.place, self.style, script, names, series, labels)


Run = PairRun | SeriesRun


def _keywords(crops: dict[str, Crop], options: dict[str, Any]) -> list[str]:
    spelt = {name: name for name in crops} | {name: repr(value) for name, value in options.items()}
    return [f"{name}={value}" for name, value in spelt.items()]


def label_map(crop: Crop) -> np.ndarray:
    labels = crop.pixels().reshape(crop.place.wide_shape)
    if not labels.any():
        raise ValueError(f'"{crop.name}" is empty on the first scan. Paint the structures there.')
    return labels.astype(np.min_scalar_type(labels.max())) if labels.min() >= 0 else labels
