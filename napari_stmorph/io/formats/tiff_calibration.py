"""The size of a TIFF's pixels and the meaning of its values, as ImageJ, OME or its tags state."""

from collections.abc import Callable, Mapping
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_stmorph.io.images import NO_PIXEL_SIZE, resolution_notes
from napari_stmorph.io.units import MILLIMETRES_PER_INCH, millimetres, rescaled

_RESOLUTION_UNITS = {2: MILLIMETRES_PER_INCH, 3: 10.0, 4: 1.0, 5: 1e-3}
_STRAIGHT_LINE, _NO_FUNCTION = 0, 20
# ImageJ's other calibration functions, by their number. x is the stored value.
_CURVES: dict[int, Callable[..., np.ndarray]] = {
    **dict.fromkeys((1, 2, 3), lambda x, *c: np.polynomial.polynomial.polyval(x, c)),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: a * np.log(b * np.maximum(x, 0.5)),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
}


def scale_of(
    tiff: Any, series: int, *, is_volume: bool
) -> tuple[list[float], list[float], list[str]]:
    """The spacing and the origin as x, y, z in mm, and notes on what had to be assumed."""
    tags, imagej = tiff.series[series].keyframe.tags, tiff.imagej_metadata or {}
    widths = [_width(tags.valueof(f"{axis}Resolution")) for axis in "XY"]
    origin = [0.0] * 3
    notes: list[str] = []
    if unit := millimetres(imagej.get("unit")):
        units = [millimetres(imagej.get(f"{axis}unit")) or unit for axis in "xyz"]
        steps = [*(width or 1.0 for width in widths), abs(float(imagej.get("spacing", 1))) or 1.0]
        spacing = [_tidy(unit * step) for unit, step in zip(units, steps, strict=True)]
        zero = [float(imagej.get(f"{axis}origin", 0)) for axis in "xyz"]  # in pixels
        return spacing, [0.0 - n * step for n, step in zip(zero, spacing, strict=True)], notes
    stated = _ome_spacing(tiff, series) or _lsm_spacing(tiff)
    if stated:
        spacing = [*stated[:2], stated[2] or stated[0]]
    elif all(widths) and (unit := _RESOLUTION_UNITS.get(tags.valueof("ResolutionUnit", 2))):
        spacing = [*(_tidy(unit * width) for width in widths), 1.0]
        notes = resolution_notes(spacing[:2])
    else:  # only the shape of a voxel is known
        depth = abs(float(imagej.get("spacing", 0)))
        across = widths[0] or 1.0
        spacing = [_tidy((step or across) / across) for step in (*widths, depth)]
        return spacing, origin, [NO_PIXEL_SIZE] * (spacing != [1, 1, 1])
    if is_volume and not (stated and stated[2]) and spacing != [1, 1, 1]:
        notes.append(f"It states no distance between slices, so {spacing[2]:g} mm was taken.")
    return spacing, origin, notes


def calibrated(
    values: np.ndarray, imagej: Mapping[str, Any], *, labels: bool
) -> tuple[np.ndarray, list[str]]:
    """The values that ImageJ shows. This is also how it stores signed 16-bit numbers."""
    function = imagej.get("cf", _NO_FUNCTION)
    if function == _NO_FUNCTION or values.ndim > 3 or values.dtype.kind == "f":
        return values, []
    terms = [float(imagej[key]) for key in ("c0", "c1", "c2", "c3", "c4") if key in imagej]
    if function == _STRAIGHT_LINE:
        intercept, slope = terms[:2]
        if labels and (intercept, slope) != (-(2**15), 1):
            return values, []
        return rescaled(values.copy(), slope, intercept), []
    if labels:
        return values, []
    if function not in _CURVES:
        return values, ["Its ImageJ calibration curve is not read, so its values are as stored."]
    with np.errstate(all="ignore"):
        return _CURVES[function](values.astype(float), *terms).astype(np.float32), []


def _width(resolution: Any) -> float:
    """That of a pixel, from the fraction that gives pixels per unit. 0 if there is none."""
    is_stated = isinstance(resolution, tuple) and len(resolution) == 2 and min(resolution) > 0
    return resolution[1] / resolution[0] if is_stated else 0.0


def _ome_spacing(tiff: Any, series: int) -> list[float]:
    if not tiff.is_ome or tiff.series[series].kind != "ome":
        return []
    stated = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")[series]
    steps = [
        float(stated.get(f"PhysicalSize{axis}", 0))
        * (millimetres(stated.get(f"PhysicalSize{axis}Unit", "um")) or 0)
        for axis in "XYZ"
    ]
    return list(map(_tidy, steps)) if min(steps[:2]) > 0 else []


def _lsm_spacing(tiff: Any) -> list[float]:
    """Zeiss states metres."""
    steps = [1000 * float((tiff.lsm_metadata or {}).get(f"VoxelSize{axis}", 0)) for axis in "XYZ"]
    return steps if min(steps[:2]) > 0 else []


def _tidy(step: float) -> float:
    """Without the error of a stored fraction, so that 25.4 dpi is 1 mm."""
    return float(f"{step:.7g}")
