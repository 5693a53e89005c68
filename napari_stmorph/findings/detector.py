"""From two aligned scans to candidates in order of importance."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_stmorph.findings.evidence import weigh
from napari_stmorph.findings.places import Places
from napari_stmorph.findings.regions import Region, changed_regions, joined
from napari_stmorph.findings.review import Candidate
from napari_stmorph.findings.scene import Scene
from napari_stmorph.findings.swelling import swollen_regions
from napari_stmorph.findings.tuning import TUNING, Tuning
from napari_stmorph.findings.visits import Visits

HOT = 10  # times the later scan's values


def detect(visits: Visits, tuning: Tuning = TUNING) -> list[Candidate]:
    """Every region that may have changed. No two share a pixel.

    Those that pass at the default sensitivity come first, by their evidence and size together.
    The others follow in the order in which a higher sensitivity lets them in.
    """
    if not visits.covered.any():
        return []
    scene = Scene.of(visits, tuning)
    evidence = weigh(scene, visits.calibrated, tuning)
    places = Places(scene, tuning)
    regions = [
        replace(region, place=places.trust(region.nodes, is_old=find is swollen_regions))
        for find in (changed_regions, swollen_regions)
        for region in find(scene, evidence, tuning)
    ]

    def importance(region: Region) -> tuple[bool, float]:
        score = region.score * region.place
        if score < 1:
            return False, score
        return True, min(score, tuning.sure) * region.place * region.nodes.size**tuning.size_power

    candidates, free = [], visits.covered.copy()
    for region in sorted(joined(scene, regions, tuning), key=importance, reverse=True):
        pixels = _outline(scene, region, tuning)
        pixels = pixels[free.take(pixels)]
        if pixels.size and not _is_hot_pixel(visits, pixels):
            free.put(pixels, False)
            candidates.append(Candidate(pixels, region.score * region.place, region.score))
    return candidates


def _is_hot_pixel(visits: Visits, pixels: np.ndarray) -> bool:
    """Whether the change is that of one pixel, or of those over which interpolation spreads one."""
    change = np.sort(np.abs(visits.change.take(pixels)))
    if 2 * change[-1] > change.sum():
        return True
    # Spread from the earlier scan, it leaves the later one ordinary, and dwarfs its values.
    spread = change[-(2**visits.change.ndim) :].sum() > 0.95 * change.sum()
    return bool(spread and change[-1] > HOT * np.abs(visits.later.take(pixels)).max())


def _outline(scene: Scene, region: Region, tuning: Tuning) -> np.ndarray:
    """Its pixels in the scan. A lesion leaves gaps where the tissue had its intensity before."""
    lattice = scene.lattice
    reach = min(tuning.closing * lattice.width(region.nodes), tuning.ring)
    box, inside = lattice.around(region.nodes, reach + 2 * lattice.spacing.min())
    if reach >= lattice.spacing.min():
        outside = ndimage.distance_transform_edt(~inside, lattice.in_plane) > reach
        if outside.any():
            inside = ndimage.distance_transform_edt(~outside, lattice.in_plane) > reach
    return scene.pixels(inside, box)
