"""Write the outputs of a saved result again, with a reader's verdicts, without registering.

Verdicts and repainted outlines, from napari or from a script, then reach the tables, the report
and the DICOM files. The result itself is never changed: in its own folder it stays as it is, and
another folder gets a copy.

examples:
  stmorph export results --overwrite
  stmorph export reviewed.stmorph -o for_the_archive --outputs findings report --dicom later_dicom/
"""

import argparse
from pathlib import Path

from napari_stmorph.cli import console, flags
from napari_stmorph.cli.summary import summarise
from napari_stmorph.workflows import names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RESULT [-o DIR] [options]"
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT", help="a result.stmorph, or the folder that holds it")
    flags.add_output_flags(parser, unless="that of RESULT")
    flags.add_kinds_flag(parser)
    add(
        "--dicom",
        type=Path,
        metavar="LATER",
        help="also write DICOM, in the study of this later scan. These files identify the patient",
    )
    add("--labels", type=Path, metavar="FILE", help="on the moving grid: structures to measure")
    flags.add_film_flags(parser)
    flags.add_findings_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from napari_stmorph.io.writer import check_writable, staged
    from napari_stmorph.workflows import dicom_outputs, outputs
    from napari_stmorph.workflows.job import reopen

    result = arguments.result / names.RESULT_NAME if arguments.result.is_dir() else arguments.result
    folder, kinds = arguments.output or result.parent, flags.kinds_from(arguments)
    frames, tiff = arguments.frames or outputs.FILM_FRAMES, arguments.film == "tiff"
    files = {name: getattr(arguments, name) for name in ("labels", "within", "dicom")}
    inputs = [result, *filter(None, files.values())]
    replaced, left = names.pair_names(folder), []
    if _holds(folder, result):  # the other files there are this result's, so they stay
        if arguments.sensitivity is not None or arguments.within:
            raise ValueError(
                f"Other findings would no longer match {result}, which is never changed. "
                "Write them into another folder, with -o DIR."
            )
        kinds = tuple(kind for kind in kinds if kind != "result")
        replaced = [
            *names.names_of(kinds),
            *[names.GROWTH_NAME] * bool(arguments.labels),
            *[names.TIFF_NAME] * tiff,
            *(names.dicom_names(folder) if arguments.dicom else ()),
        ]
        left = _left_behind(folder, replaced)
    check_writable(folder, replaced, overwrite=arguments.overwrite, inputs=inputs)
    if arguments.dicom:
        dicom_outputs.check_apart(folder, inputs)
    with (
        console.libraries_hushed(),
        console.progress_of("Exporting", quiet=arguments.quiet, opening=1, files=6) as stages,
    ):
        outcome = console.interruptible(
            lambda: reopen(result, arguments.sensitivity, frames * tiff, **files)
        )
        stages["opening"](1)
        folder.mkdir(parents=True, exist_ok=True)
        with staged(folder, replacing=replaced) as stage:
            console.interruptible(
                lambda: outputs.write_files(
                    outcome, stage, frames=frames, tiff=tiff, kinds=kinds, progress=stages["files"]
                )
            )
    console.show_warnings(left)
    summarise(outcome, folder / names.REPORT_NAME, quiet=arguments.quiet)
    return 0


def _holds(folder: Path, result: Path) -> bool:
    own = folder / names.RESULT_NAME
    return own.exists() and result.exists() and own.samefile(result)


def _left_behind(folder: Path, replaced: list[str]) -> list[str]:
    """Warnings of the files that show findings or growth, and that this export leaves as it is."""
    remedies = {
        **dict.fromkeys(names.KINDS["findings"][:1], "Add findings to --outputs."),
        names.REPORT_NAME: "Add report to --outputs.",
        names.SEGMENTATION_NAME: "Add --dicom with the later scan.",
    }
    warnings = [
        f"{folder / name} was not written again, so may lack the latest review. {remedy}"
        for name, remedy in remedies.items()
        if name not in replaced and (folder / name).exists()
    ]
    has_growth = names.GROWTH_NAME not in replaced and (folder / names.GROWTH_NAME).exists()
    if has_growth and names.REPORT_NAME in replaced:
        warnings.append("The new report shows no growth, which growth.csv still has. Add --labels.")
    return warnings
