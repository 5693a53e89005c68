"""Flags that several commands share. Those of a registration derive from `Options`."""

import argparse
import math
from collections.abc import Collection
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from napari_stmorph.inputs.options import Options
from napari_stmorph.workflows.names import KINDS

MOST_FRAMES = 1000
# The flag, and the reader's keyword for it.
_PICKS = {"series": "series", "phase": "phase", "slice": "slice_index"}
# Where the array interface's words do not fit files.
_HELP = {
    "length_scale": "stiffness of the motion (alpha) in mm; by default set from the field of view",
    "spacing": "pixel size in mm along x, y and z, for files that lack one",
}


def add_output_flags(
    parser: argparse.ArgumentParser,
    metavar: str = "DIR",
    default: str | None = None,
    unless: str | None = None,
) -> None:
    """`unless` describes a default that depends on the other arguments."""
    where = "the folder for the results" if metavar == "DIR" else "the file to write"
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar=metavar,
        required=not (default or unless),
        default=default,
        help=where + (f" (default: {default or unless})" if default or unless else ""),
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing results")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def add_kinds_flag(parser: argparse.ArgumentParser, kinds: Collection[str] = tuple(KINDS)) -> None:
    words = {name: kind for kind in kinds for name in (kind, *KINDS[kind])}

    def picked(text: str) -> list[str]:
        names = text.lower().replace("-", "_").replace(",", " ").split()
        if not names or not set(names) <= set(words):
            raise argparse.ArgumentTypeError(f"pick from {', '.join(kinds)}, not {text!r}")
        return [words[name] for name in names]

    parser.add_argument(
        "--outputs",
        type=picked,
        nargs="+",
        action="extend",
        metavar="KIND",
        help=f"write only these, of {', '.join(kinds)} (default: all)",
    )
    parser.set_defaults(all_kinds=tuple(kinds))


def kinds_from(arguments: argparse.Namespace) -> tuple[str, ...]:
    picked = [kind for kinds in arguments.outputs or [arguments.all_kinds] for kind in kinds]
    return tuple(dict.fromkeys(picked))


def add_findings_flags(parser: argparse.ArgumentParser, where: str = "on the fixed grid") -> None:
    group = parser.add_argument_group("findings", "Neither changes the registration.")
    group.add_argument(
        "--sensitivity",
        type=_sensitivity,
        metavar="N",
        help="above 1 gives more findings, and below 1 fewer and surer ones",
    )
    group.add_argument("--within", type=Path, metavar="FILE", help=f"{where}: where to look")


def _sensitivity(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"give a positive number, such as 0.5 or 2, not {text}")
    return number


def add_dicom_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dicom",
        action="store_true",
        help="also write the findings, their measurements and the aligned earlier scan as DICOM, "
        "in the later scan's study. These files identify the patient",
    )


def add_film_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--film",
        choices=("gif", "tiff"),
        default="gif",
        help="tiff adds film.tif, with true values and every slice (default: gif)",
    )
    parser.add_argument("--frames", type=_frame_count, metavar="N", help="frames in the film")


def _frame_count(text: str) -> int:
    if not (text.isdecimal() and 2 <= int(text) <= MOST_FRAMES):
        raise argparse.ArgumentTypeError(f"give a whole number from 2 to {MOST_FRAMES}, not {text}")
    return int(text)


def add_option_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("registration options")
    for option in fields(Options):
        kind, choices = option.metadata["kind"], option.metadata["choices"]
        meaning = _HELP.get(option.name, option.metadata["help"]).replace("%", "%%")
        if option.default is not None:
            shown = ("on" if option.default else "off") if kind is bool else option.default
            meaning += f" (default: {shown})"
        how: dict[str, Any]
        if choices:
            how = {"type": str.lower, "choices": [str(choice).lower() for choice in choices]}
        elif kind is bool:
            how = {"action": argparse.BooleanOptionalAction}
        elif kind is tuple:
            how = {"type": float, "nargs": "+", "metavar": "MM"}
        else:
            how = {"type": kind, "metavar": "N"}
        flag = "--" + option.name.replace("_", "-")
        group.add_argument(flag, default=option.default, help=meaning, **how)


def options_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """The checked keywords of `Options`. Here `spacing` runs x, y, z."""
    given = {option.name: getattr(arguments, option.name) for option in fields(Options)}
    given.update({name: None for name, value in given.items() if value == "none"})
    return asdict(Options(**given))


def add_pick_flags(parser: argparse.ArgumentParser, roles: tuple[str, ...] = ()) -> None:
    """Add --series, --phase and --slice, and the same for each role, such as --fixed-phase."""
    group = parser.add_argument_group(
        "picking from a DICOM folder, a 4D file or a volume",
        "All count from 0. Where a choice is needed, the error lists what there is.",
    )
    for flag in _PICKS:
        group.add_argument(f"--{flag}", type=int, metavar="N", help=f"read only this {flag}")
        for role in roles:
            meaning = f"the same, for {role.upper()} alone"
            group.add_argument(f"--{role}-{flag}", type=int, metavar="N", help=meaning)


def picks_from(arguments: argparse.Namespace, role: str = "") -> dict[str, Any]:
    """The reader's keywords for one role."""
    picks = {}
    for flag, keyword in _PICKS.items():
        own = getattr(arguments, f"{role}_{flag}", None)
        picks[keyword] = getattr(arguments, flag) if own is None else own
    return picks
