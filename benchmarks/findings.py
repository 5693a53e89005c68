"""How many lesions `findings` catches, how well it outlines them, and how often it is wrong.

python benchmarks/findings.py [--data FOLDER] [--models FOLDER] [SUITE ...]

The suites of real follow-up scans need the folder. docs/benchmarks.md describes its layout.
`stmorph teach --planted --left-out` writes the models that have not seen each patient.
"""

import argparse
import time
from pathlib import Path

import cases
import numpy as np
import SimpleITK as sitk
from figures import dice
from scipy import ndimage

import napari_stmorph
from napari_stmorph.findings.detector import detect
from napari_stmorph.result.result import aligned_pair
from napari_stmorph.teaching.canvas import Canvas
from napari_stmorph.teaching.planting import plant

SEEDS = (1000, 2000, 3000, 4000, 5000)
CAUGHT = 0.5  # the Dice that one finding must reach with a painted lesion
SMALLEST_MARK = 50  # mm^3
SEQUENCES = ("t1c", "flair", "t2")
FALSE_FINDINGS = 3  # a pair, at which one sequence is compared with three


def timed(register, *scans, model=None, **options):
    """The result, its findings, and their processor time over that of the registration."""
    start = time.process_time()
    result = register(*scans, **options)
    result.change  # noqa: B018  (any use of a result needs it, so it counts as registration)
    middle = time.process_time()
    findings = result.review(model=model)
    return result, findings, (time.process_time() - middle) / (middle - start)


def painted(suite, data):
    for case in (case for seed in SEEDS for case in cases.load(suite, data, seed).values()):
        _, findings, cost = timed(napari_stmorph.register, case["fixed"], case["moving"])
        row = {"false": len(findings), "cost": cost}
        if "lesion" in case:
            dices = [dice(findings.labels == k, case["lesion"]) for k in findings.table["label"]]
            best = max(dices, default=0)
            row |= {"false": len(findings) - (best > 0), "caught": best >= CAUGHT, "dice": best}
        yield row


def are_real(labels, truth, spacing, near_mm):
    """For each finding in order: whether a third of it lies near the truth."""
    near = ndimage.distance_transform_edt(~truth, spacing) <= near_mm
    return np.array(ndimage.mean(near, labels, np.unique(labels[labels > 0]))) >= 1 / 3


def left_out(models, patient):
    return models / f"{patient}.npz" if models else None


def patients(folder, models=None, patient=None, further=False):
    for case in sorted(folder.iterdir()):
        scans = (
            [case / f"{side}.nii.gz", *(sorted(case.glob(f"{side}_t?.nii.gz")) if further else ())]
            for side in ("fixed", "moving")
        )
        model = left_out(models, patient or case.name)
        found, findings, cost = timed(napari_stmorph.sitk.register, *scans, model=model)
        yield case, found, sitk.GetArrayFromImage(findings.labels), cost


def mask(image):
    return sitk.GetArrayFromImage(sitk.ReadImage(image) if isinstance(image, Path) else image) > 0


def follow_up(data, models, further=False):
    for patient, found, labels, cost in patients(data / "follow_up", models, further=further):
        marked, spacing = mask(patient / "changed.nii.gz"), found.arrays.options.spacing
        real = are_real(labels, marked, spacing, 2)
        marks, _ = ndimage.label(marked, np.ones((3, 3, 3)))
        sizes = np.bincount(marks.ravel())[1:] * np.prod(spacing)
        touched = marks[np.isin(labels, np.unique(labels[labels > 0])[real])]
        wanted = 1 + np.flatnonzero(sizes >= SMALLEST_MARK)
        plain = np.intersect1d(wanted, marks[mask(patient / "plain.nii.gz")])
        yield {
            "findings": len(real),
            "caught": np.isin(wanted, touched).mean(),
            "plain": len(plain),
            "plain_caught": np.isin(plain, touched).sum(),
            "real": real.sum() / max(len(real), 1),
            "first_five": real[:5].sum() / max(len(real[:5]), 1),
            "dice": dice(labels > 0, marked),
            "cost": cost,
        }


def sequences(data, models):
    return follow_up(data, models, further=True)


def tumour(data, _):
    for patient, found, labels, cost in patients(data / "tumour"):
        moved = mask(found.warp(patient / "moving_seg.nii.gz", labels=True))
        truth = moved | mask(patient / "fixed_seg.nii.gz")
        real = are_real(labels, truth, found.arrays.options.spacing, 5)
        yield {"findings": len(real), "first": real[:1].sum(), "cost": cost}


def rescan(data, models):
    for _, _, labels, cost in patients(data / "rescan", models, "rescan"):
        yield {"false": len(np.unique(labels[labels > 0])), "cost": cost}


def abdomen(data, models, suite="abdomen"):
    for path in sorted((data / suite).glob("*.npz")):
        case, model = np.load(path), left_out(models, path.stem)
        scans, spacing = (case["fixed"], case["moving"]), cases.spacing_of(case)
        _, findings, cost = timed(napari_stmorph.register, *scans, model=model, spacing=spacing)
        row = {"findings": len(findings), "cost": cost}
        if "treated" in case:
            shares = ndimage.mean(case["treated"], findings.labels, findings.table["label"])
            row["tumour_rank"] = rank(shares > 0.5)
        yield row


def phases(data, models):
    return abdomen(data, models, "phases")


def rank(is_real):
    return 1 + np.argmax(is_real) if np.any(is_real) else np.inf


