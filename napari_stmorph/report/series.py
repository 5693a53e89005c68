"""For the series command."""

from typing import Any

import numpy as np

from napari_stmorph.report.case import Case
from napari_stmorph.report.charts import plot_sizes as plot_sizes
from napari_stmorph.report.comparison import Comparison
from napari_stmorph.report.document import write_report
from napari_stmorph.report.planes import widest_at
from napari_stmorph.report.study import Study
from napari_stmorph.series.chain import Series


def focus_of(series: Series, labels: np.ndarray | None) -> np.ndarray:
    """Where to cut a volume: through the largest label, the last main finding, or the middle."""
    if labels is None or not labels.any():
        return Comparison(Study(series), len(series.pairs)).focus
    names, counts = np.unique(labels[labels != 0], return_counts=True)
    whole = tuple(slice(0, size) for size in series.pairs[0].moving.shape)
    largest = (labels == names[counts.argmax()]).reshape(series.pairs[0].moving.shape)
    point = widest_at(largest, whole)[None]
    for pair in series.pairs:
        point = pair.warp_points(point)
    return point[0, np.array(series.pairs[-1].fixed.shape) > 1]


def write_series_report(
    series: Series, path: Any, names: Any, labels: Any, plot: Any, *, growth: Any = None
) -> None:
    write_report(series, path, case=Case(scans=names), growth=growth, labels=labels)
