"""Lesions whose growth or shrinkage the flow took up, so that they left little change.

Such a lesion is a closed patch that stands out from the tissue around it, and that swelled or
shrank far more than that tissue did. Breathing and posture strain whole organs instead.
"""

import math

import numpy as np
from scipy import ndimage

from napari_stmorph.findings.evidence import Evidence
from napari_stmorph.findings.regions import Region
from napari_stmorph.findings.scene import Scene
from napari_stmorph.findings.tuning import Tuning
from napari_stmorph.findings.visits import flat_indices


def swollen_regions(scene: Scene, evidence: Evidence, tuning: Tuning) -> list[Region]:
    """Look for such a patch at each of the strongest peaks of the Jacobian."""
    coarse = scene.coarse
    growth = coarse.smooth(scene.growth, 2)
    inside = scene.lattice.smooth(scene.body & scene.covered, 1, coarse) > 0.5
    usual = coarse.quantile(growth, inside, tuning.swelling_radius)
    local = np.abs(growth - usual) * inside
    is_peak = (local == coarse.highest(local, 6)) & (local > math.log(tuning.swelling) / 3)
    peaks = np.argwhere(is_peak)[np.argsort(-local[is_peak])[: tuning.most_peaks]]
    regions: list[Region] = []
    for peak in peaks:
        index = np.rint(peak * coarse.spacing / scene.lattice.spacing).astype(int)
        node = int(np.ravel_multi_index(tuple(index), scene.lattice.shape))
        nearby = float(usual[tuple(peak)])
        if not any(node in region.nodes for region in regions):
            for reach in tuning.swelling_radius / 2, tuning.swelling_radius:
                if region := _patch(scene, evidence, node, reach, nearby, tuning):
                    regions.append(region)
                    break
    return regions


def _patch(
    scene: Scene, evidence: Evidence, node: int, reach: float, nearby: float, tuning: Tuning
) -> Region | None:
    """The patch at a node, outlined at half its contrast, if it ends within `reach`.

    `nearby` is the logarithm of the Jacobian in the tissue around it.
    """
    lattice = scene.lattice
    box, centre = lattice.around(np.array([node]), reach)
    later, earlier = scene.later[box], scene.later[box] - evidence.change[box]
    around = float(np.median(later))
    contrast = float(np.median(later[lattice.highest(centre, 1)])) - around
    # Bright tissue may adjoin a bright patch, which then parts from it only near its peak.
    for height in 0.5, 0.7, 0.85:
        inside = _closed((later - around) * contrast > height * contrast**2, centre)
        if inside is not None:
            break
    if inside is None or not scene.covered[box][inside].all():
        return None
    ring = lattice.highest(inside, tuning.ring) & ~lattice.highest(inside, 1.5)
    if not ring.any():
        return None
    usual, level, rival = np.quantile(
        later[ring], [0.5, 0.7, 0.9] if contrast > 0 else [0.5, 0.3, 0.1]
    )
    now, then = (np.median(image[inside]) - level for image in (later, earlier))
    clutter = math.hypot(rival - usual, tuning.least_noise)
    if not now or not 0.5 < then / now < 2:  # the change shows such a patch
        return None
    # What the flow left undone lies in the change, so the patch is outlined in both scans.
    inside = _closed((later - level) / now > 0.5, centre)
    before = _closed((earlier - level) / then > 0.5, centre)
    if inside is None or before is None:
        return None
    growth = scene.growth_in(box)
    swelling = math.log(inside.sum() / np.exp(-growth[before]).sum()) - nearby
    nodes = flat_indices(inside | before, box, lattice.shape)
    # A patch of a few pixels is resized by any slight misfit of its edge.
    radius = lattice.width(nodes) / 2
    edge_move = abs(radius * math.expm1(-swelling / inside.ndim))
    score = min(
        abs(swelling) / math.log(tuning.swelling),
        edge_move / (tuning.edge_move * max(1, lattice.spacing.max() / 2)),
        abs(now + level - usual) / clutter / tuning.distinct,
    )
    return Region(nodes, 1 if now * swelling > 0 else -1, float(score))


def _closed(mask: np.ndarray, centre: np.ndarray) -> np.ndarray | None:
    """The piece of a mask that holds the centre, unless it runs out of the box."""
    pieces, _ = ndimage.label(mask)
    piece = mask & (pieces == pieces[centre])
    is_open = any(piece.take([0, -1], axis).any() for axis in range(mask.ndim))
    return piece if piece.any() and not is_open else None
