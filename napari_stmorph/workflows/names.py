"""The files that the commands write, and the words that pick them. It imports nothing heavy."""

from collections.abc import Collection
from pathlib import Path

RESULT_NAME, REPORT_NAME = "result.stmorph", "report.html"
KINDS = {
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
SERIES_KINDS = ("result", "film", "findings", "report")
OUTPUTS = tuple(name for names in KINDS.values() for name in names)
GROWTH_NAME, TIFF_NAME = "growth.csv", "film.tif"
OPTIONAL_OUTPUTS = (GROWTH_NAME, TIFF_NAME)

DICOM_FOLDER = "dicom"
SEGMENTATION_NAME, MEASUREMENTS_NAME = "dicom/findings.dcm", "dicom/measurements.dcm"
PLANE_NAME = "dicom/warped/warped-{:05}.dcm"
_PLANE_PATTERN = "dicom/warped/warped-[0-9][0-9][0-9][0-9][0-9].dcm"


def names_of(kinds: Collection[str]) -> list[str]:
    return [name for kind in kinds for name in KINDS[kind]]


def dicom_names(folder: Path) -> list[str]:
    """The DICOM outputs, with the slices that an earlier run left in `folder`."""
    planes = sorted(path.relative_to(folder).as_posix() for path in folder.glob(_PLANE_PATTERN))
    return [SEGMENTATION_NAME, MEASUREMENTS_NAME, *planes]


def pair_names(folder: Path) -> list[str]:
    """Every file in `folder` that would belong to the result of a pair."""
    return [*OUTPUTS, *OPTIONAL_OUTPUTS, *dicom_names(folder)]
