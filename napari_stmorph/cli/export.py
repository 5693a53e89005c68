"""Write the outputs of a saved pair or series again, with a reader's review, without registering.

Verdicts, outlines and targets, from napari or from a script, then reach the tables, the report and
the DICOM files. The result itself is never changed: in its own folder it stays as it is, and
another folder gets a copy.

examples:
  stmorph export results --overwrite
  stmorph export results -o with_targets --targets 1 2
  stmorph export reviewed.stmorph -o for_the_archive --outputs lesions report --dicom patient/
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from napari_stmorph.cli import flags, results
from napari_stmorph.workflows import names
from napari_stmorph.workflows.progress import Progress

if TYPE_CHECKING:
    from napari_stmorph.workflows.outcome import Outcome

_OPENING = 1 / 6  # of the time that the files take


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RESULT [-o DIR] [options]"
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT", help="a result.stmorph, or the folder that holds it")
    flags.add_output_flags(parser, unless="that of RESULT")
    flags.add_kinds_flag(parser)
    add(
        "--dicom",
        type=Path,
        action="append",
        default=[],
        metavar="SCANS",
        help="also write DICOM, in the studies of these scans: the later one, or a patient's "
        "folder. It may be repeated. These files identify the patient",
    )
    add("--case", default="", metavar="NAME", help="what the report calls the case")
    flags.add_film_flags(parser)
    flags.add_guidance_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from napari_stmorph.workflows import dicom_outputs
    from napari_stmorph.workflows.keeping import destination
    from napari_stmorph.workflows.running import reopened

    result, added = names.result_in(arguments.result), flags.guidance_from(arguments)
    folder, kinds = arguments.output or result.parent, flags.kinds_from(arguments)
    inputs, replaced = [result, *added.inputs, *arguments.dicom], list(names.ALL_NAMES)
    if is_own := _holds(folder, result):  # the other files there are this result's, so they stay
        if added.sensitivity is not None or added.within or added.model:
            raise ValueError(
                f"Other findings would no longer match {result}, which is never changed. "
                "Write them into another folder, with -o DIR."
            )
        kinds = tuple(kind for kind in kinds if kind != "result")
        replaced = [
            *names.names_of(kinds),
            *names.GROWTH_NAMES * bool(added.labels or any(added.visit_labels[:1])),
            *[names.TIFF_NAME] * (arguments.film == "tiff"),
            *names.DICOM_NAMES * bool(arguments.dicom),
        ]

    with destination(folder, replaced, overwrite=arguments.overwrite, inputs=inputs) as place:
        if result.exists():
            place.check_free()
        if arguments.dicom:
            dicom_outputs.check_apart(folder, inputs)

        def work(_: Progress) -> "Outcome":
            outcome, is_changed = reopened(
                result,
                added,
                case=arguments.case,
                dicom=arguments.dicom,
                tiff_frames=flags.tiff_frames(arguments),
            )
            if outcome.is_series:
                _check_series_kinds(arguments)
            if is_own:
                place.notes += _left_behind(folder, replaced, is_changed=is_changed)
            return outcome

        results.write(place, work, arguments, kinds, title="Exporting", share=_OPENING)
    return 0


def _holds(folder: Path, result: Path) -> bool:
    own = folder / names.RESULT_NAME
    return own.exists() and result.exists() and own.samefile(result)


def _check_series_kinds(arguments: argparse.Namespace) -> None:
    picked = flags.kinds_from(arguments) if arguments.outputs else ()
    if others := [kind for kind in picked if kind not in names.SERIES_KINDS]:
        raise ValueError(
            f"A series has no {others[0]}. Export one of its intervals, such as "
            f"{names.PAIR_NAME.format(0)}, or pick from {', '.join(names.SERIES_KINDS)}."
        )


def _left_behind(folder: Path, replaced: list[str], *, is_changed: bool) -> list[str]:
    """Warnings of the files that show lesions or findings, and that this export leaves alone."""
    dicom = names.present(folder, [names.SEGMENTATION_NAME, names.LESION_OUTLINES_NAME])[:1]
    remedies = {
        **{names.KINDS[k][0]: f"Add {k} to --outputs." for k in ("lesions", "findings", "report")},
        **dict.fromkeys(dicom, "Add --dicom with the scans."),
    }
    written = names.present(folder, replaced)
    warnings = [
        f"{folder / name} was not written again, so may lack the latest review. {remedy}"
        for name, remedy in remedies.items()
        if name not in written and (folder / name).exists()
    ]
    has_growth = names.GROWTH_NAME not in replaced and (folder / names.GROWTH_NAME).exists()
    if has_growth and names.REPORT_NAME in replaced:
        warnings.append("The new report shows no growth, which growth.csv still has. Add --labels.")
    if is_changed:
        warnings.append(
            f"{names.RESULT_NAME} is never changed, so it lacks these labels or targets. For a "
            "result that has them, write into another folder, with -o DIR."
        )
    return warnings
