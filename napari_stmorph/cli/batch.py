"""Register many pairs on a Dask cluster, each into a folder of its own.

PAIRS.csv has the columns id, fixed (the later scan) and moving (the earlier one), and perhaps
mask, change_mask, labels, within, initial_transform, and picks such as fixed_series or
moving_phase. Its paths are relative to its own folder.
In a BIDS folder, each subject's successive sessions are paired.
A bad pair fails alone. Run again, the batch does only what is missing or changed.

examples:
  stmorph batch pairs.csv -o cohort --workers 4
  stmorph batch pairs.csv -o cohort --scheduler tcp://head-node:8786
  stmorph batch bids_folder --suffix FLAIR
"""

import argparse
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from napari_stmorph.cli import console, flags

if TYPE_CHECKING:
    from napari_stmorph.workflows.batch_task import Row
    from napari_stmorph.workflows.manifest import Entry

SOME_FAILED = 1
_SHARED_FILES = ("mask", "change_mask", "labels", "initial_transform")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (PAIRS.csv -o DIR | BIDS_FOLDER [--suffix SUFFIX]) [options]"
    parser.add_argument(
        "manifest", type=Path, metavar="PAIRS.csv", help="one row for each pair; or a BIDS folder"
    )
    flags.add_output_flags(parser, unless="derivatives/stmorph in a BIDS folder")
    flags.add_kinds_flag(parser)
    flags.add_dicom_flag(parser)
    parser.add_argument(
        "--suffix", help="the scans of a BIDS folder to compare, such as FLAIR or acq-3D_T1w"
    )
    parser.add_argument("--encoding", metavar="NAME", help="of PAIRS.csv, if it is misread")
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument(
        "--workers", type=int, metavar="N", help="processes on this machine (default: one a core)"
    )
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="use this running Dask cluster")
    flags.add_findings_flags(parser, "for each pair that has no within of its own")
    files = parser.add_argument_group("other inputs, as in `stmorph register`")
    for name in _SHARED_FILES:
        meaning = f"for each pair that has no {name} of its own"
        files.add_argument("--" + name.replace("_", "-"), type=Path, metavar="FILE", help=meaning)
    flags.add_pick_flags(parser, ("fixed", "moving"))
    flags.add_option_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    options = flags.options_from(arguments)
    if arguments.workers is not None and arguments.workers < 1:
        raise ValueError(f"--workers must be at least 1, not {arguments.workers}.")
    if find_spec("distributed") is None:
        raise OSError("A batch needs Dask. Install this package with its extra, as .[cluster].")

    from tqdm import tqdm

    folder, pairs = _cohort(arguments)

    from napari_stmorph.workflows.batch import run_batch
    from napari_stmorph.workflows.cohort import totals
    from napari_stmorph.workflows.job import Job
    from napari_stmorph.workflows.manifest import INDEX_NAME

    def job_for(pair: "Entry") -> Job:
        """A pair's own cells go before the flags."""
        shared = {name: vars(arguments)[name] for name in (*_SHARED_FILES, "within")}
        files = {name: path.absolute() for name, path in shared.items() if path}
        picks = argparse.Namespace(**vars(arguments) | pair.picks)
        return Job(
            **files | pair.files,
            fixed_picks=flags.picks_from(picks, "fixed"),
            moving_picks=flags.picks_from(picks, "moving"),
            options=options,
            sensitivity=arguments.sensitivity,
            dicom=arguments.dicom,
        )

    has_bar = not arguments.quiet and sys.stderr.isatty()
    counts = iter(range(1, len(pairs) + 1))
    with tqdm(total=len(pairs), unit="pair", disable=not has_bar) as bar:

        def show(pair: "Entry", row: "Row") -> None:
            bar.update()
            place = f"[{next(counts)}/{len(pairs)}] {pair.id}"
            with bar.external_write_mode():
                if row.reason:
                    console.say(f"{place}: failed. {row.reason}", sys.stderr)
                elif not has_bar and not arguments.quiet:  # a cluster's log has no terminal
                    console.say(f"{place}: {'already done' if row.reused else 'ok'}")
                console.show_warnings([f"{pair.id}: {row.warnings}"] if row.warnings else [])

        rows = run_batch(
            pairs,
            folder,
            job_for,
            kinds=flags.kinds_from(arguments),
            scheduler=arguments.scheduler,
            workers=arguments.workers,
            overwrite=arguments.overwrite,
            progress=show,
        )
    failed, reused = sum(bool(row.reason) for row in rows), sum(row.reused for row in rows)
    if not arguments.quiet:
        console.say(f"{len(rows) - failed} ok ({reused} already done), {failed} failed.")
        if outdated := sum(row.outdated for row in rows):
            console.say(f"{outdated} had results of an earlier release, and were registered again.")
        for sentence in totals(rows):
            console.say(sentence)
        console.say(f"Results are in {folder}. Open {folder / INDEX_NAME} first.")
    return SOME_FAILED if failed else 0


def _cohort(arguments: argparse.Namespace) -> tuple[Path, list["Entry"]]:
    """The folder to write into, and the pairs."""
    from napari_stmorph.io.writer import check_writable
    from napari_stmorph.workflows import bids
    from napari_stmorph.workflows.manifest import INDEX_NAME, SUMMARY_NAME, read_manifest

    given, folder = arguments.manifest, arguments.output
    if given.is_dir():
        if arguments.dicom:
            raise ValueError("--dicom needs scans in DICOM, and a BIDS folder holds NIfTI.")
        entries, warnings = bids.read_dataset(given, arguments.suffix)
        folder = folder or given / bids.DERIVATIVES
        if folder.exists() and folder.samefile(given):
            raise ValueError(f"{given} is the input. Write into {given / bids.DERIVATIVES}.")
    else:
        entries, warnings = read_manifest(given, arguments.encoding), []
        if arguments.suffix:
            raise ValueError(f"--suffix picks scans from a BIDS folder, and {given} is a file.")
        if folder is None:
            raise ValueError("Name the folder for the results, with -o DIR.")
    check_writable(folder, (SUMMARY_NAME, INDEX_NAME), overwrite=True, inputs=[given])
    if given.is_dir():
        bids.describe_derivatives(folder)
    console.show_warnings(warnings)
    return folder, entries
