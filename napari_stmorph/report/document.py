"""The report of a pair or of a series, as one page of HTML."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report.browser import page, panes
from napari_stmorph.report.browser.page import tag
from napari_stmorph.report.browser.viewer import Viewer
from napari_stmorph.report.case import Case
from napari_stmorph.report.sections import checks, summary
from napari_stmorph.report.sections.findings import findings_section
from napari_stmorph.report.sections.lesions import lesion_sections
from napari_stmorph.report.sections.measurements import response_section
from napari_stmorph.report.sections.motion import motion_section
from napari_stmorph.report.sections.structures import organ_section, structures_section
from napari_stmorph.report.study import Study
from napari_stmorph.report.tuning import TUNING, Tuning
from napari_stmorph.series.chain import Series


def write_report(
    found: PhysicalResult | Series,
    path: str | os.PathLike[str],
    *,
    case: Case = Case(),  # noqa: B008  (frozen)
    growth: Mapping[str, Any] | None = None,
    labels: np.ndarray | None = None,
    tuning: Tuning = TUNING,
) -> None:
    """Write report.html. `labels` lie on the first scan, and `growth` is their table."""
    study = Study(found, tuning)
    viewer = Viewer(study.scales, study.units.length, tuning)
    listed, cards = lesion_sections(study, viewer)
    page.write_page(
        path,
        summary.title(study, case),
        summary.headline(study),
        summary.leading_lesion(study),
        summary.warnings(study, case),
        panes.toolbar(study.scales),
        listed,
        response_section(study),
        cards,
        findings_section(study, viewer),
        structures_section(study, growth, labels),
        organ_section(study, viewer),
        motion_section(study, viewer, labels),
        summary.visits_section(study, case),
        tag("div.halves", checks.quality_section(study), checks.options_section(study)),
        *viewer.scripts(),
        index=case.index,
    )
