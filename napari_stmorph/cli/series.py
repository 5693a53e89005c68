"""Follow a patient's lesions through several visits, or structures through a cine.

Give a patient's folder, whose visits and sequences are then found, or the scans, earliest first.
One DICOM cine or 4D file is taken phase by phase. Run again with a further visit, it registers only
the new interval, and keeps the review.

examples:
  stmorph series patient/ --plan
  stmorph series patient/ -o out --sequences T1C FLAIR
  stmorph series jan.nii.gz apr.nii.gz dec.nii.gz --times 0 3 11 --labels jan_labels.nii.gz -o out
  stmorph series cine/ --slice 4 -o out
"""

import argparse
from pathlib import Path

from napari_stmorph.cli import flags, results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (PATIENT_FOLDER | SCAN...) -o DIR [options]"
    meaning = "a patient's folder; or a scan or a study's folder for each visit, earliest first"
    parser.add_argument("scans", type=Path, nargs="+", metavar="SCAN", help=meaning)
    parser.add_argument(
        "--stack", action="store_true", help="take the slices of a 3D file as times (a TIFF film)"
    )
    flags.add_job_flags(parser, is_series=True)


def run(arguments: argparse.Namespace) -> int:
    return results.run_job(flags.job_from(arguments, arguments.scans, is_series=True), arguments)
