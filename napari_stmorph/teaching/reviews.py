"""Examples from a group's reviewed results, and whether learning from them helps."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from napari_stmorph.findings.detector import survey
from napari_stmorph.findings.judge import Judge
from napari_stmorph.loading import load
from napari_stmorph.result.lesion_methods import lesions_of
from napari_stmorph.result.result import Result, aligned_pair, visits_of
from napari_stmorph.teaching.examples import Examples, shares_within
from napari_stmorph.teaching.fitting import adapted, surprise
from napari_stmorph.workflows.names import RESULT_NAME

MOST_FOLDS = 10
PROPOSALS = 3  # that stand for one finding, which is proposed at several scales


@dataclass(frozen=True, eq=False)
class Verdicts:
    """`findings` numbers the finding of each example. `unproposed` counts those that have none."""

    examples: Examples
    findings: np.ndarray
    unproposed: int

    @property
    def real(self) -> np.ndarray:
        return np.bincount(self.findings, self.examples.real) > 0

    @property
    def patients(self) -> np.ndarray:
        return self.examples.patients[np.unique(self.findings, return_index=True)[1]]

    def likeliest(self, log_odds: np.ndarray) -> np.ndarray:
        """Each finding's log odds, from those of the examples."""
        return np.maximum.reduceat(log_odds, np.unique(self.findings, return_index=True)[1])


def read_verdicts(folder: Path, judge: Judge) -> Verdicts:
    """From every saved result below a folder. Results that share a scan are one patient's."""
    parts, owners, scans, unproposed = [], [], [], 0
    for number, path in enumerate(_saved_results(folder)):
        for result, outlines in _reviewed(load(path)):
            scans += [(number, zlib.crc32(v.leading.values.tobytes())) for v in visits_of(result)]
            found = list(_examples(result, outlines, judge))
            unproposed += len(outlines) - len(found)
            parts += found
            owners += [number] * len(found)
    if len({bool(part.real[0]) for part in parts}) < 2:
        raise ValueError(
            f"The saved results below {folder} do not hold both accepted and rejected findings. "
            "Judge lesions or findings in `stmorph view`, save the results, and try again."
        )
    files, checksums = np.array(scans).T
    holds = sparse.csr_array((np.ones(len(files)), (files, np.unique_inverse(checksums)[1])))
    _, patients = connected_components(holds @ holds.T)
    sizes = [len(part) for part in parts]
    examples = replace(Examples.joined(parts), patients=patients[owners].repeat(sizes).astype(str))
    return Verdicts(examples, np.arange(len(parts)).repeat(sizes), unproposed)


def _saved_results(folder: Path) -> list[Path]:
    """Without the kept copies of replaced reviews, and the pairs that a saved series holds too."""
    return [
        path
        for path in sorted(folder.rglob("*.stmorph"))
        if not path.match("*.kept-*")
        and not (path.match("pair-*") and path.with_name(RESULT_NAME).exists())
    ]


def _reviewed(found: Any) -> Iterator[tuple[Result, list[tuple[np.ndarray, bool]]]]:
    """Each pair, with the pixels of its judged findings and whether they are real.

    A finding without a verdict takes its lesion's. One that was erased is false, and one that was
    drawn or repainted is real.
    """
    lesions = lesions_of(found).record.lesions
    of_lesions = {key: lesion.verdict for lesion in lesions for key in lesion.findings}
    for end, pair in enumerate(getattr(found, "pairs", [found]), start=1):
        result = getattr(pair, "arrays", pair)
        review, outlines = result._reading.current(), []
        for label, mark in review.shown().items():
            verdict = mark.verdict
            if verdict == "unreviewed":
                verdict = of_lesions.get((end, label), verdict)
            if verdict != "unreviewed" or mark.repainted:
                outlines.append((mark.pixels, verdict != "rejected"))
        for label, mark in review.marks.items():
            if not mark.pixels.size and label in review.candidates:
                outlines.append((review.candidates[label].pixels, False))
        yield result, outlines


def _examples(
    result: Result, outlines: list[tuple[np.ndarray, bool]], judge: Judge
) -> Iterator[Examples]:
    """For each outline, the likeliest proposals within it, if it has any."""
    if not outlines or not (pair := aligned_pair(result)).comparable:
        return
    if not (found := survey(pair)).described:
        return
    every = Examples.of(found, "")
    order = np.argsort(-judge.log_odds(every.features, every.support))
    for pixels, is_real in outlines:
        mask = np.zeros(pair.shape, bool)
        mask.put(pixels, True)
        if count := len(rows := order[shares_within(found, mask)[order] > 0.5][:PROPOSALS]):
            real, weights = np.full(count, is_real), np.full(count, 1 / count)
            yield replace(every[rows], real=real, weights=weights)


def comparison(verdicts: Verdicts, judge: Judge) -> list[str]:
    """Lines that set `judge` beside its adaptation, on patients that the latter has not seen."""
    examples, real = verdicts.examples, verdicts.real
    names, patients = np.unique(verdicts.patients, return_inverse=True)
    if len(names) < 2:
        return ["With one patient there is none to leave out, so it is not known whether it helps."]
    before = judge.log_odds(examples.features, examples.support)
    after, folds = before.copy(), min(len(names), MOST_FOLDS)
    for fold in range(folds):
        rows = np.isin(examples.patients, names[fold::folds])
        taught = adapted(judge, examples[~rows], "")
        after[rows] = taught.log_odds(examples[rows].features, examples.support[rows])
    lines, losses = ["On patients that were left out of the teaching:"], []
    for name, log_odds in ("before", before), ("after", after):
        log_odds = verdicts.likeliest(log_odds)
        losses.append(surprise(log_odds, real))
        lines.append(
            f"  {name:6}  keeps {np.sum(real & (log_odds >= 0))} of {real.sum()} accepted, drops "
            f"{np.sum(~real & (log_odds < 0))} of {np.sum(~real)} rejected; "
            f"log loss {losses[-1].mean():.2f}"
        )
    gains = np.bincount(patients, losses[0] - losses[1]) / np.bincount(patients)
    return [*lines, _conclusion(gains)]


def _conclusion(gains: np.ndarray) -> str:
    """From each patient's fall in log loss, by a one-sided t-test at 5%."""
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    if gains.mean() > special.stdtrit(len(gains) - 1, 0.95) * error:
        return "Teaching helped."
    if gains.mean() > 0:
        return "Teaching may have helped, but the gain is within the noise. Review more patients."
    return "Teaching did not help. Keep the model that you have."
