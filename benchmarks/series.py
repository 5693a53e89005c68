"""Carry the ventricle through every frame of a cine, and compare with the direct pair.

    python benchmarks/series.py FOLDER

FOLDER holds .npz files with `cine` (time first), `moving_seg` (on its first frame) and `fixed_seg`
(on its last). The data are not part of the project.
"""

import argparse
from pathlib import Path

import numpy as np

import napari_stmorph


def scores(case):
    """The Dice at the last frame: through the series, and by the direct pair."""
    cine, truth = case["cine"], case["fixed_seg"] > 0
    ways = napari_stmorph.register_series(cine), napari_stmorph.register(cine[-1], cine[0])
    carried = [way.warp(case["moving_seg"], labels=True) > 0 for way in ways]
    return [2 * np.sum(mask & truth) / (mask.sum() + truth.sum()) for mask in carried]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.glob("*.npz"))
    if not paths:
        parser.error("the folder holds no .npz file")
    rows = {path.stem: scores(np.load(path)) for path in paths}
    rows["mean"] = np.mean(list(rows.values()), axis=0)
    for name, (series, direct) in rows.items():
        print(f"{name:16} series {series:.3f}  direct {direct:.3f}")
