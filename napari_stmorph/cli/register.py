"""Compare two visits: measure their lesions, and write the maps, transforms, film and report.

FIXED is the later scan and MOVING the earlier one: "new" and "growth" read that way. Each is a
study's folder, a DICOM file or folder, or a NIfTI, MetaImage, NRRD, PNG, TIFF, JPEG or .npy file.
The sequences of two study folders are matched, and compared together.

examples:
  stmorph register later.nii.gz earlier.nii.gz -o results --labels earlier_labels.nii.gz
  stmorph register later_study/ earlier_study/ -o results --sequences FLAIR T2 --dicom
  stmorph register cine/ cine/ --fixed-phase 7 --moving-phase 0 --slice 4 -o results
"""

import argparse
from pathlib import Path

from napari_stmorph.cli import flags, results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FIXED MOVING -o DIR [options]"
    parser.add_argument("fixed", type=Path, metavar="FIXED", help="the later scan")
    parser.add_argument("moving", type=Path, metavar="MOVING", help="the earlier scan")
    flags.add_job_flags(parser, is_series=False)


def run(arguments: argparse.Namespace) -> int:
    job = flags.job_from(arguments, [arguments.moving, arguments.fixed], is_series=False)
    return results.run_job(job, arguments)
