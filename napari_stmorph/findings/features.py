"""What the judge is told of each proposal.

No feature depends on which visit came first, or on a direction. The two scans are named by their
parts instead: the region stands out more in the `full` one than in the `other`. Lengths are in
cells of the proposal's scale, and most intensities are shares of its height.
"""

import functools
import itertools

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.pair import AlignedPair
from napari_stmorph.findings.phases import differ_in_phase
from napari_stmorph.findings.places import LEVEL, places_of
from napari_stmorph.findings.proposals import Proposals
from napari_stmorph.findings.scales import LEAST_NOISE, Frame, Scale

RINGS = {
    name: 1.75 * 2**k for k, name in enumerate(("near", "middle", "far"))
}  # cells beyond the region

Features = dict[str, np.ndarray]


class Describer:
    """Gives the features of the proposals in one pair."""

    def __init__(self, pair: AlignedPair, frame: Frame, leading: list[Scale]) -> None:
        self._pair, self._frame = pair, frame
        self._phases = differ_in_phase(pair.leading)
        self._places = places_of(pair, frame, leading)

    def features(self, proposals: Proposals) -> Features:
        scale = proposals.scale
        steps = scale.lattice.spacing / scale.cell
        points = np.column_stack(np.unravel_index(proposals.nodes, scale.lattice.shape)) * steps
        centres = proposals.average(points)
        points = (points - centres.repeat(proposals.sizes, axis=0)).astype(np.float32)
        places = (centres * scale.cell / self._frame.lattices[LEVEL].spacing).T
        setting = {
            "dimensions": len(steps),
            "level": proposals.level,
            "by_flow": proposals.by_flow,
            "hounsfield": self._pair.sequences[proposals.sequence].hounsfield,
            "phases": self._phases,
            "thickness": max(steps.max().round(), 1),
        }
        return {
            **{name: np.full(len(proposals), value) for name, value in setting.items()},
            **{
                name: ndimage.map_coordinates(image, places, order=1, mode="nearest")
                for name, image in self._places.items()
            },
            **_form(proposals, points, steps),
            **_contents(proposals, _rings(proposals, points, centres, steps)),
        }


def support(proposals: Proposals, sequences: list[list[Scale]]) -> np.ndarray:
    """`(n, 3)`: what the other sequences add. All three are 0 where there is none.

    They are whether another covers the region, the strongest evidence there in any other, and
    whether the proposal is not of the leading sequence.
    """
    others = [s[proposals.level] for k, s in enumerate(sequences) if k != proposals.sequence]
    terms = np.zeros((len(proposals), 3))
    for other in others:
        evidence = np.abs(proposals.mean(other.evidence(proposals.by_flow)))
        terms[:, 0] = np.maximum(terms[:, 0], proposals.mean(other.counts) > 0.5)
        terms[:, 1] = np.maximum(terms[:, 1], np.log1p(evidence**2))
    terms[:, 2] = proposals.sequence > 0
    return terms


def _form(proposals: Proposals, points: np.ndarray, steps: np.ndarray) -> Features:
    moments = proposals.average(points[:, :, None] * points[:, None, :])
    axes = np.sqrt(np.linalg.eigvalsh(moments + np.diag(steps**2) / 12))
    width = (proposals.sizes * steps.prod()) ** (1 / len(steps))
    return {
        "nodes": proposals.sizes,
        "width": width,
        "shortest": axes[:, 0],
        "elongation": axes[:, -1] / np.median(axes, axis=1),
        "flatness": axes[:, -1] / axes[:, 0],
        "compactness": width / axes.prod(axis=1) ** (1 / len(steps)),
    }


@functools.cache
def _directions(ndim: int) -> np.ndarray:
    """Unit vectors that no flip or turn of the grid alters. Reversed, they are their opposites."""
    reach = 2 if ndim == 2 else 1
    steps = np.array(list(itertools.product(range(-reach, reach + 1), repeat=ndim)))
    steps = steps[np.abs(steps).max(axis=1) == reach]
    return (steps / np.linalg.norm(steps, axis=1, keepdims=True)).astype(np.float32)


