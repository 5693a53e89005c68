"""Measure a simulated lesion that grows in a real MR slice of a head.

With --volume, compare two visits of a simulated head, in which one lesion is new, one has enlarged
and one has resolved. With --patient, write a simulated patient's folder, and follow its lesions as
`stmorph series` does. It needs no download and no display.
"""

import argparse
import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from napari_stmorph.cli import console, flags, results
from napari_stmorph.workflows import names
from napari_stmorph.workflows.job import Job
from napari_stmorph.workflows.progress import Progress

if TYPE_CHECKING:
    from napari_stmorph.workflows.keeping import Destination
    from napari_stmorph.workflows.outcome import Outcome

PATIENT_NAME = "simulated-patient"
_NAMES = ("an MR slice of a head", "a simulated follow-up")
_VOLUME_NAMES = ("a simulated head", "its simulated follow-up")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_output_flags(parser, default="stmorph-demo")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--volume", action="store_true", help="a simulated volume with three changing lesions")
    add("--patient", action="store_true", help="a simulated patient's folder of visits")
    parser.set_defaults(frames=None, film="gif")


def run(arguments: argparse.Namespace) -> int:
    from napari_stmorph.workflows.keeping import destination

    replaced = (*names.ALL_NAMES, names.OVERVIEW_NAME)
    with destination(arguments.output, replaced, overwrite=arguments.overwrite) as place:
        if not _is_a_demo(place.folder / names.RESULT_NAME):
            place.check_free()
        place.overwrite |= not place.written  # an earlier release's demo has no record
        (_follow_patient if arguments.patient else _compare_pair)(place, arguments)
    return 0


def _compare_pair(place: "Destination", arguments: argparse.Namespace) -> None:
    from napari_stmorph.io.geometry import Geometry
    from napari_stmorph.report.case import Case
    from napari_stmorph.report.overview import write_overview
    from napari_stmorph.samples import head, volume
    from napari_stmorph.sitk import register
    from napari_stmorph.workflows.outcome import Outcome, remember_case

    fixed, moving, spacing = volume.head_pair() if arguments.volume else head.growing_pair()
    grid = volume.geometry() if arguments.volume else Geometry.of_array(fixed.shape, spacing)
    case = Case("Demo", _VOLUME_NAMES if arguments.volume else _NAMES)

    def work(progress: Progress) -> Outcome:
        scans = grid.image(fixed), grid.image(moving)
        found = register(*scans, progress=lambda step: progress(step.fraction))
        remember_case(found, case)
        return Outcome(found, case)

    def overview(outcome: Outcome, stage: Path) -> None:
        write_overview(outcome.pairs[0], stage / names.OVERVIEW_NAME)

    results.write(place, work, arguments, names.KINDS, extra=overview)


def _follow_patient(place: "Destination", arguments: argparse.Namespace) -> None:
    from napari_stmorph.samples.patient import write_patient
    from napari_stmorph.workflows.reading import read_job
    from napari_stmorph.workflows.running import outcome_of, registered

    with tempfile.TemporaryDirectory() as scratch:
        patient = Path(scratch, PATIENT_NAME)
        patient.mkdir()
        write_patient(patient)

        def work(progress: Progress) -> "Outcome":
            job = Job([patient], is_series=True)
            reading = read_job(job, planned=results.plan_teller(job, arguments))
            return outcome_of(registered(reading, progress), reading)

        def scans(_: "Outcome", stage: Path) -> None:
            shutil.copytree(patient, stage / PATIENT_NAME)

        results.write(place, work, arguments, names.SERIES_KINDS, extra=scans)
    if not arguments.quiet:
        folder = place.folder / PATIENT_NAME
        console.say(f"The scans are in {folder}. This was `stmorph series {folder} -o DIR`.")


def _is_a_demo(path: Path) -> bool:
    """The demo replaces its own earlier run unasked, but never a user's result."""
    import numpy as np

    from napari_stmorph.physical.result import PhysicalResult
    from napari_stmorph.samples import head, volume
    from napari_stmorph.sitk import load
    from napari_stmorph.workflows.outcome import remembered_case

    try:
        found = load(path)
    except (ValueError, OSError):
        return False
    if not isinstance(found, PhysicalResult):
        return remembered_case(found).name == PATIENT_NAME
    fixed = found.arrays.fixed
    return np.array_equal(fixed, volume.visit(1.0) if fixed.ndim == 3 else head.mr_pair()[0])
