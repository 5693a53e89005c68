"""The files that the commands write, and the words that pick them. It imports nothing heavy."""

import re
from collections.abc import Collection
from pathlib import Path

RESULT_NAME, REPORT_NAME, LESIONS_NAME = "result.stmorph", "report.html", "lesions.csv"
RESPONSE_NAME, GROWTH_NAME, TIFF_NAME = "response.csv", "growth.csv", "film.tif"
PLOT_NAME, OVERVIEW_NAME = "growth.png", "overview.png"
# One a visit, or for pairs one an interval, from 0.
OUTLINES_NAME, LABELS_NAME = "outlines-{:03}.nii.gz", "labels-{:03}.nii.gz"
PAIR_NAME = "pair-{:03}.stmorph"

PAIR_FRAMES = 16  # in its film, by default

# What a pair always gets.
KINDS = {
    "lesions": (LESIONS_NAME, OUTLINES_NAME.format(0), OUTLINES_NAME.format(1)),
    "organ": ("organ.csv", "organ.nii.gz"),
    "warped": ("warped.nii.gz",),
    "change": ("change.nii.gz",),
    "jacobian": ("jacobian.nii.gz",),
    "displacement": ("displacement.nii.gz",),
    "transform": ("transform.h5",),
    "inverse_transform": ("inverse_transform.h5",),
    "result": (RESULT_NAME,),
    "film": ("film.gif",),
    "findings": ("findings.csv", "findings.nii.gz"),
    "report": (REPORT_NAME,),
}
SERIES_KINDS = ("lesions", "organ", "result", "film", "findings", "report")
WRITTEN_NAME = "written.json"
OUTPUTS = (*(name for names in KINDS.values() for name in names), WRITTEN_NAME)
_AT_TIMES = {"lesions": (OUTLINES_NAME, RESPONSE_NAME), "result": (PAIR_NAME,)}
GROWTH_NAMES = (GROWTH_NAME, PLOT_NAME, LABELS_NAME)

DICOM_FOLDER = "dicom"
SEGMENTATION_NAME, MEASUREMENTS_NAME = "dicom/findings.dcm", "dicom/measurements.dcm"
PLANE_NAME = "dicom/warped/warped-{:05}.dcm"
LESION_OUTLINES_NAME = "dicom/lesions-{:03}.dcm"
LESION_REPORT_NAME = "dicom/lesion-measurements-{:03}.dcm"
DICOM_NAMES = (
    *(SEGMENTATION_NAME, MEASUREMENTS_NAME, PLANE_NAME),
    *(LESION_OUTLINES_NAME, LESION_REPORT_NAME),
)


def names_of(kinds: Collection[str]) -> list[str]:
    """Every file that these kinds can have. A numbered name stands for all its numbers."""
    return [name for kind in kinds for name in (*KINDS[kind], *_AT_TIMES.get(kind, ()))]


ALL_NAMES = (*names_of(KINDS), *GROWTH_NAMES, TIFF_NAME, *DICOM_NAMES)


def names_for(*, is_series: bool) -> list[str]:
    """Every file that a series, or a pair, can have."""
    if is_series:
        own = [name for name in names_of(SERIES_KINDS) if name != KINDS["findings"][1]]
        return [*own, *GROWTH_NAMES, TIFF_NAME, LESION_OUTLINES_NAME, LESION_REPORT_NAME]
    return [name for name in ALL_NAMES if name not in (PAIR_NAME, PLOT_NAME, LABELS_NAME)]


def present(folder: Path, names: Collection[str]) -> list[str]:
    """The files in `folder` that have these names, with any number in a numbered one."""
    patterns = (re.sub(r"\{:0(\d)\}", lambda form: "[0-9]" * int(form[1]), name) for name in names)
    paths = (path for pattern in patterns for path in sorted(folder.glob(pattern)))
    return list(dict.fromkeys(path.relative_to(folder).as_posix() for path in paths))


def result_in(path: Path) -> Path:
    """A saved result, given itself or its folder."""
    return path / RESULT_NAME if path.is_dir() else path
