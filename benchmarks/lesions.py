"""How well lesions are outlined and measured, and how often the truth is within the stated error.

python benchmarks/lesions.py --data FOLDER [SUITE ...]

given    The collection's earlier outline of each glioblastoma is supplied.
drag     Its longest axial diameter is dragged, in each of its three largest parts.
unaided  The first two lesions count. Tumours that changed by under 30% are left out.
visits   The first outline of a metastasis is followed through five visits, in three sequences.
planted  Simulated lesions of known size in real pairs, from each kind of start.
rescan   The same lesions, unchanged, in a head that was scanned twice within minutes.

docs/benchmarks.md describes the folder.
"""

import argparse
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from figures import dice
from planted_lesions import plant, read_pair
from scipy import ndimage

import napari_stmorph
from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.lesions.axes import measure_axes
from napari_stmorph.result.lesion_methods import lesions_of

STARTS = ("given", "drag", "unaided")
SMALLEST_PART = 100  # mm^3


def long_axis(mask, grid):
    return measure_axes(mask, np.array(grid.array_spacing), 0)[0]


def marked(found, start, outline):
    """The numbers of the lesions that stand for the tumour."""
    lesions_of(found).reset()
    if start == "given":
        return found.add_lesions(outline)
    if start == "unaided":
        return list(dict.fromkeys(found.lesions()["lesion"]))[:2]
    grid = Geometry.of(outline)
    parts, _ = ndimage.label(pixels(outline), np.ones((3, 3, 3)))
    sizes = np.bincount(parts.ravel())[1:] * np.prod(grid.spacing)
    largest = [parts == 1 + k for k in np.argsort(-sizes)[:3] if sizes[k] >= SMALLEST_PART]
    return [found.add_lesion(grid.to_world(long_axis(part, grid).ends)) for part in largest]


def tumours(data, starts):
    for folder in sorted((data / "tumour").iterdir()):
        found = napari_stmorph.sitk.register(*read_pair(folder))
        outlines = [sitk.ReadImage(folder / f"{key}_seg.nii.gz") > 0 for key in ("moving", "fixed")]
        truths = [pixels(outline) > 0 for outline in outlines]
        change = np.log(truths[1].sum() / truths[0].sum())
        for start in starts:
            if start == "unaided" and abs(change) < np.log(1.3):
                continue
            numbers = marked(found, start, outlines[0])
            ours = [np.isin(pixels(found.outlines(scan)), numbers) for scan in (0, 1)]
            error = abs(np.log(max(1, ours[1].sum()) / max(1, ours[0].sum())) - change)
            later = [lesions_of(found).lesion(number).outlines[1] for number in set(numbers)]
            stated = sum(each.size_error for each in later) / max(1, sum(e.size for e in later))
            yield start, {
                "earlier": dice(ours[0], truths[0]),
                "later": dice(ours[1], truths[1]),
                "change_error": error,
                "covered": error <= np.log1p(stated),
                "stated": stated,
            }  # fmt: skip


def visits(data):
    for folder in sorted((data / "visits").iterdir()):
        truths = [sitk.ReadImage(path) > 0 for path in sorted(folder.glob("*_seg.nii.gz"))]
        names = "t1c", "flair", "t2"
        series = napari_stmorph.register_series(
            [[folder / f"{scan}_{name}.nii.gz" for name in names] for scan in range(len(truths))]
        )
        series.add_lesions(truths[0])
        ours = [pixels(series.outlines(scan)) == 1 for scan in range(len(truths))]
        sizes = np.array(
            [(a.sum(), pixels(b).sum()) for a, b in zip(ours, truths, strict=True)], int
        )
        error = np.abs(np.diff(sizes[1:])).mean() / sizes[0, 1]
        yield "visits", {"later": dice(ours[1], pixels(truths[1]) > 0), "share_error": error}


def planted(paths, name, first_seed, changing=True):
    for seed, path in enumerate(paths, start=first_seed):
        fixed, moving, labels, lesions = plant(*read_pair(path), seed, changing=changing)
        found = napari_stmorph.sitk.register(fixed, moving)
        for label, lesion in enumerate(lesions, start=1):
            for start in "given", "drag", "click":
                lesions_of(found).reset()
                try:
                    if start == "given":
                        (number,) = found.add_lesions(labels == label)
                    else:
                        number = found.add_lesion(
                            lesion.ends if start == "drag" else lesion.ends.mean(0)
                        )
                except ValueError:
                    yield f"{name} {start}", {"refused": 1}
                    continue
                outlined = lesions_of(found).lesion(number)
                before, after = outlined.outlines
                if after.scanned:
                    ratio = max(after.size, 1) / before.size * lesion.sizes[0] / lesion.sizes[1]
                    stated = after.size_error / max(after.size, 1)
                    yield f"{name} {start}", {
                        "refused": 0,
                        "covered": abs(np.log(ratio)) <= np.log1p(stated),
                        "stable": outlined.course == "stable",
                        "median_change_error": abs(np.log(ratio)),
                        "median_stated": stated,
                        "median_size_error": abs(np.log(before.size / lesion.sizes[0])),
                    }  # fmt: skip


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("suites", nargs="*", default=[*STARTS, "visits", "planted", "rescan"])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=100, help="of the planted lesions")
    arguments = parser.parse_args()
    data, suites, rows = arguments.data, arguments.suites, []
    if starts := [start for start in STARTS if start in suites]:
        rows += tumours(data, starts)
    if "visits" in suites:
        rows += visits(data)
    if "planted" in suites:
        pairs = [
            path
            for suite in ("follow_up", "abdomen", "phases")
            for path in sorted((data / suite).iterdir())
        ]
        rows += planted([*pairs, min((data / "tumour").iterdir())], "planted", arguments.seed)
    if "rescan" in suites:
        rows += planted(
            sorted((data / "rescan").iterdir()), "rescan", arguments.seed, changing=False
        )
    for name in dict.fromkeys(name for name, _ in rows):
        own = [row for suite, row in rows if suite == name]
        figures = {
            key: (np.median if "median" in key else np.mean)(
                [row[key] for row in own if key in row]
            )
            for key in max(own, key=len)
        }
        print(f"{name:14} {len(own):3} ", "  ".join(f"{k} {v:.2f}" for k, v in figures.items()))


if __name__ == "__main__":
    main()
