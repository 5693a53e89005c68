"""Register two scans, and write the maps, transforms, film, findings and report.

FIXED is the later scan and MOVING the earlier one: "new" and "growth" read that way. Each is a
DICOM file or folder, or a NIfTI, MetaImage, NRRD, PNG, TIFF, JPEG or .npy file.

examples:
  stmorph register later.nii.gz earlier.nii.gz -o results --labels earlier_labels.nii.gz
  stmorph register cine/ cine/ --fixed-phase 7 --moving-phase 0 --slice 4 -o results
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from napari_stmorph.cli import console, flags

if TYPE_CHECKING:
    from napari_stmorph.workflows.outputs import Outcome

FINDINGS_SHOWN = 3

_FILES = {
    "mask": "on the fixed grid: the voxels that count",
    "change_mask": "on the fixed grid: where change is expected, and costs little",
    "labels": "on the moving grid: structures to measure before and after, in growth.csv",
    "initial_transform": "a linear ITK transform (.tfm, .mat, .h5) to start from",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FIXED MOVING -o DIR [options]"
    parser.add_argument("fixed", type=Path, metavar="FIXED", help="the later scan")
    parser.add_argument("moving", type=Path, metavar="MOVING", help="the earlier scan")
    flags.add_output_flags(parser)
    flags.add_film_flags(parser)
    files = parser.add_argument_group("other inputs")
    for name, meaning in _FILES.items():
        files.add_argument("--" + name.replace("_", "-"), type=Path, metavar="FILE", help=meaning)
    flags.add_pick_flags(parser, ("fixed", "moving"))
    flags.add_option_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    options = flags.options_from(arguments)

    from napari_stmorph.io.writer import check_writable, staged
    from napari_stmorph.workflows import outputs

    folder = arguments.output
    job = outputs.Job(
        **{name: getattr(arguments, name) for name in ("fixed", "moving", *_FILES)},
        fixed_picks=flags.picks_from(arguments, "fixed"),
        moving_picks=flags.picks_from(arguments, "moving"),
        options=options,
    )
    names = outputs.OUTPUTS + outputs.OPTIONAL_OUTPUTS
    check_writable(folder, names, overwrite=arguments.overwrite, inputs=job.inputs)
    frames, tiff = arguments.frames or outputs.FILM_FRAMES, arguments.film == "tiff"
    with console.libraries_hushed(), console.progress_bar(quiet=arguments.quiet) as progress:
        outcome = console.interruptible(lambda: outputs.run_job(job, progress, frames * tiff))
    folder.mkdir(parents=True, exist_ok=True)
    with staged(folder, replacing=outputs.OPTIONAL_OUTPUTS) as stage:
        console.interruptible(lambda: outputs.write_files(outcome, stage, frames=frames, tiff=tiff))
    summarise(outcome, folder / outputs.REPORT_NAME, quiet=arguments.quiet)
    return 0


def summarise(outcome: "Outcome", report: Path, *, quiet: bool) -> None:
    found = outcome.found
    console.show_warnings(found.warnings)
    if quiet:
        return
    quality, table = found.arrays.quality, found.findings().table
    unit, count = f"mm{len(found.fixed_geometry.shape)}", len(table["label"])
    lines = [
        f"From {outcome.names[1]} (moving, earlier) to {outcome.names[0]} (fixed, later):",
        f"  rms difference  {quality.residual_before:.4g} before, "
        f"{quality.residual_after:.4g} after",
        f"  folded voxels   {quality.folded_fraction:.2%}",
        f"  findings        {count}",
    ]
    for row in range(min(count, FINDINGS_SHOWN)):
        place = ", ".join(f"{table[name][row]:.1f}" for name in table if name.endswith("_mm"))
        size = table[f"size_{unit}"][row]
        lines.append(f"    {table['kind'][row]}, {size:.5g} {unit}, at ({place}) mm")
    console.say("\n".join([*lines, f"Results are in {report.parent}. Open {report} first."]))
