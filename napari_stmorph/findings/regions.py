"""Regions cut from the evidence: outlined at half height, and joined into lesions."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_stmorph.findings.evidence import Evidence
from napari_stmorph.findings.scene import Scene
from napari_stmorph.findings.tuning import Tuning
from napari_stmorph.findings.visits import pixels_by_label


@dataclass(frozen=True, eq=False)
class Region:
    """Flat indices on the scene's lattice. `sign` is that of the change.

    `score` is 1 at the threshold, before `place` allows for where the region lies.
    """

    nodes: np.ndarray
    sign: int
    score: float
    place: float = 1.0


def changed_regions(scene: Scene, evidence: Evidence, tuning: Tuning) -> list[Region]:
    """The likeliest pieces of each sign, not yet joined."""
    lattice, pieces = scene.lattice, []
    chance = tuning.chance[lattice.grid.ndim - 1]
    for sign in (1, -1):
        change, ratio = sign * evidence.change, sign * evidence.ratio
        seeds = ratio > tuning.seed
        tops = lattice.highest(change * seeds, tuning.height_reach)
        inside = lattice.highest(seeds, tuning.spread) & (change > tuning.height * tops)
        labels, _ = ndimage.label(inside & scene.covered)
        for nodes in pixels_by_label(labels).values():
            if (peak := float(ratio.take(nodes).max())) > max(tuning.seed, chance):
                pieces.append((peak, nodes, sign))
    # Size counts here too, or specks of noise would crowd out a faint lesion.
    pieces.sort(key=lambda piece: -piece[0] * min(piece[1].size, 100) ** 0.25)
    lacking = np.pad(~scene.covered, 1, constant_values=True)
    border = lattice.highest(lacking, np.maximum(tuning.border_width, lattice.spacing))
    border = np.ascontiguousarray(border[(slice(1, -1),) * border.ndim])
    regions = []
    for peak, nodes, sign in pieces[: tuning.most_candidates]:
        excess = (peak - chance) / tuning.knee
        score = min(excess, math.sqrt(excess)) / tuning.threshold  # artefacts have high peaks too
        score *= _form(scene, nodes, tuning) * _net(scene, evidence.change, nodes, tuning)
        score *= _setting(scene, evidence.change, nodes, sign, tuning)
        score *= 1 - (1 - tuning.at_border) * float(border.take(nodes).mean())
        regions.append(Region(nodes, sign, score))
    return regions


def _form(scene: Scene, nodes: np.ndarray, tuning: Tuning) -> float:
    """How much a region's shape adds to its evidence, or takes from it.

    Vessels and misaligned edges are long and thin. Anything narrower than a slice is thick comes
    and goes with the position of the slices.
    """
    spacing = scene.lattice.spacing
    _, inside = scene.lattice.around(nodes, 0)
    points = np.argwhere(inside) * spacing
    points -= points.mean(axis=0)
    axes = np.linalg.eigvalsh(points.T @ points / len(points)) + spacing.max() ** 2 / 12
    elongation = min(math.sqrt(axes[-1] / axes[0]), tuning.most_elongation)
    radius = ndimage.distance_transform_edt(np.pad(inside, 1), scene.lattice.in_plane).max()
    return float(
        (scene.lattice.width(nodes) / tuning.usual_width) ** tuning.width_power
        * min(radius / spacing.max(), 1) ** tuning.slice_power
        / elongation**tuning.elongation_power
    )


def _net(scene: Scene, change: np.ndarray, nodes: np.ndarray, tuning: Tuning) -> float:
    """Less than 1 if the change just around a region undoes it, as after a shift or a blur."""
    lattice = scene.lattice
    reach = np.maximum(tuning.spread + 1, lattice.spacing)
    box, inside = lattice.around(nodes, reach.max())
    net = change[box][lattice.highest(inside, reach)].sum() / change[box][inside].sum()
    return float(np.clip(net, 0.25, 1) ** tuning.net_power)


def _setting(
    scene: Scene, change: np.ndarray, nodes: np.ndarray, sign: int, tuning: Tuning
) -> float:
    """Less than 1 on the shore of fluid or gas, whose blend with tissue differs from scan to scan.

    So too beside as strong a change of the other sign, which a small thing leaves when it moves.
    """
    lattice, reach = scene.lattice, tuning.spread + 1
    box, inside = lattice.around(nodes, reach)
    ring = lattice.highest(inside, reach * (lattice.in_plane == lattice.spacing)) & ~inside
    if not ring.any():
        return 1.0
    later, around = scene.later[box][ring], change[box][ring]
    dark = float(np.mean(np.minimum(later, later - around) < tuning.shore_level))
    opposite = float((-sign * around).max() / (sign * change[box][inside]).max())
    moved = np.clip(2 * opposite - 1, 0, 1)
    return float(tuning.on_shore ** (2 * min(dark, 1 - dark)) * tuning.beside_opposite**moved)


def _middle(scene: Scene, region: Region) -> np.ndarray:
    index = np.unravel_index(region.nodes, scene.lattice.shape)
    return np.mean(index, axis=1) * scene.lattice.spacing


def _gap(width: float, other: Region, scene: Scene, tuning: Tuning) -> float:
    """How far a region may lie from one of that width, and be a fragment of the same lesion."""
    return max(tuning.gap * (width + min(scene.lattice.width(other.nodes), width)), tuning.spread)


def joined(scene: Scene, regions: list[Region], tuning: Tuning) -> list[Region]:
    """Give each region the likely smaller ones of its sign that lie near it, for its size."""
    lattice = scene.lattice
    regions = sorted(regions, key=lambda region: -region.nodes.size)
    likely = [r.score * r.place >= tuning.fragment for r in regions]
    numbers = np.full(lattice.shape, -1, np.int32)
    for number in np.flatnonzero(likely).tolist():
        numbers.put(regions[number].nodes, number)
    # Adjacent slices touch, however thick they are.
    sampling = np.minimum(lattice.spacing, 2 * lattice.spacing.min())
    whole, taken = [], set()
    for number, region in enumerate(regions):
        if number in taken:
            continue
        parts, waiting = [], [number]
        middle = _middle(scene, region)
        radius = tuning.farthest * lattice.width(region.nodes)  # or a row of lesions would chain
        taken.add(number)
        while waiting:
            parts.append(part := regions[waiting.pop()])
            if likely[number]:
                width = lattice.width(part.nodes)
                widest = max(2 * tuning.gap * width, tuning.spread, lattice.spacing.max())
                box, inside = lattice.around(part.nodes, widest)
                distance, near = ndimage.distance_transform_edt(~inside, sampling), numbers[box]
                others = {
                    other
                    for other in set(np.unique(near).tolist()) - taken - {-1}
                    if regions[other].sign == region.sign
                    and np.linalg.norm(_middle(scene, regions[other]) - middle) <= radius
                    and distance[near == other].min() <= _gap(width, regions[other], scene, tuning)
                }
                waiting += sorted(others)
                taken |= others
        best = max(parts, key=lambda part: part.score * part.place)
        nodes = np.unique(np.concatenate([part.nodes for part in parts]))
        whole.append(Region(nodes, region.sign, best.score, best.place))
    return whole
