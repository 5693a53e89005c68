"""Findings as a DICOM Segmentation, one binary segment each."""

from collections.abc import Mapping, Sequence
from typing import Any

import highdicom
import numpy as np
from highdicom.seg import Segmentation, SegmentDescription
from pydicom import Dataset, uid
from pydicom.sr.codedict import codes

from napari_stmorph._version import __version__
from napari_stmorph.io.dicom.export.derived import plane_headers
from napari_stmorph.io.dicom.export.planes import Planes
from napari_stmorph.io.dicom.export.source import PRODUCT, RESEARCH_ONLY, Source

Finding = Mapping[str, Any]  # a row of the table of findings, in physical space
CATEGORY, TYPE = codes.SCT.MorphologicallyAbnormalStructure, codes.SCT.Lesion


def segmentation(
    source: Source, planes: Planes, labels: np.ndarray, findings: Sequence[Finding], edited: bool
) -> Segmentation:
    """Segment k is the k-th of `findings`, since DICOM allows no gaps in their numbers.

    It also needs at least one segment, so without findings there is an empty one.
    """
    labels = labels.reshape(planes.shape)
    segments = np.zeros(planes.shape, np.min_scalar_type(len(findings)))
    numbers = {finding["label"]: number for number, finding in enumerate(findings, 1)}
    inside = np.nonzero(labels)
    values, places = np.unique(labels[inside], return_inverse=True)
    segments[inside] = np.array([numbers.get(value, 0) for value in values], int)[places]
    names = [f"Finding {finding['label']}" for finding in findings] or ["No findings"]

    # highdicom takes the geometry from its sources, and knows only some of the forms that scans
    # have. So it gets plain stand-ins on the result's own planes, and the references are mended.
    stand_ins = plane_headers(source, planes, "OT")
    if not source.frame_of_reference:  # its segments have no thickness, and so no measures at all
        stand_ins[0].pop("PixelSpacing", None)
    made = Segmentation(
        source_images=stand_ins,
        pixel_array=segments,
        segmentation_type="BINARY",
        segment_descriptions=[_described(*each, edited) for each in enumerate(names, 1)],
        content_label="FINDINGS",
        content_description=RESEARCH_ONLY,
        omit_empty_frames=bool(findings),
        **source.series(2, "findings"),  # type: ignore[arg-type]
    )
    made.pop("ContributingEquipmentSequence", None)  # that of the stand-ins
    if not source.frame_of_reference:
        made.PatientOrientation = source.header.get("PatientOrientation")
    indices = {header.SOPInstanceUID: index for index, header in enumerate(stand_ins)}
    _refer_to_source(made, source, planes, indices)
    return made


def _described(number: int, name: str, edited: bool) -> SegmentDescription:
    return SegmentDescription(
        number,
        name,
        CATEGORY,
        TYPE,
        "SEMIAUTOMATIC" if edited else "AUTOMATIC",
        highdicom.AlgorithmIdentificationSequence(
            PRODUCT, codes.cid7162.DeformableModels, __version__
        ),
        tracking_uid=uid.generate_uid(None),
        tracking_id=name,
    )


def _refer_to_source(
    made: Segmentation, source: Source, planes: Planes, indices: Mapping[str, int]
) -> None:
    instances = []
    for header in source.instances.values():
        instances.append(item := Dataset())
        item.ReferencedSOPClassUID = header.SOPClassUID
        item.ReferencedSOPInstanceUID = header.SOPInstanceUID
    (series,) = made.ReferencedSeriesSequence
    series.SeriesInstanceUID = source.header.SeriesInstanceUID
    series.ReferencedInstanceSequence = instances
    made.SourceImageSequence = instances
    for groups in made.PerFrameFunctionalGroupsSequence:
        (derivation,) = groups.DerivationImageSequence
        (stand_in,) = derivation.SourceImageSequence
        derivation.SourceImageSequence = []
        for frame, is_same in source.behind(planes, indices[stand_in.ReferencedSOPInstanceUID]):
            derivation.SourceImageSequence.append(item := source.reference(frame))
            item.PurposeOfReferenceCodeSequence = stand_in.PurposeOfReferenceCodeSequence
            item.SpatialLocationsPreserved = "YES" if is_same else "NO"
