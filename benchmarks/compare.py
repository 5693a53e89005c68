"""Accuracy, time and peak memory, beside every peer that is installed.

python benchmarks/compare.py [--data FOLDER] [--suites warp volume] [--methods stmorph demons]
"""

import argparse
import tempfile
from pathlib import Path

import cases
import methods
from trial import in_new_process, mean, store, trial


def summary(rows):
    """Each figure's mean; landmarks one by one, since their pairs are of different kinds."""
    words = []
    for figure in next(iter(rows.values())):
        if figure == "landmark_px":
            words += [f"{name} {row[figure]:.2f}" for name, row in rows.items()]
        elif figure == "folded":
            words.append(f"folded {mean(rows, figure) * len(rows):.0f}/{len(rows)}")
        else:
            words.append(f"{figure} {mean(rows, figure):.{4 if figure == 'dice' else 3}f}")
    return "  ".join(words)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, help="real images, as docs/benchmarks.md lays out")
    parser.add_argument("--suites", nargs="+", choices=cases.GENERATED + cases.FROM_DATA)
    parser.add_argument("--methods", nargs="+", choices=methods.installed())
    parser.add_argument("--seed", type=int, default=0, help="for other flows, lesions and noise")
    asked = parser.parse_args()
    possible = cases.GENERATED + (cases.FROM_DATA if asked.data else ())
    if missing := set(asked.suites or ()) - set(possible):
        parser.error(f"{', '.join(sorted(missing))} needs --data")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cases.pickle")
        for suite in asked.suites or possible:
            in_new_process(store, path, cases.load, suite, asked.data, asked.seed)
            for name in asked.methods or methods.installed():
                ndim = 3 if suite in cases.VOLUMES else 2
                if methods.ONLY_IN.get(name, ndim) == ndim:
                    rows, peak, _ = in_new_process(trial, name, path)
                    print(f"{suite:10} {name:12} {summary(rows)}  peak_mb {peak:.0f}", flush=True)


if __name__ == "__main__":
    main()
