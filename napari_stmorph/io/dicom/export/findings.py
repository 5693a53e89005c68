"""The findings of a pair as a Segmentation and a report, in the later study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from highdicom import SOPClass, sr
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code

from napari_stmorph.io.dicom.export.measurements import (
    SCHEME,
    SIZES,
    length_unit,
    measurement,
    measurement_group,
    measurement_report,
)
from napari_stmorph.io.dicom.export.planes import Planes
from napari_stmorph.io.dicom.export.segmentation import LESION, Segment, segmentation
from napari_stmorph.io.dicom.export.source import Source
from napari_stmorph.io.meaning import Meaning
from napari_stmorph.lesions.lesion import Lesion

Finding = Mapping[str, Any]  # a row of the table of findings, in physical space
_CHANGE = Code("change", SCHEME, "Region of change")
_SIZE_OF_CHANGE = Code("size", SCHEME, "Size of the region of change")
_DIAMETER_OF_CHANGE = Code("diameter", SCHEME, "Diameter of the region of change")
_MEAN_CHANGE = Code("mean_change", SCHEME, "Mean change of intensity")
_ARBITRARY = Code("[arb'U]", "UCUM", "arbitrary unit")


def finding_segments(
    findings: Sequence[Finding], labels: np.ndarray, lesions: Sequence[Lesion], edited: bool
) -> list[Segment]:
    """Only a new finding is a whole lesion, and not even that if it is the rim of an older one."""
    older = [lesion for lesion in lesions if lesion.outlines[0].present]
    rims = {label for lesion in older for _, label in lesion.findings}
    rims.update(*(np.unique(labels.take(lesion.outlines[-1].pixels)).tolist() for lesion in older))
    inside = np.flatnonzero(labels)
    marks, segments = labels.take(inside), []
    for finding in findings:
        label = int(finding["label"])
        kind = LESION if finding["course"] == "new" and label not in rims else _CHANGE
        segments.append(
            Segment(f"Finding {label}", label, inside[marks == label], kind, not edited)
        )
    return segments


def finding_objects(
    source: Source,
    planes: Planes,
    findings: Sequence[Finding],
    segments: Sequence[Segment],
    meanings: Sequence[Meaning],
    warnings: Sequence[str],
) -> tuple[SOPClass, SOPClass]:
    drawn = [segment for segment in segments if len(segment.pixels)]
    outlines = segmentation(
        source, planes, drawn, meanings, "findings", source.series(2, "findings")
    )
    in_pixels = source.is_in_pixels(planes)
    groups = [
        measurement_group(segment, outlines, _measurements(finding, segment, in_pixels), finding)
        for finding, segment in zip(findings, segments, strict=True)
    ]
    series = source.series(3, "measurements of findings")
    return outlines, measurement_report(source, outlines, groups, warnings, series)


def _measurements(finding: Finding, segment: Segment, in_pixels: bool) -> list[sr.Measurement]:
    """Archives take the standard's Volume for a lesion's, so other regions get our own codes."""
    ndim = 3 if "size_mm3" in finding else 2
    size, diameter = _SIZE_OF_CHANGE, _DIAMETER_OF_CHANGE
    if segment.kind == LESION:
        size, diameter = SIZES[ndim], codes.SCT.LongAxis
    return [
        measurement(size, finding[f"size_mm{ndim}"], length_unit(ndim, in_pixels)),
        measurement(diameter, finding["diameter_mm"], length_unit(1, in_pixels)),
        measurement(_MEAN_CHANGE, finding["mean_change"], _ARBITRARY),
    ]
