"""Whether the parts of a saved result make sense. Each check raises ValueError if they do not.

The kernels trust their sizes, and a number that is wrong would fail only at some later use.
"""

import math
from typing import Any

import numpy as np

from napari_stmorph.lesions.stored import RUNS as LESION_RUNS
from napari_stmorph.result.stored import findings as stored_findings
from napari_stmorph.result.stored import flow as stored_flow
from napari_stmorph.result.stored.visits import SIDES, Arrays, Header, scan_names

MASKS = ("mask", "change_mask", "within")
MOST_STEPS = 100_000
LARGEST = 1e30  # beyond this, single precision overflows


def check(header: Header, arrays: Arrays) -> None:
    for name, is_sound in (
        ("scans", _scans),
        ("visits", _visits),
        ("motion", _motion),
        ("placements", _placements),
        ("records", _records),
        ("geometry", _geometry),
    ):
        if not is_sound(header, arrays):
            raise ValueError(f"its {name} and its other parts do not fit together")


def _shapes(header: Header) -> list[tuple[int, ...]]:
    return [tuple(n for n in header[key] if n != 1) for key in ("fixed_shape", "moving_shape")]


def _scans(header: Header, arrays: Arrays) -> bool:
    fixed, moving = _shapes(header)
    scans = scan_names(header)
    masks = [*MASKS, *(f"{name}_valid" for name in scans)]
    return (
        all(
            _counts(header[key]) and len(header[key]) < 32
            for key in ("fixed_shape", "moving_shape")
        )
        and 1 <= len(fixed) == len(moving) <= 3
        and all(
            array.shape == (moving if name.startswith("moving") else fixed)
            and (array.dtype == bool if name in masks else name in scans)
            for name, array in arrays.items()
            if not stored_flow.is_control(name) and name not in (stored_findings.RUNS, LESION_RUNS)
        )
        and all(arrays[name].any() for name in masks if name in arrays)
        and all(arrays[name].min() < arrays[name].max() for name in ("fixed", "moving"))
        and (header["options"]["boundary"] != "periodic" or fixed == moving)
    )


def _visits(header: Header, arrays: Arrays) -> bool:
    if header["format_version"] < 3:
        return True
    later, earlier = visits = [header["visits"][side] for side in SIDES]
    leader, *further = later["sequences"]
    matches = header["further_matches"]
    return (
        all(
            all(isinstance(name, str) for name in visit["sequences"])
            and len(set(visit["sequences"])) == len(visit["sequences"])
            and _numbers([visit["time"]])
            and visit["unit"] in ("mm", "px")
            and type(visit["in_days"]) is type(visit["oriented"]) is bool
            and isinstance(visit["digests"], dict)
            and isinstance(visit["meaning"], dict)
            for visit in visits
        )
        and earlier["time"] < later["time"]
        and earlier["sequences"][0] == leader
        and list(matches) == [name for name in further if name in earlier["sequences"]]
        and all(_positive([abs(gain)]) and _numbers([offset]) for gain, offset in matches.values())
    )


def _motion(header: Header, arrays: Arrays) -> bool:
    controls = [array for name, array in arrays.items() if stored_flow.is_control(name)]
    steps = [header["flow_steps"], 1 if header["fem_steps"] is None else header["fem_steps"]]
    return (
        all(control.dtype.kind == "f" and control.size for control in controls)
        and _counts([*steps, *header["mesh_shape"]])
        and max(steps) <= MOST_STEPS
        and (header["fem_steps"] is None or arrays["fixed"].ndim < 3)
        and _positive([header["alpha"], *header["lengths"]])
        and stored_flow.fits(header, arrays, _shapes(header)[0])
    )


def _placements(header: Header, arrays: Arrays) -> bool:
    last_row = np.eye(arrays["fixed"].ndim + 1)[-1]
    keys = ["placement", "prealignment"] + ["start"] * ("start" in header)
    matrices = [np.array(header[key], float) for key in keys]
    return all(
        matrix.shape == (len(last_row),) * 2
        and _numbers(matrix.ravel().tolist())
        and np.allclose(matrix[-1], last_row)
        and _positive([abs(float(np.linalg.det(matrix)))])
        for matrix in matrices
    )


def _records(header: Header, arrays: Arrays) -> bool:
    spacing, history = header["options"]["spacing"], header["history"]
    return (
        _numbers([header["offset"]])
        and _positive([abs(header["gain"])])
        and (spacing is None or len(spacing) in (arrays["fixed"].ndim, len(header["fixed_shape"])))
        and len(history) > 0
        and all(len(step) == 5 and _numbers(step) for step in history)
        and sum(history[-1][-2:]) >= 0
        and isinstance(header["warnings"], list)
        and all(isinstance(warning, str) for warning in header["warnings"])
        and isinstance(header.get("chosen", {}), dict)
    )


def _geometry(header: Header, arrays: Arrays) -> bool:
    if header["geometry"] is None:
        return True
    for name in ("fixed", "moving"):
        grid = header["geometry"][name]
        size, ndim = grid["size"], len(grid["size"])
        if not (
            set(grid) - {"to_sform"} == {"size", "spacing", "origin", "direction"}
            and len(to_sform := grid.get("to_sform", ())) in (0, 12)
            and _counts(size)
            and tuple(n for n in reversed(size) if n > 1) == arrays[name].shape
            and len(grid["spacing"]) == len(grid["origin"]) == ndim <= 3
            and _positive(grid["spacing"])
            and _numbers([*grid["origin"], *grid["direction"], *to_sform])
            and abs(np.linalg.det(np.reshape(grid["direction"], (ndim, ndim)))) > 1e-6
        ):
            return False
    return True


def _counts(values: list[Any]) -> bool:
    return all(type(value) is int and value > 0 for value in values)


def _numbers(values: list[Any]) -> bool:
    return all(type(v) in (int, float) and math.fabs(v) < LARGEST for v in values)


def _positive(values: list[Any]) -> bool:
    return _numbers(values) and min(values) > 1 / LARGEST
