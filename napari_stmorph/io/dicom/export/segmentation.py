"""Findings or lesions as a DICOM Segmentation, one binary segment each."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import highdicom
import numpy as np
from highdicom.seg import Segmentation, SegmentDescription
from pydicom import Dataset, uid
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code

from napari_stmorph._version import __version__
from napari_stmorph.io.dicom.export.derived import BODY_PART, add_compression, plane_headers
from napari_stmorph.io.dicom.export.planes import Planes
from napari_stmorph.io.dicom.export.source import PRODUCT, RESEARCH_ONLY, Source
from napari_stmorph.io.meaning import Meaning

CATEGORY, LESION = codes.SCT.MorphologicallyAbnormalStructure, codes.SCT.Lesion
_LIGHTNESS, _CHROMA = 74, 39  # in CIELab: clear on grey, and within a screen's range at any hue
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # so that near numbers get far hues


@dataclass(frozen=True)
class Segment:
    """`number` is that in our tables, and chooses the colour. `pixels` are flat indices."""

    name: str
    number: int
    pixels: np.ndarray
    kind: Code = LESION
    is_automatic: bool = True
    tracking_uid: str = field(default_factory=lambda: uid.generate_uid(None))


def segmentation(
    source: Source,
    planes: Planes,
    segments: Sequence[Segment],
    meanings: Iterable[Meaning],
    subject: str,
    series: Mapping[str, object],
) -> Segmentation:
    """Segment k is the k-th of `segments`, since DICOM allows no gaps in their numbers.

    It also needs at least one segment, so without any there is an empty one. `meanings` are those
    of all the scans that shaped the outlines, and `subject` is "findings" or "lesions".
    """
    named = segments or [Segment(f"No {subject}", 0, np.empty(0, int))]
    # highdicom takes the geometry from its sources, and knows only some of the forms that scans
    # have. So it gets plain stand-ins on the result's own planes, and the references are mended.
    stand_ins = plane_headers(source, planes, "OT")
    if not source.frame_of_reference:  # its segments have no thickness, and so no measures at all
        stand_ins[0].pop("PixelSpacing", None)
    made = Segmentation(
        source_images=stand_ins,
        pixel_array=_painted(segments, planes.shape),
        segmentation_type="BINARY",
        segment_descriptions=[_described(*each) for each in enumerate(named, 1)],
        content_label=subject.upper(),
        content_description=RESEARCH_ONLY,
        omit_empty_frames=bool(segments),
        **series,  # type: ignore[arg-type]
    )
    made.pop("ContributingEquipmentSequence", None)  # that of the stand-ins
    add_compression(made, meanings)
    source.copy_to(made, *BODY_PART)
    if not source.frame_of_reference:
        made.PatientOrientation = source.header.get("PatientOrientation")
    indices = {header.SOPInstanceUID: index for index, header in enumerate(stand_ins)}
    _refer_to_source(made, source, planes, indices)
    return made


def _painted(segments: Sequence[Segment], shape: tuple[int, ...]) -> np.ndarray:
    """A label map, or if segments overlap a mask of each along a last axis."""
    labels = np.zeros(shape, np.min_scalar_type(len(segments)))
    for number, segment in enumerate(segments, 1):
        labels.put(segment.pixels, number)
    if np.count_nonzero(labels) == sum(len(segment.pixels) for segment in segments):
        return labels
    masks = np.zeros((labels.size, len(segments)), np.uint8)
    for index, segment in enumerate(segments):
        masks[segment.pixels, index] = 1
    return masks.reshape(*shape, -1)


def _described(number: int, segment: Segment) -> SegmentDescription:
    described = SegmentDescription(
        number,
        segment.name,
        CATEGORY,
        segment.kind,
        "AUTOMATIC" if segment.is_automatic else "SEMIAUTOMATIC",
        highdicom.AlgorithmIdentificationSequence(
            PRODUCT, codes.cid7162.DeformableModels, __version__
        ),
        tracking_uid=segment.tracking_uid,
        tracking_id=segment.name,
    )
    hue = segment.number * _GOLDEN_ANGLE - 1  # the first is yellow
    colour = highdicom.color.CIELabColor(
        _LIGHTNESS, _CHROMA * math.cos(hue), _CHROMA * math.sin(hue)
    )
    described.RecommendedDisplayCIELabValue = list(colour.value)
    return described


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
