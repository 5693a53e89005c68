"""What the shipped model learns from: real pairs with planted lesions, and simulations."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from tqdm import tqdm

import napari_stmorph.sitk
from napari_stmorph.findings.detector import Survey, survey
from napari_stmorph.findings.scales import brightness
from napari_stmorph.model.filters import nearest_on
from napari_stmorph.result.result import aligned_pair
from napari_stmorph.teaching.artefacts import as_magnetic, disturb, misalign, vary
from napari_stmorph.teaching.canvas import Canvas, Random
from napari_stmorph.teaching.examples import Examples, shares_within
from napari_stmorph.teaching.planting import plant
from napari_stmorph.teaching.simulated import LESIONS, simulated

SUITES = ("follow_up", "rescan", "abdomen", "phases")  # those whose terms allow it
SIMULATED = "simulated"
SIMULATIONS = {1: 20, 2: 110, 3: 6}  # in each round, by dimension
SLICES = 4  # of each real pair, in each round
PLANTED = 45  # tries in a real volume
# A chance is that in a pair with so many changes, by dimension, however many were planted.
USUAL_CHANGES = {1: 1, 2: 1, 3: 6}
MARK_WEIGHT = 0.3  # readers' marks recur in every round
NEAR_MARK = 2  # mm
FAINT, FAINT_KEPT = 3.5, 0.3  # a volume has many false proposals of less evidence: a share will do


def all_examples(data: Path, rounds: int) -> Examples:
    """The same folder and number of rounds give the same examples."""
    return Examples.joined([each[each.weights > 0] for each, _ in surveyed(data, rounds)])


def surveyed(data: Path, rounds: int) -> Iterator[tuple[Examples, Survey]]:
    """The examples of each pair that has any, with the survey that they come from."""
    if lacking := [suite for suite in SUITES if not (data / suite).is_dir()]:
        raise ValueError(f"{data} lacks {lacking[0]}/. docs/benchmarks.md describes its layout.")
    random = np.random.default_rng(0)
    real = (
        (patient, part)
        for patient, canvas in real_pairs(data)
        for part in planted_pairs(canvas, random, rounds)
    )
    made = ((SIMULATED, canvas) for canvas in simulated_pairs(random, rounds))
    for patient, canvas in tqdm(itertools.chain(real, made), unit=" pairs", disable=None):
        if canvas.covered[0].any() and (found := survey(canvas.pair())).described:
            yield examples_of(found, canvas, patient, random), found


def real_pairs(data: Path) -> Iterator[tuple[str, Canvas]]:
    """Each patient's name and registered pair, from a folder laid out as for the benchmarks."""
    for suite in SUITES:
        for path in sorted((data / suite).iterdir()):
            patient = suite if suite == "rescan" else path.stem  # one head, in several positions
            yield patient, _from_folder(path) if path.is_dir() else _from_archive(path)


def _from_folder(folder: Path) -> Canvas:
    visits = (
        [folder / f"{side}.nii.gz", *sorted(folder.glob(f"{side}_t?.nii.gz"))]
        for side in ("fixed", "moving")
    )
    canvas = Canvas.of(aligned_pair(napari_stmorph.sitk.register(*visits).arrays))
    if (marks := folder / "changed.nii.gz").exists():
        marked = sitk.GetArrayFromImage(sitk.ReadImage(marks)) > 0
        away, nearest = ndimage.distance_transform_edt(~marked, canvas.spacing, True, True)
        canvas.marked[...] = ndimage.label(marked)[0][tuple(nearest)] * (away <= NEAR_MARK)
    return canvas


def _from_archive(path: Path) -> Canvas:
    with np.load(path) as case:
        result = napari_stmorph.register(
            case["fixed"], case["moving"], spacing=tuple(case["spacing"])
        )
        canvas = Canvas.of(aligned_pair(result))
        if "treated" in case:  # a tumour's place, which nobody has outlined
            canvas.unknown = case["treated"] > 0
    return canvas


