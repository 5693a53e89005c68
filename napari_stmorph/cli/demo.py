"""Register a real MR slice of a head to a simulated follow-up with a new lesion.

With --volume, register two visits of a simulated head, in which one lesion is new, one has
enlarged and one has resolved.

It writes what `stmorph register` writes, and overview.png. It needs no download and no display.
"""

import argparse
from pathlib import Path

from napari_stmorph.cli import console, flags
from napari_stmorph.cli.summary import summarise

OVERVIEW_NAME = "overview.png"
NAMES = ("a simulated follow-up", "an MR slice of a head")
VOLUME_NAMES = ("a simulated head, later", "a simulated head, earlier")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_output_flags(parser, default="stmorph-demo")
    parser.add_argument(
        "--volume", action="store_true", help="a simulated volume with three changing lesions"
    )


def run(arguments: argparse.Namespace) -> int:
    from napari_stmorph.io.geometry import Geometry
    from napari_stmorph.io.writer import check_writable, staged
    from napari_stmorph.report.pair import write_overview
    from napari_stmorph.samples import head, volume
    from napari_stmorph.sitk import register
    from napari_stmorph.workflows import outputs

    folder = arguments.output
    fixed, moving, spacing = volume.head_pair() if arguments.volume else head.mr_pair()
    overwrite = arguments.overwrite or _is_a_demo(folder / outputs.RESULT_NAME)
    check_writable(folder, (*outputs.OUTPUTS, OVERVIEW_NAME), overwrite=overwrite)
    grid = volume.geometry() if arguments.volume else Geometry.of_array(fixed.shape, spacing)
    scans = grid.image(fixed), grid.image(moving)
    with console.progress_of("Registering", quiet=arguments.quiet, job=1, files=1) as stages:
        found = console.interruptible(
            lambda: register(*scans, progress=lambda step: stages["job"](step.fraction))
        )
        outcome = outputs.Outcome(found, VOLUME_NAMES if arguments.volume else NAMES)
        folder.mkdir(parents=True, exist_ok=True)
        with staged(folder) as stage:
            console.interruptible(
                lambda: outputs.write_files(outcome, stage, progress=stages["files"])
            )
            console.interruptible(lambda: write_overview(found, stage / OVERVIEW_NAME))
    summarise(outcome, folder / outputs.REPORT_NAME, quiet=arguments.quiet)
    return 0


def _is_a_demo(path: Path) -> bool:
    """The demo replaces its own earlier run unasked, but never a user's result."""
    import numpy as np

    from napari_stmorph.samples import head, volume
    from napari_stmorph.sitk import load

    try:
        fixed = load(path).arrays.fixed
    except (ValueError, OSError):
        return False
    return np.array_equal(fixed, volume.visit(1.0) if fixed.ndim == 3 else head.mr_pair()[0])
