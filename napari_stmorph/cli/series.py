"""Join several visits, or a cine, into one film, and follow labelled structures through it.

Give the scans earliest first. One DICOM folder or 4D file is taken as a cine, phase by phase.

examples:
  stmorph series jan.nii.gz apr.nii.gz dec.nii.gz --times 0 3 11 --labels jan_labels.nii.gz -o out
  stmorph series cine/ --slice 4 -o out
"""

import argparse
import re
from pathlib import Path

from napari_stmorph.cli import console, flags, summary
from napari_stmorph.workflows.names import REPORT_NAME, SERIES_KINDS

FRAMES_A_PAIR = 8
MOST_DEFAULT_FRAMES = 100

_MAPS = {
    "labels": "on the first scan: structures to carry through and measure",
    "mask": "on the last scan: the voxels that count",
    "change_mask": "on the last scan: where change is expected, and costs little",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SCAN... -o DIR [options]"
    parser.add_argument("scans", type=Path, nargs="+", metavar="SCAN", help="earliest first")
    flags.add_output_flags(parser)
    parser.add_argument(
        "--times",
        nargs="+",
        metavar="T",
        help="when each scan was taken: numbers, or dates such as 2024-03-31 (default: 0 1 2 ...)",
    )
    parser.add_argument(
        "--stack", action="store_true", help="take the slices of a 3D file as times (a TIFF film)"
    )
    flags.add_kinds_flag(parser, SERIES_KINDS)
    flags.add_film_flags(parser)
    flags.add_findings_flags(parser, "on the last scan")
    files = parser.add_argument_group("other inputs")
    for name, meaning in _MAPS.items():
        files.add_argument("--" + name.replace("_", "-"), type=Path, metavar="FILE", help=meaning)
    flags.add_pick_flags(parser)
    flags.add_option_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    options = flags.options_from(arguments)
    spacing = options.pop("spacing")

    from napari_stmorph.io.reader import Scan
    from napari_stmorph.io.writer import check_writable, staged
    from napari_stmorph.series.times import scan_times
    from napari_stmorph.workflows import series_outputs as outputs
    from napari_stmorph.workflows.outlines import drawn_on, read_labels, read_mask

    folder, picks = arguments.output, flags.picks_from(arguments)
    paths = {name: path for name in (*_MAPS, "within") if (path := getattr(arguments, name))}
    replaced = outputs.output_names(folder)
    inputs = [*arguments.scans, *paths.values()]
    check_writable(folder, replaced, overwrite=arguments.overwrite, inputs=inputs)
    with console.libraries_hushed():
        is_cine = len(arguments.scans) == 1
        scans = [Scan(path, **picks, every_phase=is_cine) for path in arguments.scans]
        named = console.interruptible(
            lambda: outputs.read_series(scans, spacing, stack=arguments.stack)
        )
        images = list(named.values())
        words = arguments.times and re.findall(r"[^\s,]+", " ".join(arguments.times))
        times = scan_times(words, len(images))
        labels, layers = None, []
        if path := paths.pop("labels", None):
            drawn = drawn_on(path, scans[0], images[0], spacing)
            layers = read_labels(*drawn, scans[0].name)
            if not layers[0].any():
                raise ValueError(f"{path} holds no label. Mark the structures on the first scan.")
            labels = read_mask("labels", *drawn, scans[0].name) if layers[1:] else layers[0]
        maps = {
            name: read_mask(name, *drawn_on(path, scans[-1], images[-1], spacing), scans[-1].name)
            for name, path in paths.items()
        }
    within = maps.pop("within", None)

    from napari_stmorph.series.registration import register_series

    intervals = len(images) - 1
    frames = arguments.frames or 1 + intervals * max(
        1, min(FRAMES_A_PAIR, MOST_DEFAULT_FRAMES // intervals)
    )
    what = {
        "frames": frames,
        "tiff": arguments.film == "tiff",
        "kinds": flags.kinds_from(arguments),
    }
    with console.progress_of("Registering", quiet=arguments.quiet, pairs=1, files=1) as stages:
        series = console.interruptible(
            lambda: register_series(
                images,
                times,
                progress=lambda step: stages["pairs"](step.fraction),
                **maps,
                **options,
            )
        )
        if arguments.sensitivity is not None or within is not None:
            console.interruptible(
                lambda: outputs.choose_findings(series, arguments.sensitivity, within)
            )
        folder.mkdir(parents=True, exist_ok=True)
        with staged(folder, replacing=replaced) as stage:
            growth = console.interruptible(
                lambda: outputs.write_series(
                    series, stage, [*named], labels, layers=layers, progress=stages["files"], **what
                )
            )
    summary.summarise_series(series, growth, folder / REPORT_NAME, quiet=arguments.quiet)
    return 0
