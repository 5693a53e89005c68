"""What `register`, `series`, `export` and `demo` share: filling a folder, and telling of it."""

import argparse
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING

from napari_stmorph.cli import console, flags
from napari_stmorph.workflows.job import Job
from napari_stmorph.workflows.names import REPORT_NAME, RESULT_NAME, names_for
from napari_stmorph.workflows.progress import Progress, divided

if TYPE_CHECKING:
    from napari_stmorph.patient.plan import Plan
    from napari_stmorph.workflows.keeping import Destination
    from napari_stmorph.workflows.outcome import Found, Outcome
    from napari_stmorph.workflows.reading import Reading

_SHARES = {"reading": 1, "registering": 8}  # of a job's time


def run_job(job: Job, arguments: argparse.Namespace) -> int:
    """Register a pair or a series into the folder that the flags name, or only show its plan."""
    if arguments.plan:
        show_plan(job)
        return 0
    if arguments.output is None:
        raise ValueError("Name the folder for the results, with -o DIR.")

    from napari_stmorph.workflows import dicom_outputs, guidance
    from napari_stmorph.workflows.keeping import destination
    from napari_stmorph.workflows.reading import read_job
    from napari_stmorph.workflows.running import outcome_of, registered

    own, overwrite = names_for(is_series=job.is_series), arguments.overwrite
    with destination(
        arguments.output, own, overwrite=overwrite, inputs=job.inputs, whole=True
    ) as place:
        may_grow = job.is_series and RESULT_NAME in place.written
        if not may_grow:
            place.check_free()
        if job.dicom:
            dicom_outputs.check_apart(place.folder, job.inputs)

        def work(progress: Progress) -> "Outcome":
            parts = divided(progress, _SHARES)
            reading = read_job(job, flags.tiff_frames(arguments), plan_teller(job, arguments))
            previous = _shorter_series(place, reading) if may_grow else None
            if not previous:
                place.check_free()
            elif not arguments.quiet:
                count = len(previous.times)
                console.say(
                    f"{place.folder} holds the first {count} visits, which keep any review."
                )
            parts["reading"](1)
            found = registered(reading, parts["registering"], previous)
            guidance.apply(found, reading.given)
            return outcome_of(found, reading)

        write(place, work, arguments, flags.kinds_from(arguments))
    return 0


def write(
    place: "Destination",
    work: Callable[[Progress], "Outcome"],
    arguments: argparse.Namespace,
    kinds: Collection[str],
    *,
    title: str = "Registering",
    share: float = 1,
    extra: Callable[["Outcome", Path], object] = lambda outcome, stage: None,
) -> None:
    """Do the `work`, whose `share` of the time is that of the files times this, and write them.

    The lesions are shown as soon as they are known. `extra` may add files to the stage.
    """
    from napari_stmorph.cli import summary
    from napari_stmorph.workflows.outputs import write_files

    def answer(outcome: "Outcome") -> None:
        console.show_warnings(summary.warnings(outcome))
        if not arguments.quiet:
            console.say("\n".join(summary.lesion_lines(outcome)))

    with (
        console.libraries_hushed(),
        console.progress_of(title, quiet=arguments.quiet, work=share, files=1) as stages,
    ):
        outcome = console.interruptible(lambda: work(stages["work"]))
        stages["work"](1)
        with place.replacing() as stage:
            console.interruptible(
                lambda: write_files(
                    outcome,
                    stage,
                    frames=arguments.frames,
                    tiff=arguments.film == "tiff",
                    kinds=kinds,
                    progress=stages["files"],
                    answered=answer,
                )
            )
            console.interruptible(lambda: extra(outcome, stage))
    console.show_warnings(place.notes)
    if not arguments.quiet:
        report = place.folder / REPORT_NAME
        identify = f"The files in {place.folder / 'dicom'} identify the patient."
        where = f"Results are in {place.folder}." + f" Open {report} first." * report.exists()
        lines = [*summary.evidence_lines(outcome), *[identify] * bool(outcome.dicom), where]
        console.say("\n".join(lines))


def _shorter_series(place: "Destination", reading: "Reading") -> "Found | None":
    """The series in the folder, if the job only adds visits to it."""
    from napari_stmorph.workflows import saved

    try:
        found, notes = saved.opened(place.folder / RESULT_NAME)
    except (ValueError, OSError):
        return None
    if len(found.times) >= len(reading.visits) or not saved.begins(found, reading):
        return None
    place.notes += notes
    return found


def plan_teller(job: Job, arguments: argparse.Namespace) -> Callable[["Plan"], None]:
    def tell(plan: "Plan") -> None:
        if not arguments.quiet:
            console.say(plan.describe(dates=job.dates) + "\n")

    return tell


def show_plan(job: Job) -> None:
    from napari_stmorph.workflows.planning import own_scans, plan_of

    with console.libraries_hushed():
        if plan := console.interruptible(lambda: plan_of(job)):
            console.say(plan.describe(dates=job.dates))
            console.show_warnings(plan.warnings)
            return
        scans = own_scans(job)
    console.say(f"{job.case or 'The case'}: the scans as they were given, earliest first.")
    for scan in scans:
        phases = f", {len(scan.phases)} phases" if len(scan.phases) > 1 else ""
        console.say(f"  {scan.name}{phases}")
