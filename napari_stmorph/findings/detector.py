"""From two aligned scans to candidates in order of importance."""

import numpy as np
from scipy import ndimage

from napari_stmorph.findings.evidence import weigh
from napari_stmorph.findings.regions import Region, changed_regions, joined
from napari_stmorph.findings.review import Candidate
from napari_stmorph.findings.scene import Scene
from napari_stmorph.findings.swelling import swollen_regions
from napari_stmorph.findings.tuning import TUNING, Tuning
from napari_stmorph.findings.visits import Visits


def detect(visits: Visits, tuning: Tuning = TUNING) -> list[Candidate]:
    """Every region that may have changed. No two share a pixel.

    Those that pass at the default sensitivity come first, by their evidence and size together.
    The others follow in the order in which a higher sensitivity lets them in.
    """
    if not visits.covered.any():
        return []
    scene = Scene.of(visits, tuning)
    evidence = weigh(scene, visits.calibrated, tuning)
    regions = changed_regions(scene, evidence, tuning) + swollen_regions(scene, evidence, tuning)

    def importance(region: Region) -> tuple[bool, float]:
        score = region.score * region.place
        if score < 1:
            return False, score
        return True, min(
            score, tuning.sure
        ) * region.place**tuning.rank_place * region.nodes.size**tuning.mass

    candidates, free = [], visits.covered.copy()
    for region in sorted(joined(scene, regions, tuning), key=importance, reverse=True):
        pixels = _outline(scene, region)
        pixels = pixels[free.take(pixels)]
        if pixels.size:
            free.put(pixels, False)
            candidates.append(Candidate(pixels, region.score * region.place, region.score))
    return candidates


def _outline(scene: Scene, region: Region) -> np.ndarray:
    """Its pixels in the scan. A lesion leaves gaps where the tissue had its intensity before."""
    spacing = scene.lattice.spacing
    side = (region.nodes.size * spacing.prod()) ** (1 / len(spacing))
    reach = min(scene.tuning.closing * side, scene.tuning.ring)
    box, inside = scene.lattice.around(region.nodes, reach + 2 * spacing.min())
    if reach >= spacing.min():
        # Slices much thicker than the gaps are closed one by one.
        sampling = np.where(spacing > 2 * spacing.min(), 1e3, spacing)
        outside = ndimage.distance_transform_edt(~inside, sampling) > reach
        if outside.any():
            inside = ndimage.distance_transform_edt(~outside, sampling) > reach
    return scene.pixels(inside, box)
