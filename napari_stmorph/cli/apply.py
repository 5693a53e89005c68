"""Carry another image or a label map along a saved result.

IMAGE lies where the moving scan does, on any grid, and is written on the fixed grid.
With --inverse it goes the other way. Along a series, it goes from the first visit to the last.

example:
  stmorph apply results/result.stmorph earlier_labels.nii.gz --labels -o later_labels.nii.gz
"""

import argparse
from pathlib import Path

from napari_stmorph.cli import console, flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RESULT IMAGE -o FILE [options]"
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT", help="a result.stmorph, or the folder that holds it")
    add("image", type=Path, metavar="IMAGE", help="an image file or a DICOM folder")
    flags.add_output_flags(parser, "FILE")
    add("--labels", action="store_true", help="IMAGE is a label map: add no value that it lacks")
    add("--inverse", action="store_true", help="carry from the fixed scan to the moving grid")
    add("--order", type=int, choices=(0, 1, 3), default=1, help="nearest, linear (default), cubic")
    add(
        "--fill",
        type=float,
        metavar="N",
        help="the value beyond IMAGE (its edge; labels: 0)",
    )
    flags.add_pick_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from napari_stmorph.atomic import staged
    from napari_stmorph.io.images import notes
    from napari_stmorph.io.reader import Scan
    from napari_stmorph.io.writer import check_writable, image_files, write_image
    from napari_stmorph.physical.resample import read_to_carry
    from napari_stmorph.physical.result import PhysicalResult
    from napari_stmorph.sitk import load
    from napari_stmorph.workflows.names import result_in
    from napari_stmorph.workflows.outcome import grids_of

    target, result = arguments.output, result_in(arguments.result)
    inputs = (result, arguments.image)
    check_writable(target.parent, image_files(target), overwrite=arguments.overwrite, inputs=inputs)
    with console.libraries_hushed():
        scan = Scan(arguments.image, **flags.picks_from(arguments))
        labels = arguments.labels or scan.is_outline
        found = console.interruptible(lambda: load(result))
        grid = grids_of(found)[-1 if arguments.inverse else 0]
        image = console.interruptible(lambda: read_to_carry(scan, grid, labels=labels))
    how = arguments.inverse, arguments.order, arguments.fill
    if isinstance(found, PhysicalResult):
        moved = console.interruptible(lambda: found.warp(image, labels, *how))
    elif how == (False, 1, None):
        moved = console.interruptible(lambda: found.warp(image, labels))
    else:
        raise ValueError(
            f"--inverse, --order and --fill need one pair, and {result} is a series. Give one of "
            "its intervals, such as pair-000.stmorph."
        )
    target.parent.mkdir(parents=True, exist_ok=True)
    # The folder is not held, so that several images can be carried into it at once.
    with staged(target.parent, overwrite=arguments.overwrite) as stage:
        console.interruptible(lambda: write_image(moved, stage / target.name))
    console.show_warnings([*(f"image: {note}" for note in notes(image)), *found.warnings])
    if not arguments.quiet:
        console.say(f"Wrote {target}, on the {'moving' if arguments.inverse else 'fixed'} grid.")
    return 0
