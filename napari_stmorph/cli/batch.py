"""Run a cohort on a Dask cluster, each case into a folder of its own, and pool the lesions.

COHORT is one of:
  a folder of patients' folders, each followed through all its visits;
  a manifest with a row for each visit: id, scan, and perhaps date and labels;
  a manifest with a row for each pair: id, fixed (the later scan) and moving (the earlier one);
  a BIDS folder, whose successive sessions are paired, or with --all-visits followed.
A manifest's cells go before the flags of their names, and its paths are relative to its folder.
A bad case fails alone. Run again, the batch does only what is missing or changed.

examples:
  stmorph batch patients/ --plan
  stmorph batch patients/ -o cohort --workers 4
  stmorph batch pairs.csv -o cohort --scheduler tcp://head-node:8786
  stmorph batch bids_folder --suffix FLAIR --all-visits
"""

import argparse
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from napari_stmorph.cli import console, flags, results
from napari_stmorph.workflows.job import Job

if TYPE_CHECKING:
    from napari_stmorph.workflows.batch.task import Row
    from napari_stmorph.workflows.manifest import Entry

SOME_FAILED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s COHORT -o DIR [options]"
    add = parser.add_argument
    add("cohort", type=Path, metavar="COHORT", help="a manifest, a folder of patients, or BIDS")
    flags.add_output_flags(parser, unless="derivatives/stmorph in a BIDS folder")
    flags.add_kinds_flag(parser)
    flags.add_dicom_flag(parser)
    add("--suffix", help="the scans of a BIDS folder to compare, such as FLAIR or acq-3D_T1w")
    add(
        "--all-visits",
        action="store_true",
        help="follow each subject of a BIDS folder through all sessions, not pair by pair",
    )
    add("--encoding", metavar="NAME", help="of the manifest, if it is misread")
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument(
        "--workers", type=int, metavar="N", help="processes on this machine (default: one a core)"
    )
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="use this running Dask cluster")
    flags.add_plan_flags(parser, is_series=True, of_one_case=False)
    flags.add_guidance_flags(parser, by_visit=False)
    flags.add_input_flags(parser)
    flags.add_pick_flags(parser, flags.ROLES)
    flags.add_option_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    flags.options_from(arguments)
    if arguments.workers is not None and arguments.workers < 1:
        raise ValueError(f"--workers must be at least 1, not {arguments.workers}.")
    if find_spec("distributed") is None:
        raise OSError("A batch needs Dask. Install this package with its extra, as .[cluster].")

    from napari_stmorph.workflows import bids

    given = arguments.cohort
    is_bids = given.is_dir() and bids.is_dataset(given)
    entries = _entries(arguments, is_bids=is_bids)
    if arguments.plan:
        return _show_plans(entries, arguments)
    folder = arguments.output or (given / bids.DERIVATIVES if is_bids else None)
    if folder is None:
        raise ValueError("Name the folder for the results, with -o DIR.")
    if given.is_dir() and folder.exists() and folder.samefile(given):
        raise ValueError(f"{given} is the input. Write into {given / bids.DERIVATIVES}.")
    if is_bids:
        bids.check_derivatives(folder)

    from napari_stmorph.workflows.batch.run import cohort_folder, run_batch

    with cohort_folder(folder, overwrite=arguments.overwrite, inputs=[given]) as place:
        if is_bids:
            bids.describe_derivatives(folder)
        with console.counting(len(entries), "case", quiet=arguments.quiet) as counter:
            rows = run_batch(
                entries,
                place,
                partial(_job, arguments),
                kinds=flags.kinds_from(arguments),
                dates=arguments.dates,
                scheduler=arguments.scheduler,
                workers=arguments.workers,
                progress=partial(_show, counter),
            )
    console.show_warnings(place.notes)
    if not arguments.quiet:
        _summarise(rows, folder)
    return SOME_FAILED if any(row.reason for row in rows) else 0


def _entries(arguments: argparse.Namespace, *, is_bids: bool) -> list["Entry"]:
    from napari_stmorph.workflows import bids
    from napari_stmorph.workflows.manifest import read_manifest
    from napari_stmorph.workflows.patients import read_patients

    given = arguments.cohort
    if is_bids and arguments.dicom:
        raise ValueError("--dicom needs scans in DICOM, and a BIDS folder holds NIfTI.")
    if is_bids:
        entries, warnings = bids.read_dataset(given, arguments.suffix, follow=arguments.all_visits)
    elif arguments.suffix:
        raise ValueError(f"--suffix picks scans from a BIDS folder, and {given} is none.")
    elif given.is_dir():
        entries, warnings = read_patients(given)
        results_folder = arguments.output and arguments.output.absolute()  # of a killed first run
        entries = [entry for entry in entries if entry.visits != ((results_folder,),)]
    else:
        entries, warnings = read_manifest(given, arguments.encoding), []
    if arguments.all_visits and any(entry.files.get("fixed") for entry in entries):
        raise ValueError("--all-visits cannot follow pairs. Give a row for each visit: id, scan.")
    if arguments.initial_transform and any(entry.visits for entry in entries):
        raise ValueError("--initial-transform is for pairs, and cannot serve several visits.")
    console.show_warnings(warnings)
    return entries


def _job(arguments: argparse.Namespace, entry: "Entry") -> Job:
    """A case's own cells go before the flags. Workers need absolute paths."""
    shared = {k: v.absolute() if isinstance(v, Path) else v for k, v in vars(arguments).items()}
    lists = ("times", "visit_labels", "sequences", "targets", "nodes")
    own = {name: cells for name in lists if (cells := getattr(entry, name))}
    merged = argparse.Namespace(**shared | entry.files | entry.picks | own | {"case": entry.id})
    scans = [paths[0] if len(paths) == 1 else paths for paths in entry.visits]
    return flags.job_from(merged, scans or [merged.moving, merged.fixed], is_series=bool(scans))


def _show_plans(entries: list["Entry"], arguments: argparse.Namespace) -> int:
    status = 0
    for entry in entries:
        try:
            if entry.problem:
                raise ValueError(entry.problem)
            results.show_plan(_job(arguments, entry))
        except (ValueError, OSError) as error:
            console.say(f"{entry.id}: would fail. {error}", sys.stderr)
            status = SOME_FAILED
    return status


def _show(counter: console.Counter, entry: "Entry", row: "Row") -> None:
    place = f"{counter.advance()} {entry.id}"
    if row.reason:
        console.say(f"{place}: failed. {row.reason}", sys.stderr)
    elif counter.wants_lines:
        console.say(f"{place}: {'already done' if row.reused else 'ok'}")
    console.show_warnings(f"{entry.id}: {text}" for text in (row.warnings, *row.notes) if text)


def _summarise(rows: list["Row"], folder: Path) -> None:
    from napari_stmorph.workflows.batch.cohort import totals
    from napari_stmorph.workflows.manifest import INDEX_NAME

    failed, reused = sum(bool(row.reason) for row in rows), sum(row.reused for row in rows)
    console.say(f"{len(rows) - failed} ok ({reused} already done), {failed} failed.")
    if outdated := sum(row.outdated for row in rows):
        console.say(f"{outdated} had results of an earlier release, and were done again.")
    if failed < len(rows):
        console.say(totals(rows))
    console.say(f"Results are in {folder}. Open {folder / INDEX_NAME} first.")
