"""Register two scans, and write the maps, transforms, film, findings and report.

FIXED is the later scan and MOVING the earlier one: "new" and "growth" read that way. Each is a
DICOM file or folder, or a NIfTI, MetaImage, NRRD, PNG, TIFF, JPEG or .npy file.

examples:
  stmorph register later.nii.gz earlier.nii.gz -o results --labels earlier_labels.nii.gz
  stmorph register later_dicom/ earlier_dicom/ -o results --dicom
  stmorph register cine/ cine/ --fixed-phase 7 --moving-phase 0 --slice 4 -o results
"""

import argparse
from pathlib import Path

from napari_stmorph.cli import console, flags
from napari_stmorph.cli.summary import summarise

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
    flags.add_kinds_flag(parser)
    flags.add_dicom_flag(parser)
    flags.add_film_flags(parser)
    flags.add_findings_flags(parser)
    files = parser.add_argument_group("other inputs")
    for name, meaning in _FILES.items():
        files.add_argument("--" + name.replace("_", "-"), type=Path, metavar="FILE", help=meaning)
    flags.add_pick_flags(parser, ("fixed", "moving"))
    flags.add_option_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    options = flags.options_from(arguments)

    from napari_stmorph.io.writer import check_writable, staged
    from napari_stmorph.workflows import dicom_outputs, names, outputs
    from napari_stmorph.workflows.job import Job, run_job

    folder, kinds = arguments.output, flags.kinds_from(arguments)
    given = ("fixed", "moving", *_FILES, "within", "sensitivity", "dicom")
    job = Job(
        **{name: getattr(arguments, name) for name in given},
        fixed_picks=flags.picks_from(arguments, "fixed"),
        moving_picks=flags.picks_from(arguments, "moving"),
        options=options,
    )
    replaced = names.pair_names(folder)
    check_writable(folder, replaced, overwrite=arguments.overwrite, inputs=job.inputs)
    if job.dicom:
        dicom_outputs.check_apart(folder, job.inputs)
    frames, tiff = arguments.frames or outputs.FILM_FRAMES, arguments.film == "tiff"
    with (
        console.libraries_hushed(),
        console.progress_of("Registering", quiet=arguments.quiet, job=1, files=1) as stages,
    ):
        outcome = console.interruptible(lambda: run_job(job, stages["job"], frames * tiff))
        folder.mkdir(parents=True, exist_ok=True)
        with staged(folder, replacing=replaced) as stage:
            console.interruptible(
                lambda: outputs.write_files(
                    outcome, stage, frames=frames, tiff=tiff, kinds=kinds, progress=stages["files"]
                )
            )
    summarise(outcome, folder / names.REPORT_NAME, quiet=arguments.quiet)
    return 0
