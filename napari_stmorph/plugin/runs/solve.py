"""A run: what the panel's controls said when Run was pressed, and how to solve it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_stmorph import sitk
from napari_stmorph.io.dates import without_dates
from napari_stmorph.model.outer import Step
from napari_stmorph.plugin.layers.crops import Crop
from napari_stmorph.plugin.layers.place import Place
from napari_stmorph.plugin.runs.outcomes import Outcome
from napari_stmorph.plugin.runs.script import write_script
from napari_stmorph.report.case import Case
from napari_stmorph.series.registration import register_series

Sequences = dict[str, Crop]  # of one visit, by name, with the leading one first


@dataclass(frozen=True)
class Run:
    """Two visits are solved as a pair, unless `is_series`."""

    place: Place  # where the result is shown
    case: Case
    style: dict[str, Any]
    visits: list[Sequences]
    is_series: bool
    times: list[Any] | None
    labels: Crop | None  # on the first scan of a series
    masks: dict[str, Crop]
    options: dict[str, Any]

    @property
    def inputs(self) -> list[Crop]:
        scans = [crop for visit in self.visits for crop in visit.values()]
        return [*scans, *self.masks.values(), *filter(None, [self.labels])]

    @property
    def is_cine(self) -> bool:
        first, *_, last = self._leading
        return self.is_series and first.name == last.name

    def solve(self, progress: Callable[[Step], None]) -> Outcome:
        labels = None if self.labels is None else label_map(self.labels)
        scans: list[Any] = [
            {name: crop.image() for name, crop in visit.items()} for visit in self.visits
        ]
        if not self._has_sequences:
            scans = [image for visit in scans for image in visit.values()]
        keywords: dict[str, Any] = {
            name: crop.image() for name, crop in self.masks.items()
        } | self._settings
        if self.is_series:
            found: Any = register_series(scans, progress=progress, **keywords)
        else:
            found = sitk.register(fixed=scans[1], moving=scans[0], progress=progress, **keywords)
        leading = self._leading
        return Outcome(
            found,
            places=(*(crop.place for crop in leading[:-1]), self.place),
            case=replace(self.case, scans=self._names()),
            style=self.style,
            script=self._script(),
            sources=tuple(filter(None, (crop.origin.get("dicom") for crop in leading))),
            labels=labels,
        )

    @property
    def _leading(self) -> list[Crop]:
        return [next(iter(visit.values())) for visit in self.visits]

    @property
    def _has_sequences(self) -> bool:
        return any(len(visit) > 1 for visit in self.visits)

    @property
    def _settings(self) -> dict[str, Any]:
        return self.options if self.times is None else {"times": self.times, **self.options}

    def _names(self) -> list[str]:
        """For the outputs, so without the dates and the header's text that a layer may show."""
        names = [
            crop.name.replace(crop.origin.get("header_text", ""), "") for crop in self._leading
        ]
        return [f"{at}: " * self.is_cine + without_dates(name) for at, name in enumerate(names)]

    def _script(self) -> str:
        crops: dict[str, Crop] = {}
        visits = []
        for number, visit in enumerate(self.visits):
            scan = f"scan_{number}" if self.is_series else ("moving", "fixed")[number]
            names = [f"{scan}_{at}" for at in range(len(visit))] if self._has_sequences else [scan]
            crops |= dict(zip(names, visit.values(), strict=True))
            entries = (f"{key!r}: {name}" for key, name in zip(visit, names, strict=True))
            visits.append(f"{{{', '.join(entries)}}}" if self._has_sequences else scan)
        keywords = [f"{name}={name}" for name in self.masks]
        keywords += [f"{name}={value!r}" for name, value in self._settings.items()]
        if self.is_series:
            call, scans = "series = napari_stmorph.register_series", [f"[{', '.join(visits)}]"]
        else:
            call, scans = "found = napari_stmorph.sitk.register", visits[::-1]
        return write_script(crops | self.masks, call, [*scans, *keywords])


def label_map(crop: Crop) -> np.ndarray:
    labels = crop.pixels().reshape(crop.place.wide_shape)
    if not labels.any():
        raise ValueError(f'"{crop.name}" is empty on the first scan. Paint the structures there.')
    return labels.astype(np.min_scalar_type(labels.max())) if labels.min() >= 0 else labels
