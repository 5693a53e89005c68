"""What a run leaves behind: a result, and where it lies in the viewer."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from napari_stmorph.plugin.layers.place import Place
from napari_stmorph.result.result import Result
from napari_stmorph.series.registration import Series
from napari_stmorph.series.times import film_times
from napari_stmorph.sitk import PhysicalResult


@dataclass(frozen=True, eq=False)
class _Outcome:
    place: Place  # of the film's grid
    style: dict[str, Any]  # keywords for the layers that are as grey as the later scan
    script: str
    names: tuple[str, ...]  # of the scans, earliest first

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """napari copies a layer's metadata with the layer. An outcome never changes."""
        return self


@dataclass(frozen=True, eq=False)
class PairOutcome(_Outcome):
    """The outcome of a pair."""

    found: PhysicalResult
    moving_place: Place

    @property
    def film(self) -> Result:
        return self.found.arrays

    @property
    def last_scan(self) -> np.ndarray:
        return self.film.fixed

    def frame_times(self, count: int) -> np.ndarray:
        return np.linspace(0, 1, count)


@dataclass(frozen=True, eq=False)
class SeriesOutcome(_Outcome):
    """The outcome of a series. `labels` lie on its first scan."""

    film: Series
    labels: np.ndarray | None

    @property
    def last_scan(self) -> np.ndarray:
        return self.film.pairs[-1].fixed

    def frame_times(self, count: int) -> np.ndarray:
        return film_times(self.film.times, count)


Outcome = PairOutcome | SeriesOutcome
