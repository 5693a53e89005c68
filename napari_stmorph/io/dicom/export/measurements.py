"""Measurements as a Structured Report, by template TID 1500."""

from collections.abc import Mapping, Sequence
from typing import Any

from highdicom import sr
from highdicom.coding_schemes import CodingSchemeIdentificationItem
from highdicom.seg import Segmentation
from pydicom import uid
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code

from napari_stmorph._version import __version__
from napari_stmorph.io.dicom.export.segmentation import CATEGORY, Segment
from napari_stmorph.io.dicom.export.source import PRODUCT, RESEARCH_ONLY, Source

SCHEME = "99STMORPH"  # our own codes, for what the standard has none
SIZES = {2: codes.SCT.Area, 3: codes.SCT.Volume}
_MILLIMETRES = {
    1: Code("mm", "UCUM", "millimeter"),
    2: Code("mm2", "UCUM", "square millimeter"),
    3: Code("mm3", "UCUM", "cubic millimeter"),
}
_PIXELS = Code("{pixels}", "UCUM", "pixels")
_EVALUATED = {
    "course": "Course",
    "kind": "Appearance in the later scan",
    "verdict": "Verdict",
    "target": "Target",
}


def measurement_report(
    source: Source,
    outlines: Segmentation,
    groups: Sequence[Any],
    warnings: Sequence[str],
    series: Mapping[str, object],
) -> sr.Comprehensive3DSR:
    """`warnings` become comments."""
    device = sr.DeviceObserverIdentifyingAttributes(
        uid.generate_uid(entropy_srcs=[PRODUCT, __version__]), PRODUCT
    )
    report = sr.MeasurementReport(
        sr.ObservationContext(observer_device_context=sr.ObserverContext(codes.DCM.Device, device)),
        codes.cid100.ImagingProcedure,
        groups or [_nothing_found(outlines.ContentLabel.lower())],
    )
    comments = sr.ContainerContentItem(
        Code("C0034375", "UMLS", "Qualitative Evaluations"), relationship_type="CONTAINS"
    )
    texts = [text.encode("ascii", "replace").decode() for text in (RESEARCH_ONLY, *warnings)]
    comments.ContentSequence = sr.ContentSequence(
        [sr.TextContentItem(codes.DCM.Comment, text, "CONTAINS") for text in texts]
    )
    report[0].ContentSequence.append(comments)
    return sr.Comprehensive3DSR(
        evidence=[outlines, *source.instances.values()],
        content=report[0],
        is_complete=True,
        coding_schemes=[CodingSchemeIdentificationItem(SCHEME, name=PRODUCT)],
        **series,  # type: ignore[arg-type]
    )


def measurement_group(
    segment: Segment,
    outlines: Segmentation | None,
    measurements: Sequence[sr.Measurement],
    words: Mapping[str, str],
    time_point: sr.TimePointContext | None = None,
) -> Any:
    """With `outlines`, it refers to its segment there. Without, or if empty, it is TID 1501."""
    content: dict[str, Any] = {
        "tracking_identifier": sr.TrackingIdentifier(segment.tracking_uid, segment.name),
        "finding_category": CATEGORY,
        "finding_type": segment.kind,
        "algorithm_id": sr.AlgorithmIdentification(PRODUCT, __version__),
        "time_point_context": time_point,
        "measurements": measurements,
        "qualitative_evaluations": [
            sr.QualitativeEvaluation(Code(name, SCHEME, meaning), _word(words[name]))
            for name, meaning in _EVALUATED.items()
            if words.get(name)
        ],
    }
    if outlines is None or not len(segment.pixels):
        return sr.MeasurementsAndQualitativeEvaluations(**content)
    tracked = [each.TrackingUID for each in outlines.SegmentSequence]
    # For a UID that an anonymiser broke, DCMTK would refuse the whole report.
    scan = uid.UID(outlines.ReferencedSeriesSequence[0].SeriesInstanceUID)
    series = scan if scan.is_valid else outlines.SeriesInstanceUID
    referenced = sr.ReferencedSegment(
        outlines.SOPClassUID,
        outlines.SOPInstanceUID,
        tracked.index(segment.tracking_uid) + 1,
        source_series=sr.SourceSeriesForSegmentation(series),
    )
    # A slice too takes the template of volumes, TID 1411. That of planes names both a segment and
    # a frame, which validators reject.
    return sr.VolumetricROIMeasurementsAndQualitativeEvaluations(
        referenced_segment=referenced, **content
    )


def measurement(name: Code, value: float, unit: Code, **more: Any) -> sr.Measurement:
    return sr.Measurement(name, float(f"{value:.9g}"), unit, **more)


def length_unit(power: int, in_pixels: bool) -> Code:
    return _PIXELS if in_pixels else _MILLIMETRES[power]


def _nothing_found(subject: str) -> sr.MeasurementsAndQualitativeEvaluations:
    count = Code(subject, SCHEME, f"Number of {subject}")
    return sr.MeasurementsAndQualitativeEvaluations(
        sr.TrackingIdentifier(uid.generate_uid(None), f"No {subject}"),
        measurements=[sr.Measurement(count, 0, codes.UCUM.NoUnits)],
    )


def _word(value: str) -> Code:
    return Code(str(value), SCHEME, str(value))