def planted_pairs(canvas: Canvas, random: Random, rounds: int) -> Iterator[Canvas]:
    """Variants of a real pair: volumes, and slices along any fine axis."""
    count = len(canvas.scans)
    for number in range(rounds):
        # With several sequences, every other round shows one of them alone.
        alone = slice(first := number // 2 % count, first + 1)
        parts = [canvas.cut((), alone if number % 2 else slice(None))]
        if number and canvas.spacing[0] < 4 and random.random() < 0.5:
            parts = [parts[0].thickened(int(random.integers(2)))]
        for _ in range(SLICES):
            areas = canvas.organ.sum(axis=(1, 2)) + 1.0
            parts.append(
                canvas.cut((int(random.choice(len(areas), p=areas / areas.sum())),), alone)
            )
        for part in parts:
            if alone.start and len(part.scans) == 1:  # the marks were drawn on the leading one
                part.unknown, part.marked = (
                    part.unknown | (part.marked > 0),
                    np.zeros_like(part.marked),
                )
            if number:
                if part.hounsfield and random.random() < 0.35:
                    as_magnetic(part, random)
                misalign(part, random)
                vary(part, random)
                disturb(part, random)
            plant(part, random, PLANTED if len(part.shape) == 3 else LESIONS[2])
            yield part


def simulated_pairs(random: Random, rounds: int) -> Iterator[Canvas]:
    for ndim, count in SIMULATIONS.items():
        for _ in range(rounds * count):
            yield simulated(random, ndim)


def examples_of(found: Survey, canvas: Canvas, patient: str, random: Random) -> Examples:
    """Every proposal. Only those that are clearly real or clearly false have any weight."""
    examples = Examples.of(found, patient)
    planted, marked, unknown = (
        shares_within(found, mask)
        for mask in (canvas.planted > 0, canvas.marked > 0, canvas.unknown)
    )
    evidence, by_flow = examples.features["total_evidence"], examples.features["by_flow"] > 0
    in_any = planted + marked + unknown
    planted *= _painted_shares(found, canvas) > 0.5
    real = _leading(_numbers_at(found, canvas.planted) * (planted > 0.5), evidence, by_flow)
    real |= _leading(
        _numbers_at(found, canvas.marked) * (marked > 0.5) * ~by_flow, evidence, by_flow
    )
    false = in_any < 0.2
    usual = min(USUAL_CHANGES[len(canvas.shape)] / max(canvas.lesions, 1), 1)
    is_faint = false & (len(canvas.shape) == 3) & (examples.features["peak_evidence"] < FAINT)
    weights = np.select([is_faint, false, planted > 0.5], [1 / FAINT_KEPT, 1, usual], MARK_WEIGHT)
    kept = (real | false) & ~(is_faint & (random.random(len(real)) > FAINT_KEPT))
    return replace(examples, real=real, weights=weights * kept)


def _numbers_at(found: Survey, numbers: np.ndarray) -> np.ndarray:
    """The value of a label map at each proposal's peak."""
    frame = found.frame
    maps = [nearest_on(numbers[frame.box], lattice.grid) for lattice in frame.lattices]
    return np.concatenate([maps[each.level].take(each.peaks) for each, _, _ in found.described])


def _painted_shares(found: Survey, canvas: Canvas) -> np.ndarray:
    """How much of each proposal's signal was painted: its change, or the contrast that swelled."""
    box, pyramids, shares = found.frame.box, [], []
    for sequence, painted in zip(found.pair.sequences, canvas.painted, strict=True):
        earlier, later = (
            brightness(sequence, scan[box]) - brightness(sequence, scan[box] - part[box])
            for scan, part in zip((sequence.earlier, sequence.later), painted, strict=True)
        )
        pyramids.append(
            [found.frame.pyramid(each) for each in (later - earlier, (later + earlier) / 2)]
        )
    for proposals, features, _ in found.described:
        added = proposals.mean(pyramids[proposals.sequence][proposals.by_flow][proposals.level])
        if proposals.by_flow:
            growth = proposals.mean(proposals.scale.growth)
            added *= np.sign(growth)
        shares.append(proposals.signs * added / features["height"])
    return np.concatenate(shares)


def _leading(numbers: np.ndarray, evidence: np.ndarray, by_flow: np.ndarray) -> np.ndarray:
    """The proposals that stand for their lesion. Its weak fragments look like any noise."""
    groups = 2 * numbers.astype(int) + by_flow
    best = np.zeros(groups.max() + 1)
    np.maximum.at(best, groups, evidence)
    return (numbers > 0) & (evidence > best[groups] / 2)
