"""Register a real MR slice of a head to a simulated follow-up with a new lesion.

It writes what `stmorph register` writes, and overview.png. It needs no download and no display.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from napari_stmorph.cli import console, flags
from napari_stmorph.cli.register import summarise

if TYPE_CHECKING:
    import numpy as np

OVERVIEW_NAME = "overview.png"
NAMES = ("a simulated follow-up", "an MR slice of a head")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_output_flags(parser, default="stmorph-demo")


def run(arguments: argparse.Namespace) -> int:
    from napari_stmorph.io.geometry import Geometry
    from napari_stmorph.io.writer import check_writable, staged
    from napari_stmorph.report.pair import write_overview
    from napari_stmorph.samples.head import mr_pair
    from napari_stmorph.sitk import register
    from napari_stmorph.workflows import outputs

    folder = arguments.output
    fixed, moving, spacing = mr_pair()
    overwrite = arguments.overwrite or _is_result_for(folder / outputs.RESULT_NAME, fixed)
    check_writable(folder, (*outputs.OUTPUTS, OVERVIEW_NAME), overwrite=overwrite)
    grid = Geometry.of_array(fixed.shape, spacing)
    with console.progress_bar(quiet=arguments.quiet) as progress:
        found = console.interruptible(
            lambda: register(grid.image(fixed), grid.image(moving), progress=progress)
        )
    outcome = outputs.Outcome(found, NAMES)
    folder.mkdir(parents=True, exist_ok=True)
    with staged(folder) as stage:
        console.interruptible(lambda: outputs.write_files(outcome, stage))
        console.interruptible(lambda: write_overview(found, stage / OVERVIEW_NAME))
    summarise(outcome, folder / outputs.REPORT_NAME, quiet=arguments.quiet)
    return 0


def _is_result_for(path: Path, fixed: "np.ndarray") -> bool:
    """The demo replaces its own earlier run unasked, but never a user's result."""
    import numpy as np

    from napari_stmorph.sitk import load

    try:
        return np.array_equal(load(path).arrays.fixed, fixed)
    except (ValueError, OSError):
        return False
