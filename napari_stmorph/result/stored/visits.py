"""The part of a saved result that holds its two visits: their scans, places and times."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_stmorph.inputs.checks import solved_spacing
from napari_stmorph.inputs.geometry import WorldGrid

if TYPE_CHECKING:
    from napari_stmorph.inputs.visit import Visit

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]

SIDES = ("fixed", "moving")
NO_PIXEL_SIZE = "It states no pixel size"  # before format 3, only this warning recorded the unit


def member(side: str, number: int) -> str:
    """The name of the array that holds a visit's sequence. The leading one is number 0."""
    return f"{side}_{number}" if number else side


def scan_names(header: Header) -> list[str]:
    """The names of all the arrays that hold scans."""
    visits = header.get("visits")
    counts = {side: len(visits[side]["sequences"]) if visits else 1 for side in SIDES}
    return [member(side, number) for side in SIDES for number in range(counts[side])]


def geometries(later: "Visit", earlier: "Visit") -> dict[str, Any] | None:
    if later.geometry is None or earlier.geometry is None:
        return None
    return {
        side: {key: value for key, value in dataclasses.asdict(grid).items() if len(value)}
        for side, grid in zip(SIDES, (later.geometry, earlier.geometry), strict=True)
    }


def packed(later: "Visit", earlier: "Visit") -> tuple[Header, Arrays]:
    visits, arrays = {}, {}
    for side, visit in zip(SIDES, (later, earlier), strict=True):
        visits[side] = {
            "sequences": list(visit.sequences),
            "digests": dict(visit.digests),
            "meaning": dict(visit.meaning),
            "time": visit.time,
            "in_days": visit.in_days,
            "unit": visit.unit,
            "oriented": visit.oriented,
        }
        for number, scan in enumerate(visit.sequences.values()):
            arrays[member(side, number)] = scan.values
            if scan.valid is not None:
                arrays[f"{member(side, number)}_valid"] = scan.valid
    return {"geometry": geometries(later, earlier), "visits": visits}, arrays


def unpacked(header: Header, arrays: Arrays) -> "tuple[Visit, Visit]":
    """The later visit and the earlier."""
    # Imported last, so that a damaged file is refused without the wait for SciPy.
    from napari_stmorph.inputs.scan import Scan
    from napari_stmorph.inputs.visit import LEADING, Visit, seems_oriented, spacing_through, unit_of

    def visit(side: str, spacing: np.ndarray) -> Visit:
        grid = WorldGrid(**header["geometry"][side]) if header["geometry"] else None
        if header["format_version"] >= 3:
            facts = dict(header["visits"][side])
        else:
            unsized = any(f"{side}: {NO_PIXEL_SIZE}" in text for text in header["warnings"])
            facts = {
                "sequences": [LEADING],
                "time": float(side == "fixed"),
                "unit": "px" if unsized else unit_of(spacing, grid),
                "oriented": seems_oriented(grid),
            }
        scans = {
            name: Scan(arrays[member(side, number)], arrays.get(f"{member(side, number)}_valid"))
            for number, name in enumerate(facts.pop("sequences"))
        }
        return Visit(scans, spacing, geometry=grid, **facts)

    spacing = solved_spacing(header["options"]["spacing"], header["fixed_shape"])
    placement = np.array(header["placement"], float)
    return visit("fixed", spacing), visit("moving", spacing_through(placement, spacing))
