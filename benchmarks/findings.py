"""How many lesions `findings` catches, how well it outlines them, and how often it cries wolf.

python benchmarks/findings.py [--data FOLDER]
"""

import argparse
from pathlib import Path

import cases
import numpy as np
from figures import dice

import napari_stmorph

SEEDS = (1000, 2000, 3000, 4000, 5000)
CAUGHT = 0.5  # the Dice that one finding must reach with a lesion


def judged(case):
    """The Dice of the finding that overlaps the lesion most, and the number of other findings."""
    findings = napari_stmorph.register(case["fixed"], case["moving"]).findings()
    if "lesion" not in case:
        return np.nan, len(findings)
    numbers = findings.table["label"]
    best = max((dice(findings.labels == k, case["lesion"]) for k in numbers), default=0)
    return best, len(findings) - (best > 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, help="real images, as docs/benchmarks.md lays out")
    data = parser.parse_args().data
    for suite in cases.GENERATED:
        pairs = (case for seed in SEEDS for case in cases.load(suite, data, seed).values())
        dices, others = np.array([judged(case) for case in pairs]).T
        line = f"{suite:8} {len(dices)} pairs, {others.sum():.0f} false findings"
        if not np.isnan(dices).any():
            line += f", {np.mean(dices >= CAUGHT):.0%} caught, Dice {dices.mean():.3f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
