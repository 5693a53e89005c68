"""For the register command."""

from typing import Any

from napari_stmorph.report import document
from napari_stmorph.report.case import Case
from napari_stmorph.report.overview import write_overview as write_overview


def write_report(found: Any, path: Any, *, names: Any = ("", ""), growth: Any = None) -> None:
    document.write_report(found, path, case=Case(scans=names[::-1]), growth=growth)
