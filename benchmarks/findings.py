"""How many lesions `findings` catches, how well it outlines them, and how often it is wrong.

python benchmarks/findings.py [--data FOLDER] [SUITE ...]

The suites of real follow-up scans need the folder. docs/benchmarks.md describes its layout.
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

SEEDS = (1000, 2000, 3000, 4000, 5000)
CAUGHT = 0.5  # the Dice that one finding must reach with a painted lesion
SMALLEST_MARK = 50  # mm^3
REAL = ("follow_up", "tumour", "liver", "planted")


def timed(register, *scans, **options):
    """The result, its findings, and their processor time over that of the registration."""
    start = time.process_time()
    result = register(*scans, **options)
    result.change  # noqa: B018  (any use of a result needs it, so it counts as registration)
    middle = time.process_time()
    findings = result.findings()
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


def patients(folder):
    for patient in sorted(folder.iterdir()):
        scans = patient / "fixed.nii.gz", patient / "moving.nii.gz"
        found, findings, cost = timed(napari_stmorph.sitk.register, *scans)
        yield patient, found, sitk.GetArrayFromImage(findings.labels), cost


def mask(image):
    return sitk.GetArrayFromImage(sitk.ReadImage(image) if isinstance(image, Path) else image) > 0


def follow_up(data):
    for patient, found, labels, cost in patients(data / "follow_up"):
        marked, spacing = mask(patient / "changed.nii.gz"), found.arrays.options.spacing
        real = are_real(labels, marked, spacing, 2)
        marks, _ = ndimage.label(marked, np.ones((3, 3, 3)))
        sizes = np.bincount(marks.ravel())[1:] * np.prod(spacing)
        touched = marks[np.isin(labels, np.unique(labels[labels > 0])[real])]
        yield {
            "findings": len(real),
            "caught": np.isin(1 + np.flatnonzero(sizes >= SMALLEST_MARK), touched).mean(),
            "real": real.sum() / max(len(real), 1),
            "first_five": real[:5].sum() / max(len(real[:5]), 1),
            "dice": dice(labels > 0, marked),
            "cost": cost,
        }


def tumour(data):
    for patient, found, labels, cost in patients(data / "tumour"):
        outline, later = patient / "moving_seg.nii.gz", mask(patient / "fixed_seg.nii.gz")
        moved, followed = mask(found.warp(outline, labels=True)), mask(found.follow(outline))
        real = are_real(labels, later | moved, found.arrays.options.spacing, 5)
        row = {"findings": len(real), "first": real[:1].sum(), "cost": cost}
        for name, guess in ("moved", moved), ("followed", followed):
            row[f"{name}_dice"] = dice(guess, later)
            row[f"{name}_size_error"] = abs(np.log(max(guess.sum(), 1) / later.sum()))
        yield row


def breaths(data):
    for path in sorted((data / "liver").glob("*.npz")):
        case = np.load(path)
        yield case["fixed"].astype(np.float32), case["moving"], cases.spacing_of(case)


def liver(data):
    for fixed, moving, spacing in breaths(data):
        _, findings, cost = timed(napari_stmorph.register, fixed, moving, spacing=spacing)
        yield {"false": len(findings), "cost": cost}


def planted(data):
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
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=", ".join(cases.GENERATED + REAL)
    )
    parser.add_argument("--data", type=Path, help="real images, as docs/benchmarks.md lays out")
    arguments = parser.parse_args()
    suites = arguments.suites or cases.GENERATED + (REAL if arguments.data else ())
    real = {suite.__name__: suite for suite in (follow_up, tumour, liver, planted)}
    for suite in suites:
        if suite not in cases.GENERATED and (suite not in real or not arguments.data):
            parser.error(f"{suite} is no suite, or needs --data")
    warm = cases.load("lesion")["lesion-0"]
    napari_stmorph.register(warm["fixed"], warm["moving"]).findings()
    for suite in suites:
        rows = list(
            real[suite](arguments.data) if suite in real else painted(suite, arguments.data)
        )
        names = dict.fromkeys(name for row in rows for name in row)
        means = {name: np.mean([row[name] for row in rows if name in row]) for name in names}
        figures = "  ".join(f"{name} {value:.3f}" for name, value in means.items())
        print(f"{suite:10} {len(rows):3} cases  {figures}", flush=True)


if __name__ == "__main__":
    main()
