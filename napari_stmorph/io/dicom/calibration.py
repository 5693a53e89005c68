"""The size of a pixel in the patient, from wherever the modality states it."""

import numpy as np

from napari_stmorph.io.dicom.elements import Elements, numbers
from napari_stmorph.io.images import NO_PIXEL_SIZE

_CENTIMETRES, _TWO_DIMENSIONS = 3, 1  # an ultrasound region's code for its unit, and its format


def pixel_spacing(elements: Elements) -> tuple[tuple[float, ...], tuple[str, ...]]:
    """The width and the height of a pixel in mm, and notes on any doubt."""
    if regions := _ultrasound_regions(elements):
        return _ultrasound_spacing(regions, elements)
    # Pixel Spacing is in the patient, and comes first (PS3.3 10.7.1.1). The next is at the
    # detector, and the file may say how much larger things are there.
    magnification = max(elements.number("EstimatedRadiographicMagnificationFactor"), 1.0)
    for keyword, divisor in (
        ("PixelSpacing", 1.0),
        ("ImagerPixelSpacing", magnification),
        ("ImagePlanePixelSpacing", 1.0),
        ("NominalScannedPixelSpacing", 1.0),
    ):
        stated = elements.numbers(keyword)
        if 0 < len(stated) <= 2 and min(stated) > 0:
            return (stated[-1] / divisor, stated[0] / divisor), ()
    height, width = elements.numbers("PixelAspectRatio", 2) or (1, 1)
    return (1.0, height / width if min(height, width) > 0 else 1.0), (NO_PIXEL_SIZE,)


def _ultrasound_regions(elements: Elements) -> list[tuple[tuple[float, ...], tuple[float, ...]]]:
    """The box and the spacing of each region that is a picture of tissue (PS3.3 C.8.5.5)."""
    regions = []
    for region in elements.get("SequenceOfUltrasoundRegions", []):
        units = {region.get(f"PhysicalUnits{axis}Direction") for axis in "XY"}
        deltas = numbers([region.get(f"PhysicalDelta{axis}") for axis in "XY"])
        is_picture = region.get("RegionSpatialFormat") in (None, 0, _TWO_DIMENSIONS)
        if is_picture and units == {_CENTIMETRES} and deltas and all(deltas):
            corners = ("MinX0", "MinY0", "MaxX1", "MaxY1")
            box = numbers([region.get(f"RegionLocation{corner}") for corner in corners])
            regions.append((box or (0.0,) * 4, tuple(10 * abs(delta) for delta in deltas)))
    return regions


def _ultrasound_spacing(
    regions: list[tuple[tuple[float, ...], tuple[float, ...]]], elements: Elements
) -> tuple[tuple[float, ...], tuple[str, ...]]:
    box, spacing = max(
        regions, key=lambda region: np.prod(np.diff(np.reshape(region[0], (2, 2)).T))
    )
    notes = []
    if not all(np.allclose(spacing, other, rtol=0.01) for _, other in regions):
        notes.append("Its ultrasound regions differ in scale. Sizes hold in the largest only.")
    # A crop shortens one side, and resizing both.
    if box[2] > elements.number("Columns") and box[3] > elements.number("Rows"):
        notes.append(
            "Its ultrasound region is larger than the picture. If the picture was resized, sizes "
            "in millimetres are false."
        )
    return spacing, tuple(notes)
