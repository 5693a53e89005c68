"""The report of a pair or of a series, as one page of HTML."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report import pair, series
from napari_stmorph.report.case import Case
from napari_stmorph.series.chain import Series


def write_report(
    found: PhysicalResult | Series,
    path: str | os.PathLike[str],
    *,
    case: Case = Case(),  # noqa: B008  (frozen)
    growth: Mapping[str, Any] | None = None,
    labels: np.ndarray | None = None,
) -> None:
    """Write report.html. `labels` lie on the first scan, and `growth` is their table."""
    if isinstance(found, Series):
        last = PhysicalResult(found.pairs[-1])
        plot = series.plot_sizes(growth, last.fixed_geometry, last.warnings) if growth else None
        names = case.scans or [""] * len(found.times)
        series.write_series_report(found, path, names, labels, plot, growth=growth)
    else:
        earlier, later = case.scans or ("", "")
        pair.write_report(found, path, names=(later, earlier), growth=growth)
