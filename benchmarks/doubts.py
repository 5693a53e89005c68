"""How often real pairs are doubted: as they are, with one scan mirrored, and with another's scan.

python benchmarks/doubts.py FOLDER
"""

import sys
from pathlib import Path

import cases

import napari_stmorph
from napari_stmorph.result.result import ACROSS_CONTRASTS


def is_doubted(case, moving):
    spacing = cases.spacing_of(case)
    warnings = napari_stmorph.register(case["fixed"], moving, spacing=spacing).warnings
    # These two say what was compared, and not that the match may be wrong.
    return any(each != ACROSS_CONTRASTS and "is left out" not in each for each in warnings)


def main(folder):
    for suite in "cardiac", "cine", "landmarks", "chest", "contrast", "liver":
        pairs = list(cases.load(suite, Path(folder)).values())
        earlier = [case["moving"] for case in pairs]
        half = len(pairs) // 2  # neighbours can be one patient
        kinds = {
            "as they are": earlier,
            "mirrored": [scan[..., ::-1] for scan in earlier],
            "another's": earlier[half:] + earlier[:half],
        }
        counts = (f"{name} {sum(map(is_doubted, pairs, scans))}" for name, scans in kinds.items())
        print(f"{suite:10} of {len(pairs)}:", ", ".join(counts), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
