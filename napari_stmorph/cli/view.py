"""Open napari with the panel: on a patient's folder, two scans, a saved result, or a sample.

FIXED is the later scan or study and MOVING the earlier one. A single cine or 4D scan opens too.
It needs a display, and the gui extra: pip install ".[gui]"
"""

import argparse
import importlib.util
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from napari_stmorph.cli import console, flags, results
from napari_stmorph.workflows.job import Job
from napari_stmorph.workflows.names import RESULT_NAME

if TYPE_CHECKING:
    from napari_stmorph.patient.plan import Plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [PATIENT_FOLDER | RESULT | FIXED MOVING] [options]"
    parser.add_argument("paths", nargs="*", type=Path, metavar="PATH", help="what to open")
    flags.add_plan_flags(parser, is_series=True, of_one_case=True)
    parser.add_argument("--series", metavar="NAME", help="the same as --sequences NAME")
    parser.add_argument("--phase", type=int, metavar="N", help="of each scan that has several")


def run(arguments: argparse.Namespace) -> int:
    paths = arguments.paths[::-1]
    if len(paths) > 2:
        raise ValueError(f"Give a folder, a result or two scans, not {len(paths)} paths.")
    for path in paths:
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist. Check the path.")
    if len(paths) == 1 and (paths[0] / RESULT_NAME).is_file():
        paths = [paths[0] / RESULT_NAME]
    job = Job(
        paths,
        picks=[{"series": arguments.series, "phase": arguments.phase}] * len(paths),
        **flags.visits_from(arguments),
    )
    if arguments.plan:
        if not paths:
            raise ValueError("--plan needs a patient's folder, or two studies.")
        results.show_plan(job)
        return 0
    _check_that_a_window_can_open()
    plan = _plan(job) if paths else None

    from napari_stmorph.plugin.launch import view

    view(paths, plan)
    return 0


def _plan(job: Job) -> "Plan | None":
    """A folder of one visit opens as it is."""
    from napari_stmorph.patient.plan import OneVisitError
    from napari_stmorph.workflows.planning import plan_of

    try:
        with console.libraries_hushed():
            plan = console.interruptible(lambda: plan_of(job))
    except OneVisitError:
        return None
    if plan:
        console.say(plan.describe(dates=job.dates))
        console.show_warnings(plan.warnings)
    return plan


def _check_that_a_window_can_open() -> None:
    """Without a display, Qt aborts the whole process."""
    if not all(map(importlib.util.find_spec, ("napari", "qtpy"))):
        raise OSError('napari is not installed. In the project\'s folder: pip install ".[gui]"')
    has_display = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
    if sys.platform not in ("win32", "darwin") and not has_display:
        raise OSError(
            "There is no display to open a window on. Run this on a desktop, or use "
            "`stmorph register`, whose report opens in any browser."
        )
