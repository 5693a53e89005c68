"""Register many pairs on a Dask cluster, each into a folder of its own.

PAIRS.csv has the columns id, fixed (the later scan) and moving (the earlier one), and perhaps
mask, change_mask, labels, initial_transform, and picks such as fixed_series or moving_phase.
Its paths are relative to its own folder.
A bad pair fails alone. Run again, the batch does only what is missing or changed.

examples:
  stmorph batch pairs.csv -o cohort --workers 4
  stmorph batch pairs.csv -o cohort --scheduler tcp://head-node:8786
"""

import argparse
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from napari_stmorph.cli import console, flags

if TYPE_CHECKING:
    from napari_stmorph.workflows.batch_task import Row
    from napari_stmorph.workflows.manifest import Pair

SOME_FAILED = 1
_SHARED_FILES = ("mask", "change_mask", "labels", "initial_transform")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s PAIRS.csv -o DIR [--workers N | --scheduler ADDRESS] [options]"
    parser.add_argument("manifest", type=Path, metavar="PAIRS.csv", help="one row for each pair")
    flags.add_output_flags(parser)
    parser.add_argument("--encoding", metavar="NAME", help="of PAIRS.csv, if it is misread")
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument(
        "--workers", type=int, metavar="N", help="processes on this machine (default: one a core)"
    )
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="use this running Dask cluster")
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

    from napari_stmorph.io.writer import check_writable
    from napari_stmorph.workflows.manifest import INDEX_NAME, SUMMARY_NAME, read_manifest

    folder, pairs = arguments.output, read_manifest(arguments.manifest, arguments.encoding)
    check_writable(folder, (SUMMARY_NAME, INDEX_NAME), overwrite=True, inputs=[arguments.manifest])

    from napari_stmorph.workflows.batch import run_batch
    from napari_stmorph.workflows.outputs import Job

    def job_for(pair: "Pair") -> Job:
        """A pair's own cells go before the flags."""
        files = {name: path.absolute() for name in _SHARED_FILES if (path := vars(arguments)[name])}
        picks = argparse.Namespace(**vars(arguments) | pair.picks)
        return Job(
            **files | pair.files,
            fixed_picks=flags.picks_from(picks, "fixed"),
            moving_picks=flags.picks_from(picks, "moving"),
            options=options,
        )

    has_bar = not arguments.quiet and sys.stderr.isatty()
    counts = iter(range(1, len(pairs) + 1))
    with tqdm(total=len(pairs), unit="pair", disable=not has_bar) as bar:

        def show(pair: "Pair", row: "Row") -> None:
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
            scheduler=arguments.scheduler,
            workers=arguments.workers,
            overwrite=arguments.overwrite,
            progress=show,
        )
    failed, reused = sum(bool(row.reason) for row in rows), sum(row.reused for row in rows)
    if not arguments.quiet:
        console.say(f"{len(rows) - failed} ok ({reused} already done), {failed} failed.")
        console.say(f"Results are in {folder}. Open {folder / INDEX_NAME} first.")
    return SOME_FAILED if failed else 0
