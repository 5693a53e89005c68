"""The saved result: a ZIP file of one JSON header and NumPy arrays, described in docs/format.md."""

import dataclasses
import json
import os
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_stmorph._version import __version__
from napari_stmorph.atomic import atomic_path
from napari_stmorph.inputs.checks import solved_spacing
from napari_stmorph.inputs.geometry import WorldGrid
from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.result import stored_checks, stored_findings, stored_flow
from napari_stmorph.result.archive import check_members, narrowed, read_array, write_array

if TYPE_CHECKING:
    from napari_stmorph.result.solution import Solution

FORMAT = "napari-stmorph result"
VERSION = 2
HEADER = "header.json"


class _NewerFormatError(ValueError):
    pass


def write(
    solution: "Solution", findings: stored_findings.StoredFindings, path: str | os.PathLike[str]
) -> None:
    findings_header, outlines = stored_findings.packed(findings)
    flow_header, controls = stored_flow.packed(solution.flow)
    header = {
        "format": FORMAT,
        "format_version": VERSION,
        "written_by": __version__,
        "options": dataclasses.asdict(solution.options),
        "geometry": solution.later.geometry
        and {
            "fixed": dataclasses.asdict(solution.later.geometry),
            "moving": dataclasses.asdict(solution.earlier.geometry or solution.later.geometry),
        },
        "fixed_shape": solution.fixed_shape,
        "moving_shape": solution.moving_shape,
        "placement": solution.placement.tolist(),
        "prealignment": solution.prealignment.tolist(),
        **flow_header,
        "chosen": solution.chosen,
        "fem_steps": solution.fem_steps,
        "gain": solution.gain,
        "offset": solution.offset,
        "history": [
            [step.level, step.iteration, step.fraction, step.energy.motion, step.energy.change]
            for step in solution.history
        ],
        "warnings": solution.warnings,
        "extends_moving": solution.extends_moving,
        "findings": findings_header,
        "display": solution.display,
    }
    arrays = {
        **controls,
        **outlines,
        "fixed": narrowed(solution.fixed.values),
        "moving": narrowed(solution.moving.values),
        "fixed_valid": solution.fixed.valid,
        "moving_valid": solution.moving.valid,
        "mask": solution.mask,
        "change_mask": solution.change_mask,
    }
    with (
        atomic_path(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        with archive.open(HEADER, "w") as member:
            member.write(json.dumps(header).encode())
        for name, array in arrays.items():
            if array is not None:
                write_array(archive, name, array)


def read(path: str | os.PathLike[str]) -> "Solution":
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no result file at {path}. Check the path.")
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                check_members(archive, Path(path).stat().st_size)
                header = _header(archive, path)
                return _solution(header, _arrays(archive))
        except _NewerFormatError:
            raise
        except (
            *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
            *(LookupError, TypeError, ValueError, AttributeError, ArithmeticError),
            *(SyntaxError, tokenize.TokenError),  # from the header of an array
        ) as error:
            raise ValueError(
                f"{path} is damaged, or is not a saved result ({error}). "
                "Restore it from a copy, or register the scans again."
            ) from error


def _header(archive: zipfile.ZipFile, path: str | os.PathLike[str]) -> dict[str, Any]:
    header: dict[str, Any] = json.loads(archive.read(HEADER))
    if header["format"] != FORMAT or header["format_version"] < 1:
        raise ValueError("its header names another format")
    if header["format_version"] > VERSION:
        raise _NewerFormatError(
            f"{path} is in a newer format (version {header['format_version']}) than this release "
            f"reads (up to {VERSION}). Upgrade napari-stmorph to open it."
        )
    return header


def _arrays(archive: zipfile.ZipFile) -> dict[str, np.ndarray]:
    names = set(archive.namelist()) - {HEADER}
    return {name.removesuffix(".npy"): read_array(archive, name) for name in sorted(names)}


def _solution(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Solution":
    stored_checks.check(header, arrays)

    # Imported last, so that a damaged file is refused without the wait for Numba.
    from napari_stmorph.inputs.scan import Scan
    from napari_stmorph.inputs.visit import LEADING, placed_visit, spacing_through
    from napari_stmorph.model.outer import Energy, Step
    from napari_stmorph.result.solution import Solution

    is_first = header["format_version"] == 1
    options = Options(**header["options"])
    spacing = solved_spacing(options.spacing, header["fixed_shape"])
    moving_spacing = spacing_through(np.array(header["placement"], float), spacing)
    later, earlier = (
        placed_visit(
            {
                LEADING: Scan(
                    arrays[name].astype(np.float32, copy=False), arrays.get(f"{name}_valid")
                )
            },
            sizes,
            time,
            header["geometry"] and WorldGrid(**header["geometry"][name]),
            not any(
                text.startswith(f"{name}: It states no pixel size") for text in header["warnings"]
            ),
        )
        for name, sizes, time in (("fixed", spacing, 1.0), ("moving", moving_spacing, 0.0))
    )
    return Solution(
        later=later,
        earlier=earlier,
        fixed_shape=tuple(header["fixed_shape"]),
        moving_shape=tuple(header["moving_shape"]),
        mask=arrays.get("mask"),
        change_mask=arrays.get("change_mask"),
        options=options,
        placement=np.array(header["placement"], float),
        prealignment=np.array(header["prealignment"], float),
        flow=stored_flow.unpacked(header, arrays, arrays["fixed"].shape, options.boundary),
        chosen=header.get("chosen", {}),
        fem_steps=header["fem_steps"],
        gain=float(header["gain"]),
        offset=float(header["offset"]),
        history=tuple(
            Step(level, count, done, Energy(*terms))
            for level, count, done, *terms in header["history"]
        ),
        warnings=tuple(map(CodedWarning.of, header["warnings"])),
        display=display if isinstance(display := header.get("display"), dict) else {},
        extends_moving=is_first or bool(header["extends_moving"]),
        stored_findings=None if is_first else stored_findings.unpacked(header["findings"], arrays),
    )
