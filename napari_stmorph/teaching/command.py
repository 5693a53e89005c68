"""`stmorph teach`: fit the judge of findings to reviewed results, or learn it anew."""

import argparse
import importlib.util
from dataclasses import replace
from pathlib import Path

SUMMARY = "fit the model that judges findings to your reviewed results"
ROUNDS = 14


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, help="saved results with accepted and rejected findings or lesions"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the model to write (.npz)"
    )
    parser.add_argument(
        "--model", type=Path, metavar="FILE", help="start from this model, not the shipped one"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    anew = parser.add_argument_group("learning the shipped model again")
    anew.add_argument(
        "--planted",
        action="store_true",
        help="the folder holds the benchmarks' scans: plant lesions in them, and grow new trees",
    )
    anew.add_argument(
        "--rounds", type=int, default=ROUNDS, help="of planting in each pair (default %(default)s)"
    )
    anew.add_argument(
        "--left-out",
        type=Path,
        metavar="FOLDER",
        help="also write PATIENT.npz there, a model that has not seen that patient",
    )


def run(arguments: argparse.Namespace) -> int:
    from napari_stmorph.io.writer import check_writable

    if not arguments.folder.is_dir():
        raise ValueError(f"{arguments.folder} is not a folder. Give the folder of your results.")
    if arguments.output.suffix != ".npz":
        raise ValueError(f"The model's name must end in .npz, unlike {arguments.output}.")
    output, inputs = arguments.output, [arguments.model] if arguments.model else []
    check_writable(output.parent, [output.name], overwrite=arguments.overwrite, inputs=inputs)
    for folder in filter(None, (output.parent, arguments.left_out)):
        folder.mkdir(parents=True, exist_ok=True)
    (_learn_anew if arguments.planted else _adapt)(arguments)
    print(f"Wrote {arguments.output}. Select it with --model {arguments.output}")
    return 0


def _adapt(arguments: argparse.Namespace) -> None:
    from napari_stmorph.findings.judge import load_judge, shipped_judge
    from napari_stmorph.teaching.fitting import adapted, save_judge
    from napari_stmorph.teaching.reviews import comparison, read_verdicts

    judge = load_judge(arguments.model) if arguments.model else shipped_judge()
    verdicts = read_verdicts(arguments.folder, judge)
    real, patients = verdicts.real, len(set(verdicts.patients))
    print(f"Findings: {real.sum()} accepted, {(~real).sum()} rejected. Patients: {patients}.")
    if verdicts.unproposed:
        print(f"Left out, since the detector proposes nothing there: {verdicts.unproposed}.")
    print(*comparison(verdicts, judge), sep="\n")
    save_judge(adapted(judge, verdicts.examples, arguments.output.stem), arguments.output)


def _learn_anew(arguments: argparse.Namespace) -> None:
    if importlib.util.find_spec("sklearn") is None:
        raise ValueError('--planted needs scikit-learn: pip install "napari-stmorph[teach]"')
    if arguments.rounds < 1:
        raise ValueError(f"--rounds must be at least 1, not {arguments.rounds}.")
    from napari_stmorph.teaching.boosting import boosted, left_out_judges, optimism
    from napari_stmorph.teaching.fitting import save_judge
    from napari_stmorph.teaching.lessons import all_examples

    examples = all_examples(arguments.folder, arguments.rounds)
    print(f"Proposals: {examples.real.sum()} real, {(~examples.real).sum()} false.")
    left_out = left_out_judges(examples)
    shift = optimism(examples, left_out)
    print(f"On patients that were left out, the log odds were {shift:.2f} too high.")
    save_judge(replace(boosted(examples, arguments.output.stem), optimism=shift), arguments.output)
    for patient, judge in left_out.items() if arguments.left_out else ():
        save_judge(replace(judge, optimism=shift), arguments.left_out / f"{patient}.npz")
