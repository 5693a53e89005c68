"""Flags that several commands share. Those of a registration derive from `Options`."""

import argparse
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from napari_stmorph.inputs.options import Options
from napari_stmorph.workflows.job import Guidance, Job
from napari_stmorph.workflows.names import KINDS, PAIR_FRAMES, SERIES_KINDS

MOST_FRAMES = 1000
ROLES = ("fixed", "moving")
_INPUTS = {
    "mask": "on the last (fixed) scan: the voxels that count",
    "change_mask": "on the last (fixed) scan: where change is expected, and costs little",
    "initial_transform": "a linear ITK transform (.tfm, .mat, .h5) to start from",
}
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
    *,
    required: bool = True,
) -> None:
    """`unless` describes a default that depends on the other arguments."""
    where = "the folder for the results" if metavar == "DIR" else "the file to write"
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar=metavar,
        required=required and not (default or unless),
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


def add_job_flags(parser: argparse.ArgumentParser, *, is_series: bool) -> None:
    """All that `register` and `series` share."""
    add_output_flags(parser, required=False)
    add_kinds_flag(parser, SERIES_KINDS if is_series else tuple(KINDS))
    add_dicom_flag(parser)
    add_film_flags(parser)
    add_plan_flags(parser, is_series=is_series, of_one_case=True)
    add_guidance_flags(parser, by_visit=is_series)
    add_input_flags(parser, is_series=is_series)
    add_pick_flags(parser, () if is_series else ROLES)
    add_option_flags(parser)


def job_from(
    arguments: argparse.Namespace, scans: Sequence[Path | Sequence[Path]], *, is_series: bool
) -> Job:
    """`scans` are earliest first."""
    given, roles = vars(arguments), [""] * len(scans) if is_series else ROLES[::-1]
    return Job(
        scans,
        is_series,
        picks=[picks_from(arguments, role) for role in roles],
        **visits_from(arguments),
        stack=given.get("stack", False),
        mask=arguments.mask,
        change_mask=arguments.change_mask,
        initial_transform=given.get("initial_transform"),
        options=options_from(arguments),
        guidance=guidance_from(arguments),
        dicom=arguments.dicom,
    )


def add_plan_flags(parser: argparse.ArgumentParser, *, is_series: bool, of_one_case: bool) -> None:
    add = parser.add_argument_group("visits and sequences").add_argument
    add("--plan", action="store_true", help="show which scans would be compared, and stop")
    add(
        "--sequences",
        nargs="+",
        metavar="NAME",
        help="use only these, such as FLAIR T2. The first leads (default: all that match)",
    )
    if is_series:
        add(
            "--visits",
            nargs="+",
            metavar="NAME",
            help="of a patient's folder, use these visits: dates or words of their names, "
            "earliest first",
        )
    add("--patient", metavar="N", help="of a folder with several patient IDs: which one, or all")
    add("--dates", action="store_true", help="show calendar dates, which can identify the patient")
    if of_one_case:
        add(
            "--times",
            nargs="+",
            metavar="T",
            help="when each scan was taken, earliest first: numbers, or dates such as 2024-03-31 "
            "(default: the scans' own dates, or else 0 1 2 ...)",
        )
        add("--case", default="", metavar="NAME", help="what the report calls the case")


def visits_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `Job` that those flags set. Times may be apart, or joined by commas."""
    given = vars(arguments)
    if (times := given.get("times")) and all(isinstance(time, str) for time in times):
        times = re.findall(r"[^\s,]+", " ".join(times))
    choices = {name: given.get(name) for name in ("sequences", "visits", "patient")}
    return {"choices": choices, "times": times, "case": given["case"], "dates": given["dates"]}


def add_input_flags(parser: argparse.ArgumentParser, *, is_series: bool = False) -> None:
    group = parser.add_argument_group("other inputs")
    for name, meaning in _INPUTS.items():
        if not (is_series and name == "initial_transform"):
            group.add_argument(
                f"--{name.replace('_', '-')}", type=Path, metavar="FILE", help=meaning
            )


def add_guidance_flags(parser: argparse.ArgumentParser, *, by_visit: bool = True) -> None:
    add = parser.add_argument_group("lesions").add_argument
    add(
        "--labels",
        type=Path,
        metavar="FILE",
        help="on the first (moving) scan: lesions or organs to follow and measure",
    )
    add(
        "--fixed-labels",
        type=Path,
        metavar="FILE",
        help="the same on the last (fixed) scan. With --labels, the two are matched",
    )
    if by_visit:
        add(
            "--visit-labels",
            type=lambda text: None if text == "-" else Path(text),
            nargs="+",
            metavar="FILE",
            help="labels to match, one file for each visit, earliest first; - where there is none",
        )
    for name, meaning in (
        ("targets", "the lesions to sum by RECIST 1.1 and RANO, by number"),
        ("nodes", "targets that are lymph nodes, which count by their short axis"),
    ):
        add(f"--{name}", type=int, nargs="+", metavar="N", help=meaning)
    add = parser.add_argument_group("findings", "None changes the registration.").add_argument
    add(
        "--sensitivity",
        type=_sensitivity,
        metavar="N",
        help="above 1 gives more findings, and below 1 fewer and surer ones",
    )
    add("--within", type=Path, metavar="FILE", help="on the last (fixed) scan: where to look")
    add("--model", type=Path, metavar="FILE", help="judge findings by a model of `stmorph teach`")


def guidance_from(arguments: argparse.Namespace) -> Guidance:
    given = {each.name: getattr(arguments, each.name, None) for each in fields(Guidance)}
    return Guidance(**{name: value for name, value in given.items() if value is not None})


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
        help="also write the lesions and their measurements as DICOM, in the scans' own studies, "
        "and of a pair the findings and the aligned earlier scan. These files identify the patient",
    )


def add_film_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--film",
        choices=("gif", "tiff"),
        default="gif",
        help="tiff adds film.tif, with true values and every slice (default: gif)",
    )
    parser.add_argument("--frames", type=_frame_count, metavar="N", help="frames in the film")


def tiff_frames(arguments: argparse.Namespace) -> int:
    """For an early check that a TIFF can hold them: 0 if none is wanted."""
    return (arguments.frames or PAIR_FRAMES) * (arguments.film == "tiff")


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
        "All count from 0, and a series may be named. An error lists what there is to pick.",
    )
    for flag in _PICKS:
        kind = _number_or_name if flag == "series" else int
        group.add_argument(f"--{flag}", type=kind, metavar="N", help=f"read only this {flag}")
        for role in roles:
            meaning = f"the same, for {role.upper()} alone"
            group.add_argument(f"--{role}-{flag}", type=kind, metavar="N", help=meaning)


def _number_or_name(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?\d+", text) else text


def picks_from(arguments: argparse.Namespace, role: str = "") -> dict[str, Any]:
    """The reader's keywords for one role."""
    picks = {}
    for flag, keyword in _PICKS.items():
        own = getattr(arguments, f"{role}_{flag}", None)
        picks[keyword] = getattr(arguments, flag) if own is None else own
    return picks
