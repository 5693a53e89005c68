"""The measurements of the findings as a Structured Report, by template TID 1500."""

from collections.abc import Sequence

from highdicom import sr
from highdicom.coding_schemes import CodingSchemeIdentificationItem
from highdicom.seg import Segmentation
from pydicom import uid
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code

from napari_stmorph._version import __version__
from napari_stmorph.io.dicom.export.segmentation import CATEGORY, TYPE, Finding
from napari_stmorph.io.dicom.export.source import PRODUCT, RESEARCH_ONLY, Source

SCHEME = "99STMORPH"  # our own codes, for what the standard has none
_EVALUATED = {"course": "Course", "kind": "Appearance in the later scan", "verdict": "Verdict"}
_MILLIMETRES = {
    1: Code("mm", "UCUM", "millimeter"),
    2: Code("mm2", "UCUM", "square millimeter"),
    3: Code("mm3", "UCUM", "cubic millimeter"),
}
_PIXELS = Code("{pixels}", "UCUM", "pixels")
_ARBITRARY = Code("[arb'U]", "UCUM", "arbitrary unit")


def measurement_report(
    source: Source,
    outlines: Segmentation,
    findings: Sequence[Finding],
    warnings: Sequence[str],
    aligned: str,
    *,
    in_pixels: bool,
) -> sr.Comprehensive3DSR:
    """One group for each finding, which refers to its segment. `warnings` become comments.

    Findings come from two series: the later scan, and the `aligned` earlier one. A group names the
    first, unless an anonymiser broke its UID, for which DCMTK would refuse the whole report.
    """
    later = uid.UID(source.header.SeriesInstanceUID)
    series = later if later.is_valid else aligned
    device = sr.DeviceObserverIdentifyingAttributes(
        uid.generate_uid(entropy_srcs=[PRODUCT, __version__]), PRODUCT
    )
    groups = [
        _group(series, outlines, number, finding, in_pixels)
        for number, finding in enumerate(findings, 1)
    ]
    report = sr.MeasurementReport(
        sr.ObservationContext(observer_device_context=sr.ObserverContext(codes.DCM.Device, device)),
        codes.cid100.ImagingProcedure,
        groups or [_nothing_found()],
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
        **source.series(3, "measurements of findings"),  # type: ignore[arg-type]
    )


def _group(
    series: str, outlines: Segmentation, number: int, finding: Finding, in_pixels: bool
) -> sr.VolumetricROIMeasurementsAndQualitativeEvaluations:
    segment = outlines.SegmentSequence[number - 1]
    ndim = 3 if "size_mm3" in finding else 2
    units = dict.fromkeys(_MILLIMETRES, _PIXELS) if in_pixels else _MILLIMETRES
    sizes = [
        (codes.SCT.Volume if ndim == 3 else codes.SCT.Area, f"size_mm{ndim}", units[ndim]),
        (codes.SCT.LongAxis, "diameter_mm", units[1]),
        (Code("mean_change", SCHEME, "Mean change of intensity"), "mean_change", _ARBITRARY),
    ]
    # A slice too takes the template of volumes, TID 1411. That of planes names both a segment and
    # a frame, which validators reject.
    return sr.VolumetricROIMeasurementsAndQualitativeEvaluations(
        sr.TrackingIdentifier(segment.TrackingUID, segment.TrackingID),
        referenced_segment=sr.ReferencedSegment(
            outlines.SOPClassUID,
            outlines.SOPInstanceUID,
            number,
            source_series=sr.SourceSeriesForSegmentation(series),
        ),
        finding_category=CATEGORY,
        finding_type=TYPE,
        algorithm_id=sr.AlgorithmIdentification(PRODUCT, __version__),
        measurements=[
            sr.Measurement(name, float(f"{finding[column]:.9g}"), unit)
            for name, column, unit in sizes
        ],
        qualitative_evaluations=[
            sr.QualitativeEvaluation(Code(column, SCHEME, meaning), _word(finding[column]))
            for column, meaning in _EVALUATED.items()
        ],
    )


def _nothing_found() -> sr.MeasurementsAndQualitativeEvaluations:
    count = Code("findings", SCHEME, "Number of findings")
    return sr.MeasurementsAndQualitativeEvaluations(
        sr.TrackingIdentifier(uid.generate_uid(None), "No findings"),
        measurements=[sr.Measurement(count, 0, codes.UCUM.NoUnits)],
    )


def _word(value: str) -> Code:
    return Code(str(value), SCHEME, str(value))
