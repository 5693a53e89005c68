"""The lesions at one visit as a Segmentation and a report, in that visit's own study.

A lesion has one tracking UID in the files of all its visits, which is how a viewer joins them.
"""

from collections.abc import Sequence

import numpy as np
from highdicom import SOPClass, sr
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code

from napari_stmorph.inputs.visit import Visit
from napari_stmorph.io.dicom.export.measurements import (
    SCHEME,
    SIZES,
    length_unit,
    measurement,
    measurement_group,
    measurement_report,
)
from napari_stmorph.io.dicom.export.planes import Planes, grid_of
from napari_stmorph.io.dicom.export.segmentation import Segment, segmentation
from napari_stmorph.io.dicom.export.source import Source
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.meaning import Meaning
from napari_stmorph.lesions.lesion import Lesion, Outline

_SIZE_ERROR = Code("size_error", SCHEME, "Half the width of the 95% interval of the size")
_DAYS = Code("d", "UCUM", "days")


def lesion_objects(
    source: Source,
    visits: Sequence[Visit],
    scan: int,
    lesions: Sequence[Lesion],
    meanings: Sequence[Meaning],
    warnings: Sequence[str],
) -> tuple[SOPClass, SOPClass]:
    """A lesion that is absent or was not scanned has a group that says so, and no segment."""
    grid, name = grid_of(visits[scan]), f"lesions at visit {scan + 1} of {len(visits)}"
    segments = [_segment(lesion, scan) for lesion in lesions]
    drawn = [segment for segment in segments if len(segment.pixels)]
    series = source.series(4, name)
    outlines = segmentation(source, Planes.of(grid), drawn, meanings, "lesions", series)
    groups = []
    for lesion, segment in zip(lesions, segments, strict=True):
        outline, when = lesion.outlines[scan], _time_point(visits, scan)
        words = {"course": lesion.courses[scan], "verdict": lesion.verdict, "target": lesion.target}
        groups.append(
            measurement_group(segment, outlines, _sizes(outline, source, grid), words, when)
        )
        # The group of a segment may hold no coordinates (TID 1419), so the axes have their own.
        if axes := _axes(outline, source, grid):
            groups.append(measurement_group(segment, None, axes, {}, when))
    series = source.series(5, f"measurements of {name}")
    return outlines, measurement_report(source, outlines, groups, warnings, series)


def _segment(lesion: Lesion, scan: int) -> Segment:
    outline = lesion.outlines[scan]
    return Segment(
        f"Lesion {lesion.number}",
        lesion.number,
        outline.pixels,
        is_automatic=lesion.origin == "findings" and outline.drawn_by == "program",
        tracking_uid=lesion.uid,
    )


def _time_point(visits: Sequence[Visit], scan: int) -> sr.TimePointContext:
    offset = None
    if visits[scan].in_days:
        days = float(f"{visits[scan].time - visits[0].time:.9g}")
        offset = sr.LongitudinalTemporalOffsetFromEvent(days, _DAYS, codes.DCM.Baseline)
    return sr.TimePointContext(
        f"Visit {scan + 1}",
        None if scan else codes.cid6146.Baseline,
        scan + 1,
        temporal_offset_from_event=offset,
    )


def _sizes(outline: Outline, source: Source, grid: Geometry) -> list[sr.Measurement]:
    ndim = len(grid.shape)
    unit = length_unit(ndim, source.is_in_pixels(Planes.of(grid)))
    sizes = (SIZES[ndim], outline.size), (_SIZE_ERROR, outline.size_error)
    return [measurement(name, size, unit) for name, size in sizes if outline.present]


def _axes(outline: Outline, source: Source, grid: Geometry) -> list[sr.Measurement]:
    unit = length_unit(1, source.is_in_pixels(Planes.of(grid)))
    axes = (codes.SCT.LongAxis, outline.long_axis), (codes.SCT.ShortAxis, outline.short_axis)
    return [
        measurement(name, axis.length, unit, referenced_coordinates=_line(axis.ends, source, grid))
        for name, axis in axes
        if axis and outline.present
    ]


def _line(ends: np.ndarray, source: Source, grid: Geometry) -> list[sr.ContentItem]:
    """On the image that holds it, which most viewers can draw. Across images, in the patient."""
    if located := source.locate(grid, ends):
        frame, places = located
        item = source.reference(frame)
        number = item.get("ReferencedFrameNumber")
        image = sr.SourceImageForRegion(
            item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID, number and [number]
        )
        # DICOM counts from the first pixel's corner, and we from its centre.
        return [sr.CoordinatesForMeasurement("POLYLINE", places + 0.5, image)]
    points = grid.lifted(3).to_world(ends)
    return [sr.CoordinatesForMeasurement3D("POLYLINE", points, source.frame_of_reference)]