def _rings(
    proposals: Proposals, points: np.ndarray, centres: np.ndarray, steps: np.ndarray
) -> dict[str, np.ndarray]:
    """For each ring, `(n, directions)` flat indices of the nodes that far beyond each region."""
    directions, shape = _directions(len(steps)), proposals.scale.lattice.shape
    reach = np.maximum.reduceat(points @ directions.T, proposals.starts[:-1])
    reach += np.abs(directions) @ (steps - 1).clip(0) / 2  # to clear a thick slice
    rings = {}
    for name, gap in RINGS.items():
        index = np.rint((centres[:, None] + (reach + gap)[..., None] * directions) / steps)
        rings[name] = np.ravel_multi_index(tuple(index.astype(int).T), shape, mode="clip").T
    return rings


def _contents(proposals: Proposals, rings: dict[str, np.ndarray]) -> Features:
    scale, signs, mean = proposals.scale, proposals.signs, proposals.mean
    height = signs * mean(scale.signal(proposals.by_flow))
    evidence = scale.evidence(proposals.by_flow)
    noise, change, level = mean(scale.noise), mean(scale.change), mean(scale.mean)
    contrast = level - np.median(scale.mean.take(rings["middle"]), axis=1)
    polarity = np.where(contrast > 0, 1, -1)  # a bright lesion or a dark one
    side = signs * polarity / 2  # the full scan is `mean + side * change`

    def spread(values: np.ndarray) -> np.ndarray:
        return np.sqrt((proposals.average(values**2) - proposals.average(values) ** 2).clip(0))

    changes = scale.change.take(proposals.nodes).astype(float)
    others = scale.mean.take(proposals.nodes) - side.repeat(proposals.sizes) * changes
    other = level - side * change
    found = {
        "peak_evidence": np.abs(evidence.take(proposals.peaks)),
        "evidence": signs * mean(evidence),
        "total_evidence": signs * mean(evidence) * np.sqrt(proposals.sizes),
        "height": height,
        "over_noise": height / noise,
        "over_clutter": height / (mean(scale.clutter) + LEAST_NOISE),
        "over_edges": height / (mean(scale.edges) + LEAST_NOISE),
        "over_texture": height / (mean(scale.texture) + LEAST_NOISE),
        "polarity": polarity,
        "contrast": np.abs(contrast) / height,
        "full": level + side * change,
        "other": other,
        "darker": level - np.abs(change) / 2,
        "change": signs * change / height,
        "change_spread": spread(changes) / height,
        "other_spread": spread(others) / height,
        "unrest": mean(scale.unrest) / height,
        "growth": 2 * side * mean(scale.growth),
        "counts": mean(scale.counts),
    }
    for name, ring in rings.items():
        changes = scale.change.take(ring)
        others = scale.mean.take(ring) - side[:, None] * changes
        changes = changes * (signs / height)[:, None]
        low, usual, high = others.min(axis=1), np.median(others, axis=1), others.max(axis=1)
        around = {
            "change": changes.mean(axis=1),
            "least_change": changes.min(axis=1),
            "most_change": changes.max(axis=1),
            "change_spread": changes.std(axis=1),
            "low": low,
            "usual": usual,
            "high": high,
            "other_spread": others.std(axis=1) / height,
            "other_contrast": polarity * (other - usual) / height,
            "step": np.abs(others - others[:, ::-1]).mean(axis=1) / height,
            "texture": scale.texture.take(ring).mean(axis=1) / height,
            "unrest": scale.unrest.take(ring).mean(axis=1) / height,
            "growth": found["growth"] - 2 * side * scale.growth.take(ring).mean(axis=1),
            "strain": scale.growth.take(ring).std(axis=1),
            "counts": scale.counts.take(ring).mean(axis=1),
        }
        found |= {f"{name}_{what}": values for what, values in around.items()}
    return found
