"""Write a table as CSV that a spreadsheet opens without running any of it."""

import csv
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from napari_stmorph.atomic import atomic_path

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_table(columns: Mapping[str, Iterable[Any]], path: str | os.PathLike[str]) -> None:
    """Write a header and one row for each entry of the equally long `columns`, in UTF-8.

    Text that a spreadsheet would take for a formula gets a leading apostrophe. Numbers keep their
    sign, and None and NaN leave the cell empty.
    """
    with (
        atomic_path(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        rows = [columns, *zip(*columns.values(), strict=True)]
        csv.writer(file).writerows([_cell(value) for value in row] for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{value:.9g}"
    return "" if value is None else str(value)