def first_intervals(data, names):
    """Each patient's first two visits, registered, and the tumour at either on the later grid."""
    for patient in sorted((data / "visits").iterdir()):
        scans = ([patient / f"{visit}_{name}.nii.gz" for name in names] for visit in (1, 0))
        found, findings, cost = timed(napari_stmorph.sitk.register, *scans)
        moved = mask(found.warp(patient / "0_seg.nii.gz", labels=True))
        yield found.arrays, findings, moved | mask(patient / "1_seg.nii.gz"), cost


def visits(data, _):
    for names in SEQUENCES[:1], SEQUENCES:
        for result, findings, truth, cost in first_intervals(data, names):
            labels = sitk.GetArrayFromImage(findings.labels)
            real = are_real(labels, truth, result.options.spacing, 5)
            row = {"findings": len(real), "rank": rank(real), "cost": cost}
            yield {f"{name}_of_{len(names)}": value for name, value in row.items()}


def planted_candidates(canvas):
    """Each candidate's chance, and the planted lesion that it lies on: 0 if it is false."""
    for candidate in detect(canvas.pair()):
        numbers = canvas.planted.take(candidate.pixels)
        if (numbers > 0).mean() >= 1 / 3:
            yield candidate.chance, np.bincount(numbers[numbers > 0]).argmax()
        elif not canvas.unknown.take(candidate.pixels).any():
            yield candidate.chance, 0


def planted_visits(data, _):
    """Lesions planted in the aligned pair, and caught before the same number of false findings."""
    random = np.random.default_rng(0)
    for result, _, truth, _ in first_intervals(data, SEQUENCES):
        canvas = Canvas.of(aligned_pair(result))
        canvas.unknown = ndimage.distance_transform_edt(~truth, canvas.spacing) < 20
        for _ in range(3):
            plant(copy := canvas.cut(()), random, 30)
            row = {"planted": copy.lesions}
            for count in 1, len(SEQUENCES):
                ranked = sorted(planted_candidates(copy.cut((), slice(count))), reverse=True)
                numbers = np.array([number for _, number in ranked])
                before = numbers[np.cumsum(numbers == 0) <= FALSE_FINDINGS]
                row[f"caught_by_{count}"] = len(set(before) - {0})
            yield row


def chances(data, _):
    """Whether chances are true, with a few lesions planted in each unseen liver."""
    random = np.random.default_rng(0)
    for fixed, moving, spacing in breaths(data):
        canvas = Canvas.of(aligned_pair(napari_stmorph.register(fixed, moving, spacing=spacing)))
        for _ in range(6):
            plant(copy := canvas.cut(()), random, 8)
            for chance, number in planted_candidates(copy):
                low = max(cut for cut in (0, 0.2, 0.5, 0.8) if cut <= chance)
                yield {f"given_from_{low}": chance, f"real_from_{low}": number > 0}


def breaths(data):
    for path in sorted((data / "liver").glob("*.npz")):
        case = np.load(path)
        yield case["fixed"].astype(np.float32), case["moving"], cases.spacing_of(case)


def liver(data, _):
    for fixed, moving, spacing in breaths(data):
        _, findings, cost = timed(napari_stmorph.register, fixed, moving, spacing=spacing)
        yield {"false": len(findings), "cost": cost}


def planted(data, _):
    """Balls of known size and contrast, added to the later liver scan before it is registered."""
    random = np.random.default_rng(0)
    for fixed, moving, spacing in breaths(data):
        tissue = np.median(fixed[fixed > fixed.mean()])
        is_deep = ndimage.minimum_filter(fixed, (5, 15, 15), mode="constant") > tissue / 2
        free = np.argwhere(is_deep) * spacing
        points, lesions = np.moveaxis(np.indices(fixed.shape), 0, -1) * spacing, []
        for diameter in (8, 16, 28) * 3:
            if len(free):
                centre = random.choice(free)
                free = free[np.linalg.norm(free - centre, axis=1) > 32]
                edge = diameter / 2 - np.linalg.norm(points - centre, axis=-1)
                fixed += random.choice([-0.4, 0.4]) * tissue * (0.5 + 0.5 * np.tanh(edge))
                lesions.append((diameter, edge > 0))
        result = napari_stmorph.register(fixed, moving, spacing=spacing)
        for diameter, lesion in lesions:
            row = {}
            for sensitivity in 1, 2:
                labels = result.findings(sensitivity).labels
                dices = [dice(labels == k, lesion) for k in np.unique(labels[lesion]) if k]
                row[f"caught_{diameter}mm_at_{sensitivity}"] = max(dices, default=0) >= 1 / 3
            yield row


def main():
    real = follow_up, sequences, tumour, visits, rescan, abdomen, phases, liver
    real = {suite.__name__: suite for suite in (*real, planted, planted_visits, chances)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=", ".join([*cases.GENERATED, *real])
    )
    parser.add_argument("--data", type=Path, help="real images, as docs/benchmarks.md lays out")
    parser.add_argument("--models", type=Path, help="holds PATIENT.npz, to judge each patient by")
    arguments = parser.parse_args()
    suites = arguments.suites or cases.GENERATED + (tuple(real) if arguments.data else ())
    for suite in suites:
        if suite not in cases.GENERATED and (suite not in real or not arguments.data):
            parser.error(f"{suite} is no suite, or needs --data")
    warm = cases.load("lesion")["lesion-0"]
    napari_stmorph.register(warm["fixed"], warm["moving"]).findings()
    for suite in suites:
        rows = list(
            real[suite](arguments.data, arguments.models)
            if suite in real
            else painted(suite, arguments.data)
        )
        names = dict.fromkeys(name for row in rows for name in row)
        means = {name: np.mean([row[name] for row in rows if name in row]) for name in names}
        figures = "  ".join(f"{name} {value:.3f}" for name, value in means.items())
        print(f"{suite:14} {len(rows):3} cases  {figures}", flush=True)


if __name__ == "__main__":
    main()
